"""The shipped Dockerfile and compose file, on a real Docker engine."""

import json
import os
import secrets
import shutil
import time
from contextlib import contextmanager
from urllib.request import urlopen

import pytest

import bethemesh
from deploy.images import docker, run, stand_ins
from served import Operator, wait_out
from support import ROOT, command, free_port, require_program, wait_until

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(1200)]

BUILD_FILES = ("docker-compose.yml", "Dockerfile", ".dockerignore", "pyproject.toml", "README.md")
USER = 4321
PATIENCE_S = 300


class Project:
    def __init__(self, folder, image):
        self.folder, self.port = folder, free_port()
        self.environment = os.environ | {
            "COMPOSE_PROJECT_NAME": f"bethemesh-test-{secrets.token_hex(3)}",
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE_S),
            "BETHEMESH_BASE": stand_ins()[1],
            "BETHEMESH_IMAGE": image,
            "BETHEMESH_PORT": str(self.port),
        }

    def compose(self, *arguments):
        program = require_program("docker-compose")
        return run(program, *arguments, cwd=self.folder, env=self.environment).stdout

    def containers(self):
        found = json.loads(docker("inspect", *self.compose("ps", "--all", "--quiet").split()))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def runs(self):
        return sorted((self.folder / "runs" / "compose").iterdir())

    def wait_for_new_run(self, known=()):
        (folder,) = wait_until(lambda: set(self.runs()) - set(known), "a run begins", PATIENCE_S)
        return folder


@pytest.fixture(scope="module")
def image():
    """A name for the images, which the projects share."""
    name = f"bethemesh-test-{secrets.token_hex(3)}"
    yield name
    built = docker("images", "--format={{.Repository}}:{{.Tag}}", f"{name}*").split()
    docker("rmi", *built, check=False)


@contextmanager
def up(folder, image):
    project = Project(folder, image)
    try:
        project.compose("up", "--detach")
        yield project
    finally:
        print(project.compose("logs", "--no-color"))
        project.compose("down", "--volumes", "--timeout", "1")


def rows(folder):
    trace = folder / "trace.csv"
    return trace.read_bytes().count(b"\n") if trace.exists() else 0


def wait_for_progress(folder):
    before = rows(folder)
    wait_until(lambda: rows(folder) > before + 300, "the links move on", PATIENCE_S)


def finished_like(folder, local):
    wait_until((folder / "result.json").exists, "the run ends", PATIENCE_S)
    result = bethemesh.read_result(folder)
    assert result.problem is None
    assert [(k.id, k.y) for k in result.links] == [(k.id, pytest.approx(k.y)) for k in local.links]


def test_a_fresh_clone_comes_up_survives_kills_and_matches_a_local_run(tmp_path, image):
    clone = tmp_path / "clone"
    for name in ("agents", "broker"):
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in BUILD_FILES:
        shutil.copy(ROOT / name, clone)
    run("chown", "-R", f"{USER}:{USER}", clone)
    run("chmod", "-R", "go=", clone / "agents")  # as under a umask of 077

    with up(clone, image) as project:
        first = project.wait_for_new_run()
        containers = project.containers()
        for victim in ("link-4", "broker", "coordinator"):
            wait_for_progress(first)
            docker("kill", containers[victim]["Id"])
            assert not (first / "result.json").exists()
            if victim == "link-4":
                project.compose("up", "--detach")
            else:
                docker("start", containers[victim]["Id"])
        finished_like(first, bethemesh.run("grid:3x3", engine="sim", out=tmp_path / "local"))
        assert project.runs() == [first]
        assert rows(first) == 1 + 9 * 1001

        address = f"http://127.0.0.1:{project.port}/"
        log = project.compose("logs", "--no-color", "coordinator")
        assert log.index(f"Live page: {address}") < log.index(
            f"docker-compose exec coordinator bethemesh report runs/compose/{first.name}"
        )
        with urlopen(address) as page:
            assert page.status == 200
        status = project.compose("exec", "-T", "coordinator", "bethemesh", "status", "/bethemesh")
        assert status.count("done") == 9

        def healthy():
            states = [each["State"] for each in project.containers().values()]
            return sum(each.get("Health", {}).get("Status") == "healthy" for each in states) == 11

        wait_until(healthy, "all but the setup step are healthy")
        assert {each["Config"]["User"] for each in containers.values()} == {"10001:10001"}
        sizes = (
            int(docker("image", "inspect", "--format", "{{.Size}}", each))
            for each in (
                containers["link-4"]["Image"],
                stand_ins()[1],
                containers["setup"]["Image"],
            )
        )
        agent, base, full = sizes
        print(f"Images: base {base:,} bytes, agent {agent:,}, full {full:,}")
        assert agent - base < 40e6
        (binding,) = containers["coordinator"]["NetworkSettings"]["Ports"]["8050/tcp"]
        assert binding["HostIp"] == "127.0.0.1"

    as_user = {"user": USER, "group": USER, "extra_groups": [], "cwd": clone}
    run("cp", f"runs/compose/{first.name}/result.json", "runs/copy.json", **as_user)
    run("rm", "-r", "runs", **as_user)


def test_every_up_of_a_generated_project_is_a_clean_run_whatever_the_ids(tmp_path, image):
    graph, faults = tmp_path / "odd.toml", tmp_path / "lossy.toml"
    graph.write_text(
        "format = 1\n[links]\n"
        "'${HOME} $$' = { neighbors = ['{{ x }}', '#/+é'] }\n'{{ x }}' = {}\n'#/+é' = {}\n"
    )
    faults.write_text("[network]\nloss = 0.1\n")
    # The agents' image has PyYAML only if it is installed for this algorithm.
    (tmp_path / "mine.py").write_text(
        "import yaml\nfrom bethemesh.algorithms.newton import BumClique\n"
        "class Rule(BumClique): ...\n"
    )
    options = ["-a", "mine:Rule", "--faults", faults, "--rounds", 150, "--links-per-process", 2]
    options.append("--feedback")
    done = command("deploy", "compose", graph, *options, "--out", "project", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    same = {"algorithm": "bum-clique", "feedback": True, "rounds": 150}
    local = bethemesh.run(graph, engine="sim", **same, out=tmp_path / "local")

    with up(tmp_path / "project", image) as project:
        interrupted = project.wait_for_new_run()
        wait_until(lambda: rows(interrupted) > 1, "the first rows are stored", PATIENCE_S)
        project.compose("stop")
        for _ in ("after Ctrl-C", "while the finished run's containers are still up"):
            known = project.runs()
            project.compose("up", "--detach")
            finished_like(folder := project.wait_for_new_run(known), local)
            assert rows(folder) == 1 + 3 * 151
        result = bethemesh.read_result(folder)
        assert result.messages.dropped > 0
        assert [k.delivered for k in result.links] == [k.delivered for k in local.links]


def test_a_served_project_takes_a_link_back_and_obeys_only_its_operator(tmp_path, image):
    folder = tmp_path / "project"
    options = "-a", "bas", "--rate", 0.2, "--timeout", 2, "--serve", "--out", folder
    done = command("deploy", "compose", "line:3", *options)
    assert done.returncode == 0, done.stderr
    operator = Operator(folder)

    def started():
        return {name: k["State"]["StartedAt"] for name, k in project.containers().items()}

    def secret(name):
        return docker("exec", project.containers()[name]["Id"], "cat", "/bethemesh/password")

    with up(folder, image) as project:
        operator.at_rest(PATIENCE_S)
        first = project.containers()
        docker("stop", first["link-2"]["Id"])
        stopped = time.monotonic()
        assert operator.change("set", "--link", 2, "--rate", 0.4)["awaited"] == ["2"]
        # Only the broker knows of the change, and must also do so after it was killed.
        docker("kill", first["broker"]["Id"])
        docker("start", first["broker"]["Id"])
        operator.wait_for(lambda links: links["1"]["dropped"] == ["2"], "2 is dropped")
        wait_out(15, since=stopped)
        docker("start", first["link-2"]["Id"])
        operator.wait_for(lambda links: links["2"]["y"] == 0.4, "2 is back, with its change")

        # The same command, with another login in the operator's place.
        for user in ("link-0", "coordinator"):
            thief = tmp_path / user
            shutil.copytree(folder, thief, ignore=shutil.ignore_patterns("runs", "agents"))
            (thief / "operator" / "password").write_text(secret(user))
            login = thief / "operator.json"
            login.write_text(login.read_text().replace('name": "operator"', f'name": "{user}"'))
            refused = command("set", thief, "--link", 0, "--off")
            assert refused.returncode == 3
            assert f'The broker does not let "{user}" command' in refused.stderr

        before, password = started(), secret("link-0")
        (edited := tmp_path / "edited.edges").write_text("0 1\n0 new\n")
        receipt = operator.change("apply", edited, env=project.environment)
        assert (receipt["acknowledged"], receipt["awaited"]) == (["0", "1", "new"], [])
        links = operator.at_rest(PATIENCE_S)
        after = started()
        assert [after[k] == before[k] for k in ("link-0", "link-1", "coordinator")] == 3 * [True]
        assert ("link-2" in after, secret("link-0")) == (False, password)
        with urlopen(f"http://127.0.0.1:{project.port}/metrics") as page:
            assert 'bethemesh_link_y{link="new"} 0.2' in page.read().decode()
        project.compose("stop", "coordinator")

    (run_folder,) = project.runs()
    result = bethemesh.read_result(run_folder)
    assert {k.id: k.r for k in result.links} == {id: link["r"] for id, link in links.items()}
    assert [k.service_rate for k in result.links] == pytest.approx(3 * [0.2])
    assert [each.action for each in result.recoveries] == ["set", "apply"]
    assert "invalid" not in [check.verdict for check in bethemesh.audit(run_folder)]
