"""How much work a search may do. Work is counted, so results never depend on the clock."""

import threading
import time
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

T = TypeVar("T")

# A value for low, normal and high effort.
ByEffort: TypeAlias = tuple[float, float, float]

# Up to this many points, that which a usable result needs is finished after the deadline too.
FINISHED_ANYWAY = 50_000

# A thread cannot be stopped from outside, so its pool sets this once the result is not wanted.
DROPPED: ContextVar[threading.Event | None] = ContextVar("dropped", default=None)


def is_dropped() -> bool:
    """Whether this thread runs a task whose result nobody will read."""
    dropped = DROPPED.get()
    return dropped is not None and dropped.is_set()


@dataclass(frozen=True)
class Effort:
    """How much work to do, and the wall-clock time (as `time.time`) at which to give up."""

    level: str = "normal"
    deadline: float | None = None

    def pick(self, low: T, normal: T, high: T) -> T:
        return {"low": low, "normal": normal, "high": high}[self.level]

    def expired(self) -> bool:
        """Whether to stop working: time is up, or the task has been dropped."""
        return is_dropped() or (self.deadline is not None and time.time() >= self.deadline)

    def too_late_for(self, n_points: int) -> bool:
        """Whether to give up even what makes a result worth having."""
        return n_points > FINISHED_ANYWAY and self.expired()


@dataclass(eq=False)
class Budget:
    """The work that is left, in steps of an inner loop: one or two nanoseconds each."""

    left: float
    effort: Effort

    def spend(self, work: float) -> None:
        self.left -= work

    def above(self, reserve: float = 0.0) -> bool:
        return self.left > reserve and not self.effort.expired()
