"""One install, over SSH: other experiments run on it as guests, and then the bundle's own."""

import fcntl
import json
import re
import time
from contextlib import ExitStack

import pytest
import tomli_w

import bethemesh
from bethemesh.deploy.deployment import plan_deployment
from bethemesh.deploy.writers import testbed
from bethemesh.deploy.writers.inventory import read_inventory
from deploy.lab import PATIENCE_S, Lab
from served import Operator, wait_out
from support import ROOT, command, wait_until

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(1500)]

ROUNDS = 600
ODD = "{{ 4 }} $HOME %i"
WRAPPED = "from bethemesh.algorithms.bethe import Bum\nclass Rule(Bum): ...\n"

# It begins by itself some dozens of rounds into the run, however fast or slow the machine is.
PARTITION = """
table inet partition {
    quota early { over 100 kbytes }
    chain input { type filter hook input priority 0; tcp sport 8883 quota name early drop; }
    chain output { type filter hook output priority 0; tcp dport 8883 quota name early drop; }
}
"""

NO_SSH = """
table inet cut {
    chain input { type filter hook input priority 0; tcp dport 22 reject with tcp reset; }
}
"""

GUESTS = """
find /etc /opt /var/lib /run/systemd/system -name '*guest-*'
systemctl list-units --all --no-legend 'bethemesh-guest-*'
grep -l '^State:.T' /proc/[0-9]*/status || true
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A testbed on which the bundle is installed, and not started."""
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        lab = Lab(tmp_path_factory.mktemp("lab"), stack)
        for name, value in lab.environment.items():
            patch.setenv(name, value)
        ids = ["0", "1", "2", "3", ODD]
        lines = (f"'{link}' = {{ neighbors = ['{ids[k - 1]}'] }}\n" for k, link in enumerate(ids))
        (ring := lab.folder / "ring.toml").write_text("format = 1\n[links]\n" + "".join(lines))
        (lab.folder / "wrapped.py").write_text(WRAPPED)
        options = ["-a", "wrapped:Rule", "--rounds", ROUNDS, "--timeout", 1500, "--out", lab.bundle]
        done = command("deploy", "pi", ring, "--inventory", lab.inventory, *options, cwd=lab.folder)
        assert done.returncode == 0, done.stderr
        began = time.monotonic()
        assert lab.play("--tags", "install") > 0
        lab.install_s = time.monotonic() - began
        for host in lab.addresses:
            lab.on(host, "tar -cf /home/spare.tar -C /opt bethemesh")
        yield lab


def scenario(path, *events):
    keys = "at_round", "action", "link", "for_s"
    tables = [{k: v for k, v in zip(keys, each, strict=True) if v} for each in events]
    path.write_text(tomli_w.dumps({"event": tables}))
    return path


def has_rows(folder):
    return (folder / "trace.csv").exists() and (folder / "trace.csv").read_text().count("\n") > 1


def assert_given_back(lab):
    assert [lab.on(host, GUESTS) for host in lab.addresses] == ["", "", ""]
    files = (json.loads((lab.bundle / f"{name}.json").read_text()) for name in ("status", "bundle"))
    assert len({each["run"] for each in files}) == 1


def test_two_other_experiments_run_on_it_through_scripted_faults(lab, start, tmp_path):
    page = (ROOT / "docs" / "custom-algorithms.md").read_text()
    (tmp_path / "fair_share.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    kill = [(10, "kill", ODD, 2)]
    others = [
        (20, "pause", "4", 1),
        (60, "kill-broker", None, 1),
        (200, "kill-coordinator", None, 1),
    ]
    for events, topology, *options in [
        (kill, lab.folder / "ring.toml", "-a", "fair_share:FairShare"),
        (
            others,
            "grid:2x3",
            "-a",
            "bum-newton",
            "--rounds",
            400,
            "--timeout",
            120,
            "--period",
            0.03,
        ),
    ]:
        name = events[0][1]
        options += ["--faults", scenario(tmp_path / f"{name}.toml", *events)]
        there, here, began = tmp_path / name, tmp_path / f"{name}-sim", time.monotonic()
        run = start(
            "run", topology, *options, "--testbed", lab.bundle, "--out", there, cwd=tmp_path
        )
        wait_until(lambda: has_rows(there) or run.poll(), "the run begins", PATIENCE_S)  # noqa: B023
        print(f"Started in {time.monotonic() - began:.1f} s; installed in {lab.install_s:.1f} s.")
        assert run.wait() == 0, run.stderr.read()

        command("run", topology, *options, "--engine", "sim", "--out", here, cwd=tmp_path)
        real, virtual = (
            bethemesh.read_result(each).trace()[["link", "round", "y", "r"]]
            for each in (there, here)
        )
        assert real.equals(virtual)
        log = map(json.loads, (there / "faults.jsonl").read_text().splitlines())
        times = {(each["kind"], each["round"]): each["time_s"] for each in log}
        for round, action, _, seconds in events:
            assert times["healed", round] - times[action, round] >= seconds - 0.01
        if events is kill:
            assert '"resumed"' in (there / "events.jsonl").read_text()
    assert_given_back(lab)


def test_a_command_that_is_killed_leaves_nothing_paused(lab, start, tmp_path):
    lab.on("hub", "systemctl start bethemesh-broker")
    faults = scenario(tmp_path / "pause.toml", (5, "pause", "0", None))
    options = "--faults", faults, "--timeout", 1000, "--testbed", lab.bundle
    run = start("run", "line:3", *options, "--out", tmp_path / "first")
    wait_until(lambda: "/proc/" in lab.on("hub", GUESTS), "the link is paused", PATIENCE_S)
    assert "one run at a time" in command("run", "line:2", *options, cwd=tmp_path).stderr
    run.kill()
    wait_until(
        lambda: lab.on("hub", "systemctl is-active bethemesh-broker", check=False) == "active",
        "the bundle's own broker is back",
        PATIENCE_S,
    )
    assert_given_back(lab)
    with (lab.bundle / "bundle.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)


def test_a_sweep_of_a_class_names_a_host_that_is_lost_and_keeps_its_runs(lab, tmp_path):
    class Fixed(bethemesh.Algorithm):
        rounds = 10

        def start(self, neighbors):
            return bethemesh.Start(0.25 / self.parameters.beta)

        def update(self, view):
            return bethemesh.Update(0.0, view.y)

    def cut(done, total):
        if done == 1:
            lab.on("pi2", "nft -f -", input=NO_SSH)

    options = {"algorithm": Fixed, "testbed": lab.bundle, "out": tmp_path, "progress": cut}
    try:
        with pytest.raises(bethemesh.RunError, match=r'"pi2" cannot be reached: .* 1 of 2 runs'):
            bethemesh.sweep("line:3", {"beta": [2, 3]}, seeds=1, warn=print, **options)
    finally:
        lab.on("pi2", "nft delete table inet cut", check=False)
    (kept,) = tmp_path.glob("runs/*/result.json")
    assert [link.y for link in bethemesh.read_result(kept.parent).links] == 3 * [0.125]
    assert lab.on("hub", GUESTS) == lab.on("pi1", GUESTS) == ""


def test_bum_finishes_across_three_hosts_through_a_partition(lab, tmp_path):
    assert lab.on("pi1", "systemd-analyze verify /etc/systemd/system/bethemesh-* 2>&1") == ""
    assert "numpy" not in lab.on("pi1", "ls /opt/bethemesh/venv/lib/*/site-packages")
    lab.on("pi2", "nft -f -", input=PARTITION)
    assert lab.play("--tags", "start") > 0

    def is_cut(links):
        stalled = all(links[link]["round"] and links[link]["waited_s"] > 1 for link in "012")
        return stalled and links["3"]["phase"] == "silent"

    links = lab.wait_for_status(is_cut, "the partition shows")
    assert [link["phase"] for link in links.values()] == 3 * ["running"] + 2 * ["silent"]
    assert (links["0"]["waiting_for"], links["2"]["waiting_for"]) == ([ODD], ["3"])
    print(command("status", lab.bundle).stdout)

    lab.on("pi1", "systemctl kill --signal=KILL bethemesh-link-1")
    pid = lab.on("pi2", "systemctl show --value --property=MainPID bethemesh-link-3")
    assert lab.on("pi2", f"stat --format=%U /proc/{pid}") == "bethemesh"
    seen = re.findall(r" (/etc/bethemesh\S*) ro", lab.on("pi2", f"cat /proc/{pid}/mountinfo"))
    assert seen == ["/etc/bethemesh", "/etc/bethemesh/link-3"]
    wait_until(lambda: "resumes at" in lab.on("pi1", "journalctl"), "it is back", PATIENCE_S)
    assert lab.play() == 0
    log = "journalctl --unit=bethemesh-link-3"
    wait_until(lambda: "Lost the broker" in lab.on("pi2", log), "the agent notices", PATIENCE_S)
    lab.on("pi2", "nft delete table inet partition")

    ended = "ls /var/lib/bethemesh/coordinator/*/result.json"
    wait_until(lambda: lab.on("hub", ended, check=False), "the run ends", PATIENCE_S)
    assert "mqtts://" in lab.on("pi2", log)
    peak_kib = int(lab.on("pi2", f"grep VmHWM /proc/{pid}/status").split()[1])
    print(f"An agent's peak resident memory was {peak_kib} KiB.")
    assert peak_kib * 1024 < 40e6

    assert lab.play("--tags", "stop") > 0
    assert lab.on("hub", "systemctl list-units --state=active --no-legend 'bethemesh-*'") == ""
    assert lab.play("--tags", "remove") > 0
    leftovers = "find /etc /opt /var/lib -name 'bethemesh*'; getent passwd bethemesh || true"
    assert [lab.on(host, leftovers) for host in lab.addresses] == ["", "", ""]

    (fetched,) = (lab.bundle / "results").iterdir()
    result = bethemesh.read_result(fetched)
    local = bethemesh.run(
        lab.folder / "ring.toml", engine="sim", rounds=ROUNDS, out=tmp_path / "local"
    )
    assert result.problem is None
    assert [(k.id, k.y) for k in result.links] == [(k.id, pytest.approx(k.y)) for k in local.links]


def test_a_served_bundle_gains_and_loses_a_link_while_the_other_agents_stay_up(lab, tmp_path):
    (bundle := tmp_path / "served").mkdir()
    plan = plan_deployment(bethemesh.load_topology("line:3"), algorithm="bas", rate=0.2, serve=True)
    testbed.Testbed(plan, read_inventory(lab.inventory, plan.topology.ids), "served").write_files(
        bundle
    )
    # With the programs of the first install, since a second would take minutes.
    for host in lab.addresses:
        lab.on(host, "tar -xf /home/spare.tar -C /opt && touch /opt/bethemesh/installed-served")
    lab.play(bundle=bundle)
    operator = Operator(bundle)
    before = operator.at_rest(PATIENCE_S)
    assert operator.change("set", "--link", 1, "--rate", 0.3)["acknowledged"] == ["1"]

    (edited := tmp_path / "edited.csv").write_text("source,target\n0,1\n1,new link\n")
    assert operator.change("apply", edited)["acknowledged"] == ["1", "new link"]
    after = operator.at_rest(PATIENCE_S)
    assert [after[k]["pid"] for k in "01"] == [before[k]["pid"] for k in "01"]
    assert (after["new link"]["place"], after["new link"]["r"]) == ("pi2", after["0"]["r"])
    assert "link-2" not in lab.on("pi2", "ls /etc/bethemesh /etc/systemd/system")

    def stored():
        return lab.on("hub", "stat -c '%n %y' $(find /var/lib/bethemesh -type f)")

    def is_quiet():
        first = stored()
        wait_out(5, since=time.monotonic())
        return stored() == first

    assert "mosquitto.db" in stored()
    wait_until(is_quiet, "nothing is written while several reports arrive")
