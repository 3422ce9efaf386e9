"""Decides what a process starts from: its journal, or nothing. It says so if that may surprise."""

import logging
import secrets
import time
from math import inf

from bethemesh.agent.clock import Origin
from bethemesh.agent.config import HostConfig
from bethemesh.agent.journal import Contents, Header, read_header, read_journal
from bethemesh.errors import InputError, links_named, listing
from bethemesh.protocol.terms import differences

log = logging.getLogger("bethemesh.agent")

_NOTABLE_STEP_S = 5.0


def recover(config: HostConfig, fresh: bool) -> tuple[Header, Contents]:
    """Return the header of the journal to write, and what the last one held."""
    path = config.journal_path
    found = Contents() if fresh else read_journal(path)
    if found.damaged_line is not None:
        log.warning(
            "%s is damaged at line %d, as a power cut can leave it. The agent starts from %s.",
            path,
            found.damaged_line,
            "the rounds before that" if found.links else "nothing",
        )
    if found.header is None or not found.links:
        if not (fresh or config.is_launched or config.rules.serve):
            _warn_of_other_journals(config)
        life = secrets.token_hex(4)
        now = max(0.0, time.time() - config.epoch) if config.epoch else 0.0
    else:
        life, now = found.header.life, _time_of_resuming(config, found.header, found.last_s)
    for link, saved in found.links.items():
        # Until a link has completed a round, nothing of its own depends on whom it met.
        if saved.last.progress.round == 0 and not saved.last.standing.done:
            found.partners.pop(link, None)
    first = config.links[0]
    header = Header(
        **Origin.ago(now).model_dump(),
        time_s=now,
        life=life,
        link=first.id,
        neighbors=first.neighbors,
        terms=config.terms | config.own_terms(first),
    )
    return header, found


def _time_of_resuming(config: HostConfig, header: Header, last_s: float) -> float:
    rules = config.rules
    may_stop_long = config.is_launched or rules.serve
    longest_stop_s = inf if may_stop_long else rules.timeout_s + rules.start_timeout_s
    now = header.elapsed_s(last_s, longest_stop_s)
    if abs(step_s := time.time() - header.epoch - now) > _NOTABLE_STEP_S:
        log.info(
            "The clock was set, or the agent was stopped for long. Its trace goes on from %.1f s, "
            "and leaves out a step of %+.0f s.",
            now,
            step_s,
        )
    return now


def _warn_of_other_journals(config: HostConfig) -> None:
    """A journal's name follows from the options, so other options find none to resume from."""
    link = config.links[0]
    for path in config.state_dir.glob(f"{config.run}-{'?' * 16}.journal"):
        try:
            header = read_header(path)
        except InputError:
            continue
        if header is None or header.link != link.id:
            continue
        difference = differences(header.terms, config.terms | config.own_terms(link))
        if not difference and set(header.neighbors) != set(link.neighbors):
            difference = f"the neighbours {listing(header.neighbors) or 'left out'}"
        log.warning(
            "An earlier agent for %s left %s, but it was started with %s. This one starts from "
            "nothing, and neighbours that worked with the earlier one will refuse it.",
            links_named([link.id]),
            path,
            difference or "other options",
        )
