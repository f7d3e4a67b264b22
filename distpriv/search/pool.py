"""Where probes run: in this process, or on Ray actors."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, TypeVar

from distpriv.errors import DistprivError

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


@contextmanager
def open_pool(workers: int | None, address: str | None = None) -> Iterator[Pool]:
    """0 workers stay in this process. None takes what the machine or the cluster has."""
    if workers == 0:
        yield InProcessPool()
        return
    from distpriv.search.session import ray_session

    with ray_session(workers, address):
        from distpriv.search.actors import RayPool

        pool = RayPool(workers)
        try:
            yield pool
        finally:
            pool.close()
