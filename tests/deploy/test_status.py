import json

import pytest

from bethemesh.coordinator.status import Roster, Sighting, Survey
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import Heard, Status
from support import command, wait_until


def findings(places, **links):
    """Return the findings of a survey that heard each link say the same for three seconds."""
    seen = {}
    for link, fields in links.items():
        first_at = fields.pop("first_at", 0.0)
        status = Status(**{"phase": "running", "round": 7} | fields)
        seen[link] = Sighting(status, first_at, status, 3.0)
    roster = Roster(run="r", broker=Broker(host="127.0.0.1"), places=places)
    return Survey(roster, seen).findings()


def waiting(other, age_s=9.0):
    heard = {other: Heard(round=6, y=0.5, age_s=age_s)}
    return {"waiting_for": [other], "waited_s": 9.0, "heard": heard}


def test_only_the_link_at_the_head_of_a_queue_is_blamed():
    (finding,) = findings({"c": "pi3"}, a=waiting("b", 0.5), b=waiting("c") | {"round": 6})
    assert finding.startswith('No report came from link "c"')
    assert finding.endswith('See the log on "pi3".')


def test_a_neighbour_that_has_only_just_come_back_is_not_taken_for_a_missing_acl_entry():
    assert findings({}, a=waiting("b"), b={"first_at": 2.9}) == []
    assert "ACL lacks an entry" in findings({}, a=waiting("b"), b={})[0]


def test_a_link_that_dropped_a_live_neighbour_points_to_the_acl():
    (finding,) = findings({}, a={"dropped": ["b"], "round": 50}, b={})
    assert finding.startswith('Link "b" is up, but its states do not reach "a".')


def test_a_link_that_only_its_neighbours_hear_lacks_the_right_to_report():
    (finding,) = findings({"b": "pi2"}, a={"heard": {"b": Heard(round=7, y=0.5, age_s=0.1)}})
    assert "write its trace topic" in finding


def test_silence_from_everyone_names_the_run():
    assert findings({"a": "pi1"})[0].startswith('No agent of run "r" reported.')


@pytest.mark.slow
def test_status_finds_a_missing_acl_entry_and_an_agent_that_is_down(rehearse):
    bed = rehearse("line:3")
    acl = bed.etc / "broker" / "acl"
    acl.write_text(acl.read_text().replace("topic read bethemesh/+/state/1\n", "", 1))
    bed.start_broker()
    for name in ("link-0", "link-1"):
        assert "is connected to mqtts://" in bed.start_agent(name).stderr.readline()

    def diagnosis():
        done = command("status", bed.folder, "--json", "--listen", 1.6)
        assert done.returncode == 3, done.stderr
        return (found := json.loads(done.stdout)) and len(found["findings"]) == 2 and found

    found = wait_until(diagnosis, "status has both findings")
    assert [(k["id"], k["phase"], k["round"], k["waiting_for"]) for k in found["links"]] == [
        ("0", "starting", 0, ["1"]),
        ("1", "starting", 0, ["2"]),
        ("2", "silent", None, []),
    ]
    assert found["findings"][0].startswith('No report came from link "2"')
    assert found["findings"][1].startswith('Link "1" is up, but its states do not reach "0".')


@pytest.mark.parametrize(("content", "message"), [(None, "has no status.json"), ("{", "not JSON")])
def test_a_folder_that_is_no_bundle_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "status.json").write_text(content)
    with pytest.raises(ValueError, match=message):
        Roster.read(tmp_path)
