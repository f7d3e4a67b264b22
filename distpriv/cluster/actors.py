"""A pool of Ray actors that survives the loss of any of them."""

import heapq
import logging
import os
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray

from distpriv.backends.kernel_cache import SHIPPED
from distpriv.backends.lean_import import import_igraph_alone
from distpriv.model.errors import DistprivError, DistprivWarning
from distpriv.model.pool import Result, Shared, Task, WorkLost, started

ATTEMPTS = 4
MOST_ACTORS = 512
# An actor reserves its CPU's share of a node's memory, up to this many bytes.
MOST_MEMORY = 2 * 2**30
# Seconds to wait for the first actor, in which an autoscaler may bring up a node.
SLOW_START, LONGEST_START = 60, 900

log = logging.getLogger("distpriv")


@dataclass(frozen=True)
class Reply:
    """An error of the work travels as a value, so that whatever Ray raises is a crash."""

    value: Any = None
    error: Exception | None = None
    notes: tuple[Warning | str, ...] = ()

    def unwrapped(self) -> Any:
        if self.error is not None:
            raise self.error
        for message in self.notes:
            warnings.warn(message, stacklevel=3)
        return self.value


def reply_to(work: Callable[..., Any], *arguments: Any) -> Reply:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DistprivWarning)
        try:
            return Reply(work(*arguments), notes=tuple(w.message for w in caught))
        except Exception as error:
            return Reply(error=error)


class ProbeActor:
    def __init__(self) -> None:
        self.reference: Any = None
        self.shared: Any = None
        if SHIPPED in os.environ:
            # Another node on this machine may replace the shipped folder, and Numba cannot compile
            # in a working directory that is gone.
            os.chdir(tempfile.gettempdir())

    def node(self) -> str:
        import_igraph_alone()
        import distpriv.search.probe  # noqa: F401  # while the other actors are starting too

        return str(ray.get_runtime_context().get_node_id())

    def run(self, work: Callable[[Any, Any], Any], shared: list[Any], task: Any) -> Reply:
        """`shared` holds a reference. Its object is fetched once, as it gathers caches."""
        if shared[0] != self.reference:
            self.reference, self.shared = shared[0], ray.get(shared[0])
        return reply_to(work, self.shared, task)


@dataclass(eq=False)
class _Batch:
    """The state of one `map`."""

    work: Callable[..., Any]
    shared: Any  # a reference into the object store
    tasks: Sequence[Any]
    waiting: list[int]
    replies: dict[int, Reply] = field(default_factory=dict)
    crashes: Counter[int] = field(default_factory=Counter)


class RayPool:
    """Tasks go only to actors that have started.

    The others wait in Ray's queue, where an autoscaler sees them and a node that joins takes them
    up. A task whose actor dies goes to another, `ATTEMPTS` times in all.
    """

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._nodes: dict[Any, str] = {}  # the started actors
        self._starting: dict[Any, Any] = {}  # reference -> actor
        self._running: dict[Any, tuple[Any, _Batch, int]] = {}
        self._idle: list[Any] = []
        self._batches: list[_Batch] = []
        self._failed_starts = 0
        self._shared: tuple[Any, Any] = (None, None)
        self._done_on: Counter[tuple[Any, str]] = Counter()
        self._hire(workers or 0)

    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        if self._shared[1] is None or self._shared[0] is not shared:
            self._shared = shared, ray.put(shared)
        return started(self._results(_Batch(work, self._shared[1], tasks, list(range(len(tasks))))))

    def _results(self, batch: _Batch) -> Generator[Any]:
        self._batches.append(batch)
        try:
            self._dispatch()
            yield
            for index in range(len(batch.tasks)):
                began = time.monotonic()
                while index not in batch.replies:
                    wanted = sum(len(other.tasks) for other in self._batches)
                    self._hire(self._workers or min(wanted, MOST_ACTORS))
                    self._dispatch()
                    self._collect()
                    began = time.monotonic() if self._nodes else self._check_start(began)
                self._dispatch()  # no actor waits while the caller is busy
                yield batch.replies.pop(index).unwrapped()
        finally:
            self._batches.remove(batch)

    def close(self) -> None:
        for actor in [*self._nodes, *self._starting.values()]:
            ray.kill(actor)
        nodes = {node for _, node in self._done_on}
        done = self._done_on.total()
        log.info(
            "Ray ran %d task(s) on %d actor(s) on %d node(s).", done, len(self._done_on), len(nodes)
        )

    def _hire(self, count: int) -> None:
        for _ in range(count - len(self._nodes) - len(self._starting)):
            options = {"num_cpus": 1, "memory": _memory_share(), "scheduling_strategy": "SPREAD"}
            actor: Any = ray.remote(ProbeActor).options(**options).remote()
            self._starting[actor.node.remote()] = actor

    def _dispatch(self) -> None:
        """Give the idle actors the tasks that have waited longest."""
        for batch in self._batches:
            while self._idle and batch.waiting:
                actor, index = self._idle.pop(0), heapq.heappop(batch.waiting)
                reference = actor.run.remote(batch.work, [batch.shared], batch.tasks[index])
                self._running[reference] = actor, batch, index

    def _collect(self) -> None:
        """Wait for one answer, but briefly, so that Ctrl-C gets through."""
        for reference in ray.wait([*self._starting, *self._running], timeout=0.5)[0]:
            if reference in self._starting:
                self._greet(reference, self._starting.pop(reference))
            else:
                self._receive(reference, *self._running.pop(reference))

    def _greet(self, reference: Any, actor: Any) -> None:
        try:
            self._nodes[actor] = ray.get(reference)
        except ray.exceptions.RayError as error:
            ray.kill(actor)
            self._failed_starts += 1
            if not self._nodes and self._failed_starts > ATTEMPTS + len(self._starting):
                raise DistprivError(
                    "Ray's actors fail to start. Is this version of distpriv installed on every "
                    f"node? Ray says: {str(error).strip().splitlines()[-1]}"
                ) from None
        else:
            self._failed_starts = 0
            self._idle.append(actor)

    def _receive(self, reference: Any, actor: Any, batch: _Batch, index: int) -> None:
        try:
            batch.replies[index] = ray.get(reference)
        except ray.exceptions.RayError as error:
            ray.kill(actor)
            del self._nodes[actor]
            batch.crashes[index] += 1
            log.warning(
                "Lost an actor (%s); attempt %d of %d.",
                type(error).__name__,
                batch.crashes[index],
                ATTEMPTS,
            )
            if batch.crashes[index] < ATTEMPTS:
                heapq.heappush(batch.waiting, index)
            else:
                lost = WorkLost(
                    f"One task took down {ATTEMPTS} actors in turn; if memory ran out, use fewer "
                    f"workers. Ray says: {str(error).strip().splitlines()[-1][:300]}"
                )
                batch.replies[index] = Reply(error=lost)
        else:
            self._done_on[actor, self._nodes[actor]] += 1
            self._idle.append(actor)

    def _check_start(self, began: float) -> float:
        waited = time.monotonic() - began
        if waited > LONGEST_START:
            raise DistprivError(f"No Ray node has had a CPU free for {LONGEST_START} seconds.")
        if SLOW_START < waited < SLOW_START + 0.6:
            log.warning("Waiting for a Ray node with a CPU free.")
        return began


def _memory_share() -> int:
    every_node = ray.nodes()  # type: ignore[no-untyped-call]
    nodes = [node["Resources"] for node in every_node if node["Alive"]]
    shares = [0.9 * node.get("memory", 0) / node["CPU"] for node in nodes if node.get("CPU")]
    return int(min([MOST_MEMORY, *shares]))
