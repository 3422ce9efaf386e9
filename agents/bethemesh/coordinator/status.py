"""Listens to the agents' reports for a moment, and works out what holds a run up."""

import asyncio
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, Literal, Self

from pydantic import Field

from bethemesh.errors import InputError, links_named, listing, quote
from bethemesh.protocol.broker import LOGIN_FILES, Broker
from bethemesh.protocol.messages import Report, Status, decode
from bethemesh.protocol.model import Model
from bethemesh.protocol.settings import report_interval_s
from bethemesh.protocol.topics import every_link, parse
from bethemesh.runfolder.files import read_json, write_stored
from bethemesh.runfolder.network import Network
from bethemesh.transport.connection import Identity, Received
from bethemesh.transport.session import Session

# A neighbour that is asked answers within this time, and one that waits resends as often.
_ANSWER_S = 1.0
_STUCK_S = 3.0
_CONNECT_S = 5.0


class Roster(Model):
    """status.json: how to listen to a run, and whom to expect."""

    format: Literal[1] = 1
    run: str
    broker: Broker
    places: dict[str, str] = Field(default_factory=dict)
    """Each link's host or container."""

    def write(self, folder: Path) -> None:
        write_stored(folder / "status.json", self)

    @classmethod
    def read(cls, folder: Path, name: str = "status.json") -> Self:
        """Read a deployment's roster. The paths in it count from its folder, which may move."""
        path = folder / name
        if not path.is_file():
            raise InputError(
                f"{folder} has no {name}. Give a folder of `bethemesh serve` or `deploy pi`, or "
                "run `docker-compose exec coordinator bethemesh status /bethemesh`."
            )
        roster = cls.checked(read_json(path), str(path))
        files = {key: getattr(roster.broker, key) for key in LOGIN_FILES}
        moved = {key: folder / file for key, file in files.items() if file}
        return roster.model_copy(update={"broker": roster.broker.model_copy(update=moved)})


@dataclass
class Sighting:
    """A link's first and last report, with their times on the listener's clock."""

    first: Status
    first_at: float
    last: Status
    last_at: float


@dataclass(frozen=True)
class Survey:
    roster: Roster
    seen: Mapping[str, Sighting]
    network: Network | None = None
    """What a served network should be."""

    @property
    def links(self) -> list[str]:
        """The links that are expected, that reported, or that a neighbour waits for."""
        if self.network:
            return list(self.network.topology.ids)
        awaited = (other for each in self.seen.values() for other in each.last.waiting_for)
        others = {*self.seen, *awaited} - self.roster.places.keys()
        return [*self.roster.places, *sorted(others, key=lambda link: (len(link), link))]

    def findings(self) -> list[str]:
        """Return a sentence for each thing that is wrong."""
        if not self.seen:
            return [
                f"No agent of run {quote(self.roster.run)} reported. Check that they are running "
                "under that run id, and that the broker's ACL lets this user read their traces."
            ]
        failures = [each.last.problem for each in self.seen.values() if each.last.problem]
        return [*failures, *self._silences(), *self._blockages(), *self._stragglers()]

    def as_json(self) -> dict[str, Any]:
        links = []
        for link in self.links:
            status = self.seen[link].last if link in self.seen else None
            links.append(
                {
                    "id": link,
                    "place": self.roster.places.get(link),
                    "phase": status.phase if status else "silent",
                    "round": status.round if status else None,
                    "waiting_for": status.waiting_for if status else [],
                    "waited_s": status.waited_s if status else 0.0,
                    "dropped": status.dropped if status else [],
                    "y": status.y if status else None,
                    "r": status.r if status else None,
                    "settled": _has_settled(status),
                    "pid": status.pid if status else None,
                }
            )
        return {"format": 1, "run": self.roster.run, "links": links, "findings": self.findings()}

    def _silences(self) -> Iterator[str]:
        silent = [link for link in self.links if link not in self.seen]
        # An agent that a neighbour has heard since we began is up, whatever we hear ourselves.
        muted = {
            link
            for each in self.seen.values()
            for link, heard in each.last.heard.items()
            if heard.age_s < each.last_at - each.first_at - _ANSWER_S
        }
        if up := [link for link in silent if link in muted]:
            yield (
                f"Neighbours hear {links_named(up)}, but no report arrives. Check that the "
                "broker's ACL lets each write its trace topic."
            )
        if down := [link for link in silent if link not in muted]:
            places = dict.fromkeys(filter(None, map(self.roster.places.get, down)))
            yield (
                f"No report came from {links_named(down)}: stopped, cut off, or refused by the "
                f"broker. See the log{f' on {listing(places)}' if places else ''}."
            )

    def _stragglers(self) -> Iterator[str]:
        if (network := self.network) is None:
            return
        orders = {link: self.seen[link].last.order for link in self.links if link in self.seen}
        if behind := [k for k, order in orders.items() if (order or 0) < network.version_of(k)]:
            yield (
                f"The latest change has not reached {links_named(behind)}. Repeat its `set` or "
                "`apply`, which sends every order again."
            )

    def _blockages(self) -> Iterator[str]:
        for link, each in self.seen.items():
            status = each.last
            stuck = status.waiting_for if status.waited_s >= _STUCK_S else []
            for other in dict.fromkeys([*stuck, *status.dropped]):
                if self._has_spoken_in_vain(other, link):
                    yield (
                        f"Link {quote(other)} is up, but its states do not reach {quote(link)}. "
                        f"Unless a fault scenario cuts them off, the broker's ACL lacks an entry: "
                        f"{quote(other)} must write its state topic, and {quote(link)} read it."
                    )

    def _has_spoken_in_vain(self, sender: str, receiver: str) -> bool:
        """Return whether the sender had the value in good time, and the receiver heard nothing."""
        ours, theirs = self.seen[receiver], self.seen.get(sender)
        if theirs is None or theirs.last.problem or ours.last_at - theirs.first_at < _ANSWER_S:
            return False
        heard = ours.last.heard.get(sender)
        has_value = theirs.first.round >= ours.last.round or sender in ours.last.dropped
        return has_value and (heard is None or heard.age_s >= _STUCK_S)


def _has_settled(status: Status | None) -> bool | None:
    """Return None for a link that is not served, and so does not judge that for itself."""
    return None if status is None or status.order is None else status.settled


async def survey(roster: Roster, listen_s: float, network: Network | None = None) -> Survey:
    """Listen without publishing anything. Raise RunError if the broker refuses or is away."""
    unheard = set(network.topology.ids if network else ())
    if network:
        listen_s = max(listen_s, 1.5 * report_interval_s(len(unheard), served=True))
    seen: dict[str, Sighting] = {}
    over = asyncio.Event()

    def on_messages(received: Received) -> None:
        now = monotonic()
        for name, payload in received:
            _, link = parse(name)
            if report := decode(Report, payload, roster.run, link):
                each = seen.setdefault(link, Sighting(report.status, now, report.status, now))
                each.last, each.last_at = report.status, now
                if not (report.status.dropped or report.status.waiting_for):
                    unheard.discard(link)
        if network and not unheard:
            over.set()

    def on_online(online: bool) -> None:
        if online:
            asyncio.get_running_loop().call_later(listen_s, over.set)

    identity = Identity(
        f"bethemesh-status-{secrets.token_hex(4)}", [(every_link(roster.run, "trace"), 0)]
    )
    await Session(roster.broker, identity, on_messages, on_online).run(over, _CONNECT_S, _CONNECT_S)
    return Survey(roster, seen, network)
