"""`bethemesh serve`, with real processes and a real broker."""

import json
import shutil
import socket
import subprocess
import time

import psutil
import pytest

import bethemesh
from bethemesh import load_topology
from bethemesh.agent.served.order import Order
from bethemesh.planning.network import with_topology
from bethemesh.protocol.messages import encode
from bethemesh.protocol.settings import LinkConfig
from bethemesh.protocol.topics import topic
from bethemesh.runfolder.network import Network
from bethemesh.topology.model import Link, Topology
from bethemesh.topology.readers.native import write_native
from brokers import listener
from runs import carry_out, verdicts
from served import Service, wait_out
from support import command, require_program, wait_until
from virtual import Served, with_link

SOUND = ["valid", "valid", "valid", "unknown", "valid"]
BAS = "-a", "bas", "--rate", 0.2
PAGE = "--dashboard", "--dashboard-port", 0


def column(links, name):
    return {id: link[name] for id, link in links.items()}


def changes(folder):
    return json.loads((folder / "history.json").read_text())["changes"]


@pytest.mark.slow
def test_a_grid_gets_a_weight_a_link_more_and_one_less_and_no_other_agent_restarts(tmp_path):
    folder, edited = tmp_path / "grid", tmp_path / "edited.toml"
    with Service(folder, "grid:3x3") as service:
        pids = column(service.at_rest(), "pid")

        def settles_like_a_fresh_run(number):
            service.wait_for_line(f"Change {number} settled in")
            links = json.loads(command("status", folder, "--json").stdout)["links"]
            fresh = carry_out(
                tmp_path / str(number), Network.read(folder).topology, until_settled=True
            )
            ys = {link["id"]: link["y"] for link in links}
            assert ys == pytest.approx({link.id: link.y for link in fresh.links}, abs=1e-3)
            assert all(pids.setdefault(link["id"], link["pid"]) == link["pid"] for link in links)
            return ys

        assert service.change("set", "--link", 4, "--weight", 3)["acknowledged"] == ["4"]
        assert settles_like_a_fresh_run(1)["4"] > 0.5

        write_native(with_link(load_topology(folder / "topology.toml"), "9", ["5", "8"]), edited)
        receipt = service.change("apply", edited)
        assert receipt["changes"] == [
            'Link "9" is added, with weight 1. It conflicts with "5" and "8".'
        ]
        assert len(settles_like_a_fresh_run(2)) == 10

        write_native(load_topology(edited).only("023456789"), edited)
        assert service.change("apply", edited)["acknowledged"] == ["0", "2", "4"]
        last = settles_like_a_fresh_run(3)
        wait_until(lambda: not psutil.pid_exists(pids["1"]), "the removed agent ends")
        result = service.stop()

    assert {link["id"]: link["y"] for link in result["links"]} == last
    assert all(each["seconds"] > 0 and each["rounds"] > 10 for each in result["recoveries"])
    assert (result["status"], verdicts(folder)) == ("converged", SOUND)
    assert set(bethemesh.read_result(folder).trace()["link"]) == set("0123456789")
    assert "Change 3, at" in bethemesh.report(folder).read_text()


@pytest.mark.slow
def test_the_same_command_resumes_with_every_change_also_one_made_while_it_was_stopped(tmp_path):
    folder = tmp_path / "line"
    with Service(folder, "line:3", *BAS, "--links-per-process", 2) as service:
        service.at_rest()
        assert service.change("apply", "line:4")["acknowledged"] == ["2", "3"]
        assert (
            "already being served"
            in command("serve", "line:3", *BAS, "--links-per-process", 2, "--out", folder).stderr
        )
        service.wait_for_line("Change 1 settled")
        first = service.stop()
    assert "not being served" in command("status", folder).stderr
    assert service.change("set", "--link", 1, "--off")["acknowledged"] == []

    with service:
        service.wait_for_line("Change 2 has settled")
        assert not (folder / "result.json").exists()
        assert column(service.at_rest(), "y") == {"0": 0.2, "1": None, "2": 0.2, "3": 0.2}
        second = service.stop()
    assert second["run"] == first["run"]
    assert second["links"][0]["service_rate"] == pytest.approx(0.2)
    assert verdicts(folder) == SOUND


@pytest.mark.slow
def test_a_resumption_that_fails_leaves_no_result_of_another_topology(tmp_path):
    served = Served(tmp_path, "line:3", algorithm="bas", rate=0.2)
    served.settle()
    served.stop()
    with_topology(served.network, load_topology("line:2"))[0].write(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        page = "--dashboard", "--dashboard-port", taken.getsockname()[1]
        refused = command("serve", "line:3", *BAS, *page, "--out", tmp_path)
    assert "--dashboard-port" in refused.stderr
    assert "invalid" not in verdicts(tmp_path)


@pytest.mark.slow
def test_agents_outlive_the_broker_the_coordinator_and_a_neighbour(tmp_path):
    folder = tmp_path / "line"
    with Service(folder, "line:3", *BAS, "--timeout", 1) as service:
        before = service.at_rest()
        frozen = service.broker(), service.coordinator()
        for process in frozen:
            process.suspend()
        wait_out(6, since=time.monotonic())
        for process in frozen:
            process.kill()
        assert service.at_rest() == before

        middle = psutil.Process(before["1"]["pid"])
        middle.suspend()
        alone = service.wait_for(lambda links: links["0"]["dropped"] == ["1"], "1 is dropped")
        assert service.change("set", "--link", 1, "--rate", 0.4)["awaited"] == ["1"]
        assert not changes(folder)[0]["settled"]
        middle.kill()
        service.wait_for_line("Change 1 settled")
        after = service.at_rest()
        assert after["1"]["y"] == 0.4
        assert after["0"]["r"] > before["0"]["r"] >= alone["0"]["r"]
        assert [after[k]["pid"] == before[k]["pid"] for k in "012"] == [True, False, True]
        result = service.stop()
    assert "started again 3 times" in " ".join(result["notes"])
    assert verdicts(folder) == SOUND


@pytest.mark.slow
def test_agents_that_lose_their_journals_rejoin_and_the_loss_is_on_record(tmp_path):
    folder = tmp_path / "pair"
    with Service(folder, "line:2", "-a", "bum-newton") as service:
        service.change("set", "--link", 0, "--weight", 2)
        service.wait_for_line("Change 1 ")
        before = service.at_rest()
        service.stop()
    shutil.rmtree(folder / "journals")
    with service:
        after = service.wait_for(
            lambda links: all(
                k["settled"] and k["round"] > before[id]["round"] for id, k in links.items()
            ),
            "the links rest beyond their old rounds",
        )
        result = service.stop()
    assert column(after, "y") == pytest.approx(column(before, "y"), abs=1e-4)
    assert {link["id"]: link["y"] for link in result["links"]} == column(after, "y")
    assert verdicts(folder)[1:] == ["unknown", "unknown", "unknown", "valid"]


@pytest.mark.slow
def test_a_link_that_is_added_under_feedback_gets_its_rate_on_the_emulated_air(tmp_path):
    with Service(tmp_path / "air", "line:2", *BAS, "--feedback", *PAGE) as service:
        service.change("apply", "ring:3")
        service.wait_for(lambda links: links["2"]["round"] and links["2"]["r"] > -0.78, "2 adapts")
        wait_until(
            lambda: abs(service.metrics().get(("link_airtime", "2"), 0) - 0.2) < 0.01,
            "the new link measures its rate",
        )
        assert service.stop()["evaluation"] == "measured"
    assert "invalid" not in verdicts(tmp_path / "air")


@pytest.mark.slow
def test_prometheus_reads_odd_ids_and_an_order_that_is_not_the_operators_is_ignored(
    tmp_path, mosquitto
):
    ids = ['say "hi"\\n', "{é}=#/+ 漢", "=1+1"]
    odd = Topology(
        (Link(ids[0], (ids[1],)), Link(ids[1], (ids[0], ids[2])), Link(ids[2], (ids[1],)))
    )
    write_native(odd, tmp_path / "odd.toml")
    folder = tmp_path / "odd"
    with Service(folder, tmp_path / "odd.toml", *BAS, *PAGE, "--broker", mosquitto.url) as service:
        service.at_rest()
        service.change("set", "--link", ids[1], "--rate", 0.5)
        service.wait_for_line("Change 1 settled")
        run, config = Network.read(folder).run, LinkConfig(id=ids[0], rate=0.2)
        order = Order(v=1, run=run, link=ids[0], version=99, config=config, on_air=False)
        with listener(mosquitto, "nothing") as (client, _):
            client.publish(topic(run, "order", ids[0]), encode(order.signed("a guess")))
            rejected = "link_messages_rejected_total", ids[0]
            wait_until(lambda: service.metrics()[rejected] == 1, "the order is rejected")

        metrics, links = service.metrics(), service.at_rest()
        for id, rate in zip(ids, (0.2, 0.5, 0.2), strict=True):
            assert (metrics["link_up", id], metrics["link_y", id]) == (1, rate)
            assert metrics["link_r", id] == links[id]["r"]
            assert metrics["link_rate", id] == pytest.approx(rate)
        assert metrics["change_settling_seconds", None] == changes(folder)[0]["seconds"]
        promtool = [require_program("promtool"), "check", "metrics"]
        checked = subprocess.run(
            promtool, input=service.page("metrics").encode(), capture_output=True, check=False
        )
        assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")

        psutil.Process(links[ids[2]]["pid"]).kill()
        wait_until(lambda: service.metrics()["link_up", ids[2]] == 0, "the link shows as down")
