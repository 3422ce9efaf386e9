"""What `deploy compose` and `deploy pi` write, checked without Docker."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import AsyncMock

import pytest
import yaml

from bethemesh import InputError, RunError, load_topology, run
from bethemesh.agent.config import read_host_config
from bethemesh.deploy.access import new_certificates
from bethemesh.deploy.deployment import CoordinatorConfig, Recipe, into_processes, plan_deployment
from bethemesh.deploy.remote.bundle import Bundle
from bethemesh.deploy.remote.installation import Installation
from bethemesh.deploy.runtime import coordinator
from bethemesh.deploy.runtime.attendance import attend
from bethemesh.deploy.runtime.volumes import fill_volumes
from bethemesh.deploy.writers import testbed
from bethemesh.deploy.writers.compose import compose_file, write_project
from bethemesh.deploy.writers.inventory import Host, Inventory, parse_inventory, place
from bethemesh.planning.network import with_topology
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.network import Network
from bethemesh.topology.model import Link, Topology
from deploy.conftest import ONE_PI
from support import ROOT, command

ODD_IDS = ["a", "A", "a b", "a-b", "${HOME}", "{{ 1 }}", "%i", "../x", '"\\: #', "東京", "x" * 200]
ODD = Topology(
    tuple(Link(k, tuple(other for other in ODD_IDS if other != k)) for k in ODD_IDS), "$odd: name"
)


def test_the_committed_project_is_what_the_generator_writes(tmp_path):
    done = command("deploy", "compose", "grid:3x3", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    written = [tmp_path / name for name in ("docker-compose.yml", "Dockerfile", ".dockerignore")]
    for path in [*written, *(tmp_path / "broker").iterdir()]:
        assert (ROOT / path.relative_to(tmp_path)).read_text() == path.read_text(), path.name


def test_a_plan_with_odd_ids_and_faults_survives_the_compose_file(tmp_path):
    scenario = tmp_path / "faults.toml"
    scenario.write_text('[network]\nloss = 0.2\n[[clock]]\nlink = "${HOME}"\nspeed = 2\n')
    plan = plan_deployment(ODD, scenario, mode="async", seed=4, links_per_process=2)
    given = yaml.safe_load(compose_file(plan))["services"]["setup"]["environment"]
    parts = {part: given[f"BETHEMESH_{part.upper()}"] for part in Recipe.model_fields}
    assert not any("$" in text.replace("$$", "") for text in parts.values())
    again = Recipe(**{part: text.replace("$$", "$") for part, text in parts.items()}).plan()
    assert (again.settings, again.links, again.faults) == (plan.settings, plan.links, plan.faults)


def test_any_id_gives_a_plain_name_of_its_own():
    names = [process.name for process in into_processes(plan_deployment(ODD).links, 1)]
    assert len(set(names)) == len(ODD_IDS)
    assert all(re.fullmatch(r"link[-.][a-z0-9.-]{1,40}", name) for name in names)


def test_only_the_setup_step_mounts_another_services_volume():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    del services["setup"]
    for name, service in services.items():
        assert [v.split(":")[0] for v in service["volumes"] if not v.startswith("./")] == [name]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_setup_joins_a_run_that_is_under_way_and_otherwise_begins_a_new_one(tmp_path):
    volumes, results = tmp_path / "volumes", tmp_path / "results"
    for name in ("coordinator", "link-0", "link-1"):
        (volumes / name).mkdir(parents=True)
    config = volumes / "link-0" / "config.json"

    def up(rounds=10):
        recipe = Recipe.of(plan_deployment(load_topology("line:2"), rounds=rounds))
        fill_volumes(volumes, results, recipe, "8050")
        name = json.loads(config.read_text())["run"]
        (results / name).mkdir(parents=True, exist_ok=True)
        return name

    abandoned, current = up(), up()
    assert abandoned != current
    script = f"from {attend.__module__} import *; attend(Path(sys.argv[1])); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", script, config], **pipes) as agent:
        try:
            assert agent.stdout.readline()
            assert up() == current
            (results / current / "result.json").touch()
            assert (third := up()) != current
            assert agent.stdout.readline(), "the running agent starts afresh"
            assert up(rounds=20) != third
        finally:
            agent.kill()


def test_a_host_is_given_only_its_own_links_and_secrets(tmp_path):
    hosts = {name: Host(name) for name in ("hub", "../pi 1", "pi2")}
    inventory = Inventory("test", hosts, ("../pi 1", "pi2"), "hub", "hub", "hub.lab", None)
    testbed.Testbed(plan_deployment(load_topology("line:4")), inventory, "r").write_files(tmp_path)
    own = json.loads((tmp_path / "bundle.json").read_text())["hosts"]["../pi 1"]
    assert own["units"] == ["bethemesh-link-0.service", "bethemesh-link-1.service"]
    assert own["wheels"] == "wheels/agent-aarch64-3.11.tar"
    etc = tmp_path / own["folder"] / "etc"
    assert etc.resolve().is_relative_to(tmp_path / "hosts")
    files = {str(path.relative_to(etc)): path for path in etc.glob("*/*")}
    names = ("ca.crt", "config.json", "password")
    assert set(files) == {f"link-{k}/{name}" for k in (0, 1) for name in names}
    assert {path.stat().st_mode & 0o777 for path in files.values()} == {0o600}
    (link,) = json.loads(files["link-0/config.json"].read_text())["links"]
    assert link["neighbors"] == ["1"]
    assert len({path.read_text() for path in tmp_path.rglob("password")}) == 6


@pytest.mark.parametrize("action", ['"kill"\nlink = 0', '"pause"\nlink = 0', '"kill-broker"'])
def test_process_faults_are_refused(tmp_path, action):
    (scenario := tmp_path / "s.toml").write_text(f"[[event]]\nat_round = 1\naction = {action}")
    with pytest.raises(InputError, match=r"s\.toml, event 1: .* needs the launcher"):
        plan_deployment(load_topology("line:2"), scenario)


def test_a_users_algorithm_travels_with_its_helpers_and_names_its_libraries(tmp_path):
    (tmp_path / "steps.py").write_text("import yaml\nfrom bethemesh.algorithms.bethe import Bum\n")
    (tmp_path / "mine.py").write_text("import steps\nclass Mine(steps.Bum): ...\n")
    (tmp_path / "unrelated.py").write_text("")
    done = command("deploy", "compose", "line:2", "-a", "mine:Mine", "--out", "p", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    sent = {path.name for path in (tmp_path / "p/agents").iterdir()}
    assert sent == {"bethemesh", "mine.py", "steps.py"}
    project = tomllib.loads((tmp_path / "p/pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"] == {"algorithm": ["PyYAML"]}
    own, shared = (
        yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]
        for folder in (tmp_path / "p", ROOT)
    )
    assert all(own[name]["image"] != shared[name]["image"] for name in ("setup", "link-0"))


def test_a_bundle_for_an_existing_cluster_has_no_broker_and_lists_its_users(tmp_path):
    listed = {"_meta": {"hostvars": {}}, "all": {"hosts": ["pi"]}, "coordinator": {"hosts": ["pi"]}}
    inventory = parse_inventory(str(tmp_path), listed, ["0", "1"], needs_broker=False)
    (ca := tmp_path / "ca.pem").write_text(new_certificates("a.example").ca)
    cluster = Broker.from_url(["mqtts://a.example", "mqtts://b.example"], ca_file=ca)
    plan = plan_deployment(load_topology("line:2"))
    testbed.Testbed(plan, inventory, "r", cluster=cluster).write_files(tmp_path)

    etc, users = tmp_path / "hosts/pi/etc", json.loads((tmp_path / "broker/users.json").read_text())
    assert {path.name for path in etc.iterdir()} == users.keys() - {"status"}
    login = read_host_config(etc / "link-0/config.json").broker
    assert (login.url, login.username) == (cluster.url, "link-0")
    assert (etc / "link-0/password").read_text() == users["link-0"]
    assert (etc / "link-0" / login.ca_file.name).read_text() == ca.read_text()
    with pytest.raises(InputError, match="ACL"):
        run("line:3", testbed=tmp_path)


def test_a_coordinators_host_that_was_given_no_links_gets_none_of_a_guest_run(tmp_path):
    hosts = {"laptop": Host("laptop", pinned=()), "pi": Host("pi")}
    inventory = Inventory(str(tmp_path), hosts, tuple(hosts), "laptop", "laptop", "laptop", None)
    testbed.Testbed(plan_deployment(load_topology("line:2")), inventory, "r").write_files(tmp_path)
    assert place("abc", Bundle(tmp_path).hosts_for("abc")) == {"pi": ["a", "b", "c"]}


@pytest.mark.slow
def test_a_change_stays_pending_while_the_inventory_lacks_its_host(rehearse, capfd):
    bundle = rehearse("line:3", serve=True).folder
    ring, _ = with_topology(Network.read(bundle), load_topology("ring:3"))
    with pytest.raises(RunError, match='could not update all of "pi"'):
        Installation(bundle, print).provision(ring)
    assert "The inventory lacks pi." in capfd.readouterr().err
    assert json.loads((bundle / "bundle.json").read_text())["pending"] == ["pi"]


def test_a_graph_that_no_container_could_be_started_with_is_refused():
    with pytest.raises(InputError, match=r"The topology takes \d+ KiB"):
        compose_file(plan_deployment(load_topology("complete:170")))


def test_a_folder_that_is_in_use_is_left_alone(tmp_path):
    (tmp_path / "Dockerfile").write_text("mine")
    with pytest.raises(InputError, match="already in use"):
        write_project(plan_deployment(load_topology("line:2")), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_bundle_without_its_wheels_is_not_left_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    bed = testbed.Testbed(plan_deployment(load_topology("line:2")), ONE_PI, "r")
    with pytest.raises(RunError, match="pip could not build"):
        bed.write(tmp_path / "bundle")
    assert not any(tmp_path.iterdir())


def test_a_coordinator_that_is_restarted_after_the_end_leaves_the_result_alone(rehearse):
    config = rehearse("line:2").etc / "coordinator" / "config.json"
    out = Path(json.loads(config.read_text())["out"])
    run("line:2", engine="sim", rounds=5, out=out)
    before = (out / "result.json").read_bytes()
    done = command("deploy", "coordinator", config, "--in-container")
    assert (done.returncode, (out / "result.json").read_bytes()) == (0, before)
    assert "has already finished" in done.stdout


def test_a_coordinator_resumes_when_a_power_cut_has_left_its_result_blank(rehearse, monkeypatch):
    path = rehearse("line:2").etc / "coordinator" / "config.json"
    config = CoordinatorConfig.model_validate_json(path.read_bytes())
    config.recipe.plan().new_folder(config.out, config.broker.url, config.run)
    (config.out / "result.json").write_bytes(bytes(100))
    monkeypatch.setattr(coordinator, "oversee", oversee := AsyncMock())
    coordinator.coordinate(path, False, print)
    assert oversee.call_args.args[0].path == config.out
