"""Where tasks run: in the calling thread, on threads, or on Ray actors."""

import contextvars
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar

from distpriv.model.effort import DROPPED
from distpriv.model.errors import DistprivError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# A container's share of the CPUs, as a quota and a period, under cgroups v2 and v1.
CPU_QUOTA_FILES = (
    ("/sys/fs/cgroup/cpu.max",),
    ("/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
)


class WorkLost(DistprivError):
    """A task crashed every worker that tried it."""


class Pool(Protocol):
    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        """Yield `work(shared, task)` in the order of the tasks. Closing it drops the rest.

        Tasks may start at once, before any result is asked for, and the tasks of several calls
        may run side by side.
        """


class InProcessPool:
    """Runs each task in the calling thread, when its result is asked for."""

    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        for task in tasks:
            yield work(shared, task)


class ThreadPool:
    """Runs tasks on threads, which pays because the kernels release the GIL."""

    def __init__(self, executor: ThreadPoolExecutor) -> None:
        self._executor = executor

    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        return started(self._results(work, shared, tasks))

    def _results(self, work: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Any:
        """Submit the tasks, yield once for `started`, and then yield their results in order.

        Closing the generator drops the tasks that have not ended.
        """
        dropped, context = threading.Event(), contextvars.copy_context()
        context.run(DROPPED.set, dropped)
        futures = deque(
            self._executor.submit(context.copy().run, work, shared, task) for task in tasks
        )
        try:
            yield
            while futures:
                yield futures.popleft().result()
        finally:
            dropped.set()
            for future in futures:
                future.cancel()


def started(results: Generator[Any]) -> Generator[Any]:
    """Run a generator to its first `yield`, so that it starts its tasks and can clean up."""
    next(results)
    return results


@contextmanager
def local_pool(threads: int | None = None) -> Iterator[Pool]:
    """A pool in this process, by default with as many threads as it may use."""
    threads = threads or usable_threads()
    if threads == 1:
        yield InProcessPool()
        return
    executor = ThreadPoolExecutor(threads, "distpriv")
    try:
        yield ThreadPool(executor)
        executor.shutdown()
    finally:  # after Ctrl-C, nobody waits for the dropped tasks to notice
        executor.shutdown(wait=False, cancel_futures=True)


def usable_cores() -> int:
    """The CPUs that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for files in CPU_QUOTA_FILES:
        with suppress(OSError, ValueError):  # no such cgroup, or no quota
            quota, period = map(int, " ".join(Path(file).read_text() for file in files).split())
            if quota > 0:
                return min(cores or 1, math.ceil(quota / period))
    return cores or 1


def usable_threads() -> int:
    """`usable_cores`, or `OMP_NUM_THREADS` if that is less. Ray and joblib set it in workers."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return min(int(asked), usable_cores())
    return usable_cores()
