"""The interface between an agent and the rule that it follows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

Note = Any
"""JSON data (lists, not tuples) that a link shares beside y. It travels only when it changes."""

MAX_NOTE_BYTES = 100_000


@dataclass(frozen=True, slots=True)
class Parameters:
    """What a link is told about itself."""

    link: str
    rate: float | None = None
    """The target λ; always set when the algorithm's goal is "rates"."""
    weight: float = 1.0
    alpha: float = 1.0
    beta: float = 1.0
    lock_step: bool = True
    """False when neighbours' values may be stale."""
    max_intensity: float | None = None
    """A cap on r. The agent enforces it; an algorithm may also plan around it."""
    feedback: bool = False
    """Whether the run has `--feedback`."""


class Start(NamedTuple):
    """What a link says in its first round."""

    y: float
    note: Note = None


class View(NamedTuple):
    """All that a link knows in one round."""

    step: int
    """1 in the link's first round on the air, however late it joined."""
    y: float
    r: float
    """The last round's intensity; 0 in the first."""
    memory: tuple[float, ...]
    rates: Mapping[str, float]
    """The y of each neighbour that is on the air, in order of id."""
    notes: Mapping[str, Note]
    """The notes of those that have one. An unchanged note is usually the same object."""
    airtime: float | None = None
    """The share of the air that the link measured since its last update, if it measured any."""
    idle: bool = False
    """Whether it ran out of things to send in that time."""
    offset: float = 0.0
    """What feedback will add to the r of this update, if the algorithm is `corrected`."""


class Update(NamedTuple):
    """What a link decides in one round."""

    r: float
    """The intensity for this round's y."""
    y: float
    """The value to publish in the next round, strictly between 0 and 1."""
    memory: tuple[float, ...] = ()
    """Finite numbers to get back in the next view, also after a restart."""
    note: Note = None
    """The note to publish in the next round."""
    overloaded: tuple[str, ...] = ()
    """Links whose values cannot be carried together, so that r could not be computed."""
    remark: str = ""
    """A sentence for the run's summary. Links that say the same are counted together."""


class Algorithm(ABC):
    """One link's rule.

    `update` must depend on the parameters and the view alone. That is what lets an agent resume
    from a checkpoint, and the audit replay it. Caches are fine; other state belongs in `memory`.
    """

    goal: ClassVar[Literal["rates", "utility"]] = "utility"
    """With "rates", y is the target λ throughout."""
    rounds: ClassVar[int] = 1000
    """With "rates", the exchanges that the rule needs. Otherwise the default number of updates."""
    corrected: ClassVar[bool] = False
    """Whether `--feedback` corrects r until the airtime is y. Otherwise it only fills the view."""
    refuses_feedback: ClassVar[str] = ""
    """Why `--feedback` is an error with this algorithm, if it is."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @abstractmethod
    def start(self, neighbors: Sequence[str]) -> Start:
        """Return the first y and note, knowing only the neighbours' ids."""

    @abstractmethod
    def update(self, view: View) -> Update:
        """Return this round's intensity and the next round's y."""
