"""result.json: the truth about one run."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Goal = Literal["rates", "utility"]


class Stored(BaseModel):
    """Unknown fields are ignored, so that a later release may add some within a format."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class LinkResult(Stored):
    id: str
    neighbors: list[str]
    y: float | None
    """The intended rate. None, like r, for a link that is off the air or left no trace."""
    r: float | None
    service_rate: float
    """The share of time that the link really transmits, given everyone's r."""
    half_width: float | None = None
    """Half of the 95% interval, when the rate was sampled."""
    weight: float = 1.0
    pid: int | None = None
    delivered: float | None = None
    """Its share of the time on the medium. None, like the wait, where that was not played."""
    longest_wait: float | None = None
    """Its longest silence there, in frames."""
    mean_y: float | None = None
    """Where rates were measured, the mean of y over the same time."""

    @property
    def intended(self) -> float:
        """The rate against which the link is judged. It is 0 off the air."""
        return self.mean_y or self.y or 0.0

    @property
    def relative_error(self) -> float | None:
        """How far the service rate lies above (+) or below (−) the intended one, as a share."""
        return self.service_rate / self.intended - 1 if self.y else None


class Messages(Stored):
    sent: int = 0
    received: int = 0
    dropped: int = 0
    resent: int = 0
    rejected: int = 0


class Timing(Stored):
    startup_s: float = 0.0
    rounds_s: float = 0.0
    virtual: bool = False
    """These are the simulator's seconds, which nobody waited for."""


class Yardstick(Stored):
    """The best utility that any schedule can reach lies in [utility, upper_bound]."""

    utility: float
    upper_bound: float
    rate_ratio: float
    """The run's α-fair mean rate as a share of that of the best rates found."""


class Recovery(Stored):
    """How much later the network settled than it would have without an event.

    None if it had not settled by the next change or the end.
    """

    action: str
    links: list[str]
    at_round: int
    rounds: int | None
    seconds: float | None
    overlaps: bool = False
    """The figures may include settling that was already under way."""
    change: str | None = None
    """What an operator changed, and when. Rounds and seconds are then counted from that moment."""
    settled: bool | None = None
    """Whether that change has settled, which the coordinator may have been away for."""


class Answer(Stored):
    """One of the verdict's three questions, answered."""

    question: Literal["settled", "intended", "served"]
    holds: bool | None
    """None if it cannot be told."""
    detail: str
    links: list[str] = []
    """The links on which it fails, the worst first."""
    cause: str | None = None


class EqualIntensity(Stored):
    """What the medium delivers if every link has the same r."""

    r: float
    mean_rate: float
    """The α-fair mean."""
    lowest_rate: float
    worst_error: float | None
    """Against the targets, if there are any."""
    starved: int


class Verdict(Stored):
    answers: list[Answer]
    frames: int
    """How long the medium was played."""
    mean_rate: float | None = None
    """The α-fair mean of the delivered rates."""
    equal: EqualIntensity | None = None
    retry: list[str] = []
    """The options of a `bethemesh run` on the folder's topology that is likely to do better."""

    @property
    def is_good(self) -> bool:
        return all(answer.holds for answer in self.answers)


class RunResult(Stored):
    format: Literal[1] = 1
    algorithm: str
    status: Literal["converged", "not-converged", "incomplete"]
    rounds: int
    settled_round: int | None
    utility: float | None
    """Of the service rates, never of y. None if it is −∞ or no link is on the air."""
    evaluation: Literal["exact", "simulated", "measured"]
    """How the service rates were found. Measured ones are the delivered rates."""
    links: list[LinkResult]
    messages: Messages
    timing: Timing
    run: str
    folder: str
    goal: Goal
    bethe_error: float | None = None
    """The largest |y − service rate|."""
    worst_error: float | None = None
    """The largest |y − service rate| / y."""
    worst_served: str | None = None
    """The link with the lowest service rate."""
    optimum: Yardstick | None = None
    gap_bound: float | None = None
    """The paper's bound on the utility that a converged BUM loses."""
    overloaded_updates: int = 0
    """Updates at which stale or changed values could not be carried together."""
    recoveries: list[Recovery] = []
    problem: str | None = None
    """Why the run is incomplete."""
    alpha: float = 1.0
    feedback: bool = False
    served: bool = False
    """The run has no last round, and this is how it stood when it was stopped or looked at."""
    verdict: Verdict | None = None
    """None for an incomplete run."""
    warnings: list[str] = []
    notes: list[str] = []
