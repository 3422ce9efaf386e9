"""Everything that one agent process is started with."""

import os
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zlib import crc32

from pydantic import Field, model_validator
from pydantic_core import from_json, to_json

from bethemesh.agent.rounds import default_rounds
from bethemesh.algorithms.registry import find_algorithm
from bethemesh.errors import InputError, listing
from bethemesh.faults.fate import LinkFaults
from bethemesh.protocol.broker import Broker, ClientName
from bethemesh.protocol.messages import Terms
from bethemesh.protocol.model import Model
from bethemesh.protocol.settings import LinkConfig, Rules, Seconds
from bethemesh.protocol.terms import PATIENCE, own_terms, terms_of
from bethemesh.protocol.topics import RUN_ID_PATTERN, check_run_id, escape

MAX_FILE_BYTES = 64 << 20

# These name a journal even at their defaults, so that one from the first release is found.
_FIRST_RULES = {"algorithm", "rounds", "alpha", "beta", "max_intensity", "mode"}


class Duty(Model):
    """What a served link's configuration amounts to as an order, and who may give it others."""

    version: int
    on_air: bool
    key: str | None = None
    """With which orders are signed. None leaves it to the broker's ACL."""


class HostConfig(Model):
    """One process, which hosts one link's agent or several."""

    format: Literal[1] = 1
    run: Annotated[str, Field(pattern=RUN_ID_PATTERN)]
    broker: Broker
    rules: Rules
    links: Annotated[tuple[LinkConfig, ...], Field(min_length=1)]
    faults: dict[str, LinkFaults] = Field(default_factory=dict)
    state_dir: Path
    report_interval: Seconds = 0.5
    stay: bool = False
    """Keep answering neighbours and the coordinator after the last round, until stopped."""
    epoch: float | None = None
    """The wall-clock time from which traces count. None means the agent's own first start."""
    client: ClientName = "paho"
    node: int | None = None
    """The node of a cluster to try first. None chooses by the link's id."""
    spare_round: bool = False
    """The last round is made only in case the network needs it."""
    radio: str | None = None
    """What each link sets its intensity on, in the words of `--radio`."""
    duties: dict[str, Duty] = Field(default_factory=dict)
    """Of each link, if the network is served."""

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        lacking = [link.id for link in self.links if link.rate is None]
        if lacking and find_algorithm(self.rules.algorithm).goal == "rates":
            raise ValueError(f"{self.rules.algorithm} needs a --rate for {listing(lacking)}")
        if self.rules.serve and self.duties.keys() != {link.id for link in self.links}:
            raise ValueError("each link of a served network needs its entry under duties")
        return self

    @classmethod
    def by_hand(
        cls,
        run: str,
        broker: Broker,
        link: str,
        neighbors: Sequence[str],
        weight: float,
        state_dir: Path | None,
        rate: float | None = None,
        client: str = "paho",
        radio: str | None = None,
        **options: Any,
    ) -> Self:
        """Return one link's configuration from the options that a person typed."""
        rules = Rules.checked({**options, "start_timeout": options.get("timeout")})
        spare_round = rules.algorithm == "bas-clique" and not rules.measures
        if find_algorithm(rules.algorithm).goal == "rates" and not rules.measures:
            rules = rules.model_copy(update={"rounds": 2 if spare_round else None})
        own = {"id": link, "neighbors": neighbors, "rate": rate, "weight": weight}
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        return cls.checked(
            {
                "run": check_run_id(run),
                "broker": broker,
                "rules": rules,
                "links": [LinkConfig.checked(own)],
                "state_dir": state_dir or home / "bethemesh",
                "client": client,
                "radio": radio,
                "spare_round": spare_round,
            }
        )

    @property
    def is_launched(self) -> bool:
        """Whether a launcher started the process, which then ends with the launcher's host."""
        return self.epoch is not None

    @property
    def is_strict(self) -> bool:
        """Whether neighbours keep in lock step and drop nobody, and so stay within one round."""
        return self.rules.mode == "sync" and not self.rules.drops_silent

    @property
    def terms(self) -> Terms:
        goal = find_algorithm(self.rules.algorithm).goal
        return terms_of(self.rules, goal, self.rules.last_round(goal, default_rounds(self.rules)))

    def own_terms(self, link: LinkConfig) -> Terms:
        return own_terms(find_algorithm(self.rules.algorithm).goal, link.rate, link.weight)

    @property
    def first_node(self) -> int:
        link = self.links[0].id
        by_id = int(link) if link.isdecimal() else crc32(link.encode())
        return by_id if self.node is None else self.node

    @property
    def client_id(self) -> str:
        return f"bethemesh-{self.run}-link-{escape(self.links[0].id)}"

    @property
    def journal_path(self) -> Path:
        # Orders change a served link, and it stays the same agent.
        links = self.links[0].id if self.rules.serve else self.links
        return self.state_dir / journal_name(self.run, self.rules, links)


def journal_name(run: str, rules: Rules, links: object) -> str:
    """Name it after all that decides the result, so that other options never resume from it."""
    changed = rules.model_dump(exclude_defaults=True).keys()
    decisive = rules.model_dump(include=(_FIRST_RULES | changed) - PATIENCE)
    return f"{run}-{sha256(to_json([decisive, links])).hexdigest()[:16]}.journal"


def read_host_config(path: Path) -> HostConfig:
    try:
        with path.open("rb") as file:
            values = from_json(file.read(MAX_FILE_BYTES).removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON in UTF-8: {error}.") from None
    return HostConfig.checked(values, str(path))
