"""Topic names, and the escaping that lets any link id stand in one."""

import re
from typing import Literal
from urllib.parse import unquote

from bethemesh.errors import InputError, quote

Channel = Literal["state", "trace", "control", "will", "radio", "air", "order", "network"]

RUN_ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"

_UNSAFE = re.compile(r"[^A-Za-z0-9_-]")


def check_run_id(run: str) -> str:
    if not re.fullmatch(RUN_ID_PATTERN, run):
        raise InputError(f"--run-id {quote(run)}: use up to 64 ASCII letters, digits, _ and -.")
    return run


def percent_encoded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())


def escape(link: str) -> str:
    """Percent-encode all but ASCII letters, digits, `_` and `-`."""
    return _UNSAFE.sub(percent_encoded, link)


def topic(run: str, channel: Channel, link: str) -> str:
    return f"bethemesh/{run}/{channel}/{escape(link)}"


def network_topic(run: str) -> str:
    """Return the topic on which an operator tells the coordinator what the network should be."""
    return topic(run, "network", "all")


def every_link(run: str, channel: Channel) -> str:
    """Return the filter for one channel of all links. No agent subscribes to one."""
    return f"bethemesh/{run}/{channel}/+"


def parse(name: str) -> tuple[str, str]:
    """Return the channel and the link of a topic."""
    *_, channel, link = name.split("/")
    return channel, unquote(link)
