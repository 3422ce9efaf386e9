"""Sends orders to a testbed's hosts through Ansible, and reads their answers."""

import json
import os
import re
import signal
import subprocess
import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, NamedTuple

from bethemesh.deploy.writers.inventory import ansible_program
from bethemesh.errors import RunError, quote

_FORKS = 25
_ANSWER = re.compile(r"bethemesh-answer:([A-Za-z0-9+/=]+):")

Order = Mapping[str, Any]
"""Under "step" the name of a function in stagehand.py, and then its arguments."""


class Answers(NamedTuple):
    given: dict[str, Any]
    problems: list[str]
    """A sentence for each host that gave none."""

    def check(self) -> None:
        if self.problems:
            raise RunError("\n".join(self.problems))


def _patience_s() -> int:
    """For one order on one host: six times Ansible's timeout for connecting, and at least 60 s."""
    given = os.environ.get("ANSIBLE_TIMEOUT", "")
    return 6 * max(int(given) if given.isdecimal() else 0, 10)


def send(
    inventory: str, orders: Mapping[str, Sequence[Order]], held: Sequence[int] = ()
) -> Answers:
    """Ansible keeps the descriptors in `held` open for as long as it runs."""
    packed = {
        host: [b64encode(zlib.compress(json.dumps(order).encode())).decode() for order in own]
        for host, own in orders.items()
    }
    with NamedTemporaryFile("w", suffix=".json", prefix="bethemesh-") as variables:
        json.dump({"bethemesh_orders": packed, "bethemesh_patience": _patience_s()}, variables)
        variables.flush()
        command = [
            ansible_program("ansible-playbook"),
            f"--inventory={inventory}",
            f"--extra-vars=@{variables.name}",
            f"--forks={_FORKS}",
            str(Path(__file__).with_name("orders.yml")),
        ]
        output = _play(command, _patience_s() * (1 + 2 * -(-len(orders) // _FORKS)), held)

    said = dict(json.loads(b64decode(text)) for text in _ANSWER.findall(output))
    answers = Answers({}, [])
    for host in orders:
        try:
            answers.given[host] = _answer(said.get(host), output)
        except RunError as error:
            answers.problems.append(f"The host {quote(host)} {error}.")
    return answers


def _play(command: list[str], limit_s: float, held: Sequence[int]) -> str:
    plain = {"ANSIBLE_STDOUT_CALLBACK": "default", "ANSIBLE_DISPLAY_OK_HOSTS": "1"}
    # In a session of its own, so that Ctrl-C never leaves an order half given.
    with subprocess.Popen(
        command,
        env={**os.environ, **plain, "ANSIBLE_NOCOLOR": "1", "ANSIBLE_NO_LOG": "0"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        pass_fds=held,
        start_new_session=True,
    ) as play:
        try:
            return play.communicate(timeout=limit_s)[0]
        except subprocess.TimeoutExpired:
            os.killpg(play.pid, signal.SIGKILL)
            return f"[ERROR]: Ansible did not finish within {limit_s} s"
        except KeyboardInterrupt:
            play.communicate(timeout=limit_s)
            raise


def _answer(said: Mapping[str, Any] | None, output: str) -> Any:
    if said is None:
        errors = re.findall(r"(?m)^(?:\[ERROR\]:|ERROR!) (.*)", output)
        cause = errors[-1] if errors else "it is no longer in the inventory"
        raise RunError(f"got no order: {cause.rstrip('.')}")
    if "timedout" in said:
        raise RunError(
            f"did not answer within {_patience_s()} s. If it is only slow, raise ANSIBLE_TIMEOUT"
        )
    if not said.get("stdout"):
        words = said.get("stderr") or said.get("module_stderr") or said.get("msg") or "no reason"
        cause = re.sub(r".* (via|over) ssh: ", "", str(words).strip().splitlines()[-1]).rstrip(".")
        raise RunError(f"{'cannot be reached' if said.get('unreachable') else 'failed'}: {cause}")
    # An algorithm is imported in a process of its own, so the stagehand's is the only output.
    reply = json.loads(said["stdout"])
    if "refusal" in reply:
        raise RunError(reply["refusal"])
    return reply["answer"]
