"""Everything that one agent process is started with."""

import os
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from pydantic_core import from_json, to_json

from bethemesh.algorithms.registry import find_algorithm
from bethemesh.errors import InputError, listing
from bethemesh.faults.fate import LinkFaults
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.model import Model
from bethemesh.protocol.settings import LinkConfig, Rules, Seconds
from bethemesh.protocol.topics import RUN_ID_PATTERN, check_run_id, escape

MAX_FILE_BYTES = 64 << 20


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

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        lacking = [link.id for link in self.links if link.rate is None]
        if lacking and find_algorithm(self.rules.algorithm).goal == "rates":
            raise ValueError(f"{self.rules.algorithm} needs a --rate for {listing(lacking)}")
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
        **options: Any,
    ) -> Self:
        """Return one link's configuration from the options that a person typed."""
        rules = Rules.checked({**options, "start_timeout": options.get("timeout")})
        if find_algorithm(rules.algorithm).goal == "rates" and not rules.measures:
            rules = rules.model_copy(update={"rounds": None})
        own = {"id": link, "neighbors": neighbors, "rate": rate, "weight": weight}
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        return cls.checked(
            {
                "run": check_run_id(run),
                "broker": broker,
                "rules": rules,
                "links": [LinkConfig.checked(own)],
                "state_dir": state_dir or home / "bethemesh",
            }
        )

    @property
    def client_id(self) -> str:
        return f"bethemesh-{self.run}-link-{escape(self.links[0].id)}"

    @property
    def journal_path(self) -> Path:
        """Named after all that decides the result, so that no other run can resume from it."""
        rules = self.rules.model_dump(exclude={"period", "timeout", "start_timeout", "on_silence"})
        digest = sha256(to_json([rules, self.links])).hexdigest()[:16]
        return self.state_dir / f"{self.run}-{digest}.journal"


def read_host_config(path: Path) -> HostConfig:
    try:
        with path.open("rb") as file:
            values = from_json(file.read(MAX_FILE_BYTES).removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON in UTF-8: {error}.") from None
    return HostConfig.checked(values, str(path))
