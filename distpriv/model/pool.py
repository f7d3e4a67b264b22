"""Where probes run: in this process, or on Ray actors."""

from collections.abc import Callable, Generator, Sequence
from typing import Protocol, TypeVar

from distpriv.model.errors import DistprivError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkLost(DistprivError):
    """A task crashed every worker that tried it."""


class Pool(Protocol):
    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        """Yield `work(shared, task)` in the order of the tasks. Closing it drops the rest."""


class InProcessPool:
    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        for task in tasks:
            yield work(shared, task)
