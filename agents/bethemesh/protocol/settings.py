"""What a user asks of a run, and what one agent is told of it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bethemesh.errors import listing, quote
from bethemesh.protocol.model import ENDLESS, MAX_ROUNDS, LinkId, Model, Rate, Round, Weight

Mode = Literal["sync", "async"]
Engine = Literal["mqtt", "sim"]
AirKind = Literal["ideal", "ns3"]
Seconds = Annotated[float, Field(gt=0, le=86_400)]

SYNC_TIMEOUT_S = 30.0
ASYNC_TIMEOUT_S = 2.0
ASYNC_PERIOD_S = 0.02
WINDOW_FRAMES = 100
"""How much of the air one round measures."""
RADIO_PERIOD_S = 0.5
"""About that many of Wi-Fi's longest transmissions."""
FEEDBACK_CAP = 4.0
SERVED_TIMEOUT_S = 10.0
HISTORY_MB = 32.0


def report_interval_s(links: int, served: bool = False) -> float:
    """Return how often launched agents report: together, at most 200 times a second."""
    return max(2.0 if served else 0.25, links / 200)


class Rules(Model):
    """The settings that every agent of a run shares. None stands for the mode's default."""

    algorithm: str = "bum"
    rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)] | None = None
    alpha: Annotated[float, Field(ge=0)] = 1.0
    beta: Annotated[float, Field(gt=0)] = 1.0
    max_intensity: float | None = None
    mode: Mode = "sync"
    period: Annotated[float, Field(ge=0, le=3600)] | None = None
    timeout: Seconds | None = None
    """How long a neighbour that was heard may then stay silent."""
    start_timeout: Seconds | None = None
    """How long to wait for a neighbour's first message, and for the broker."""
    on_silence: Literal["fail", "drop"] | None = None
    feedback: bool = False
    """Each link corrects its intensity by the airtime that it measures."""
    air: AirKind | None = None
    """The emulated air that stands in for the links' radios, if one does."""
    until_settled: bool = False
    """Links agree among themselves to end once all stand still. `rounds` is then the most."""
    not_before: Round = 0
    """The round before which they may not, because a scenario still has events to come."""
    serve: bool = False
    """Links have no last round. They rest when they have settled, and follow an operator."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        # A target that the air cannot carry would otherwise drive r up without end.
        if values.get("feedback") and values.get("max_intensity") is None:
            values = {**values, "max_intensity": FEEDBACK_CAP}
        return {"mode": "async", **values} if values.get("serve") else values

    @model_validator(mode="after")
    def _check_pace(self) -> Self:
        if self.mode == "async" and self.period == 0:
            raise ValueError("--period must be above 0 in async mode, where it is the only clock")
        if self.until_settled and self.measures:
            raise ValueError(
                "--until-settled needs values that stand still, and what links measure never does. "
                "With --feedback or --air, give --rounds"
            )
        return self

    def last_round(self, goal: str, default_rounds: int = 1) -> int:
        """Return the number of the closing exchange. Rounds count from 0.

        A utility rule needs one more exchange, so that its last r matches its last y.
        """
        return ENDLESS if self.serve else (self.rounds or default_rounds) - (goal == "rates")

    @property
    def measures(self) -> bool:
        """Whether links read their airtime, and the trace keeps it."""
        return self.feedback or self.air is not None

    @property
    def period_s(self) -> float:
        if self.feedback and self.air is None:
            return self.period or RADIO_PERIOD_S
        return self.period or (0.0 if self.mode == "sync" else ASYNC_PERIOD_S)

    @property
    def timeout_s(self) -> float:
        if self.timeout is not None:
            return self.timeout
        if self.mode == "sync":
            return max(SYNC_TIMEOUT_S, 5 * self.period_s)
        return max(SERVED_TIMEOUT_S if self.serve else ASYNC_TIMEOUT_S, 100 * self.period_s)

    @property
    def heartbeat_s(self) -> float:
        """How often a served link repeats itself while it rests."""
        return self.timeout_s / 5

    @property
    def start_timeout_s(self) -> float:
        return self.start_timeout or max(0 if self.serve else SYNC_TIMEOUT_S, self.timeout_s)

    @property
    def outage_s(self) -> float:
        """How long the broker may be away. A timeout for dropping is too short for that."""
        return self.start_timeout_s if self.drops_silent else self.timeout_s

    @property
    def drops_silent(self) -> bool:
        return self.on_silence == "drop" if self.on_silence else self.mode == "async"


class RunSettings(Rules):
    """All that decides a run, besides its topology and its scenario."""

    rate: Rate | None = None
    load: Annotated[float, Field(gt=0)] | None = None
    margin: Annotated[float, Field(ge=0, lt=1)] = 0.0
    warm_start: bool = False
    engine: Engine = "mqtt"
    seed: Annotated[int, Field(ge=0, lt=1 << 63)] = 0
    links_per_process: Annotated[int, Field(ge=1)] = 1
    history: Annotated[float, Field(ge=0.1, le=1024)] | None = None
    """The megabytes at which a served network's trace is thinned."""

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        if self.rate is not None and self.load is not None:
            raise ValueError("--rate and --load both set the target rates. Give only one")
        return self

    @property
    def rules(self) -> Rules:
        return Rules(**{name: getattr(self, name) for name in Rules.model_fields})


CHANGES = ("set-rate", "set-weight", "leave", "join")


class Change(Model):
    """Something that a link's user does to it at a set round."""

    at_round: Round
    action: Literal["set-rate", "set-weight", "leave", "join"]
    value: float | None = None
    for_s: Seconds | None = None


class LinkConfig(Model):
    """All that an agent knows of the network before it hears from anyone."""

    id: LinkId
    neighbors: tuple[LinkId, ...] = ()
    rate: Rate | None = None
    weight: Weight = 1.0
    changes: tuple[Change, ...] = ()

    @model_validator(mode="after")
    def _check_neighbors(self) -> Self:
        if self.id in self.neighbors:
            raise ValueError(f"link {quote(self.id)} cannot be its own neighbour")
        if len(set(self.neighbors)) < len(self.neighbors):
            repeated = sorted({n for n in self.neighbors if self.neighbors.count(n) > 1})
            raise ValueError(f"link {quote(self.id)} lists {listing(repeated)} more than once")
        return self
