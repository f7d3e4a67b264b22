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

# A task is tried on so many actors. More than one, as an actor may die through no doing of its
# task; few, as a task that exhausts the memory would take down every actor in turn.
ATTEMPTS = 4
# Unless `workers` is given, there is an actor for each task, and an autoscaler adds nodes for all
# of them. This caps that demand.
MOST_ACTORS = 512
# An actor reserves its CPU's share of a node's memory, up to this many bytes.
MOST_MEMORY = 2 * 2**30
# Seconds to wait for the first actor, in which an autoscaler may bring up a node.
# After the first there is a warning, and after the second an error.
SLOW_START, LONGEST_START = 60, 900
# One wait for Ray lasts at most so many seconds, so that Ctrl-C gets through.
WAIT_SECONDS = 0.5
# Actors reserve this share of a node's memory at most, which leaves room for other processes.
RESERVED_SHARE = 0.9

log = logging.getLogger("distpriv")


@dataclass(frozen=True)
class Reply:
    """What a task gives back: its value and warnings, or its error.

    An error of the work travels as a value, so that whatever Ray raises is a crash.
    """

    value: Any = None
    error: Exception | None = None
    notes: tuple[Warning | str, ...] = ()

    def unwrapped(self) -> Any:
        """Raise the error, or else issue the warnings here and return the value."""
        if self.error is not None:
            raise self.error
        for message in self.notes:
            warnings.warn(message, stacklevel=3)
        return self.value


def reply_to(work: Callable[..., Any], *arguments: Any) -> Reply:
    """Call `work`, and return its value, warnings or error as a `Reply`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DistprivWarning)
        try:
            return Reply(work(*arguments), notes=tuple(w.message for w in caught))
        except Exception as error:
            return Reply(error=error)


class ProbeActor:
    """A worker process that runs tasks one at a time, and keeps their shared object."""

    def __init__(self) -> None:
        self.reference: Any = None
        self.shared: Any = None
        if SHIPPED in os.environ:
            # Another node on this machine may replace the shipped folder, and Numba cannot compile
            # in a working directory that is gone.
            os.chdir(tempfile.gettempdir())

    def node(self) -> str:
        """Import the solver, and return this node's id. The answer shows that it has started."""
        import_igraph_alone()
        import distpriv.search.probe  # noqa: F401  # while the other actors are starting too

        return str(ray.get_runtime_context().get_node_id())

    def run(self, work: Callable[[Any, Any], Any], shared: list[Any], task: Any) -> Reply:
        """Run one task.

        `shared` holds a reference, in a list so that Ray does not resolve it. Its object is fetched
        only once, as it gathers caches.
        """
        if shared[0] != self.reference:
            self.reference, self.shared = shared[0], ray.get(shared[0])
        return reply_to(work, self.shared, task)


@dataclass(eq=False)
class _Batch:
    """The state of one `map`."""

    work: Callable[..., Any]
    shared: Any  # a reference into the object store
    tasks: Sequence[Any]
    waiting: list[int]  # a heap of the indices of tasks that no actor has
    replies: dict[int, Reply] = field(default_factory=dict)
    crashes: Counter[int] = field(default_factory=Counter)


class RayPool:
    """A `Pool` of Ray actors: so many `workers`, or with None as many as there are tasks.

    Tasks go only to actors that have started. The other actors wait in Ray's queue, where an
    autoscaler sees them and a node that joins takes them up. A task whose actor dies goes to
    another, `ATTEMPTS` times in all.
    """

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._nodes: dict[Any, str] = {}  # started actor -> its node
        self._starting: dict[Any, Any] = {}  # reference -> actor
        self._running: dict[Any, tuple[Any, _Batch, int]] = {}  # reference -> actor, batch, task
        self._idle: list[Any] = []
        self._batches: list[_Batch] = []
        self._failed_starts = 0
        self._shared: tuple[Any, Any] = (None, None)  # the last shared object, and its reference
        self._done_on: Counter[tuple[Any, str]] = Counter()  # tasks, by actor and node
        self._start_actors(workers or 0)

    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        """Start `work(shared, task)` for every task, and return the results in order."""
        if self._shared[1] is None or self._shared[0] is not shared:
            self._shared = shared, ray.put(shared)
        return started(self._results(_Batch(work, self._shared[1], tasks, list(range(len(tasks))))))

    def _results(self, batch: _Batch) -> Generator[Any]:
        """Start the batch and yield once, for `started`; then yield each task's result in order."""
        self._batches.append(batch)
        try:
            self._dispatch()
            yield
            for index in range(len(batch.tasks)):
                self._wait_for(batch, index)
                self._dispatch()  # no actor waits while the caller is busy
                yield batch.replies.pop(index).unwrapped()
        finally:
            self._batches.remove(batch)

    def _wait_for(self, batch: _Batch, index: int) -> None:
        """Keep all batches going until this task has its reply."""
        last_had_actor = time.monotonic()
        while index not in batch.replies:
            wanted = sum(len(other.tasks) for other in self._batches)
            self._start_actors(self._workers or min(wanted, MOST_ACTORS))
            self._dispatch()
            self._collect()
            if self._nodes:
                last_had_actor = time.monotonic()
            else:
                self._check_start(time.monotonic() - last_had_actor)

    def close(self) -> None:
        """End all actors, and log how the work was spread."""
        for actor in [*self._nodes, *self._starting.values()]:
            ray.kill(actor)
        nodes = {node for _, node in self._done_on}
        done = self._done_on.total()
        log.info(
            "Ray ran %d task(s) on %d actor(s) on %d node(s).", done, len(self._done_on), len(nodes)
        )

    def _start_actors(self, count: int) -> None:
        """Ask Ray for more actors, until `count` have started or are starting."""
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
        """Wait briefly for one answer, from a starting actor or a task, and handle it."""
        for reference in ray.wait([*self._starting, *self._running], timeout=WAIT_SECONDS)[0]:
            if reference in self._starting:
                self._on_started(reference, self._starting.pop(reference))
            else:
                self._on_finished(reference, *self._running.pop(reference))

    def _on_started(self, reference: Any, actor: Any) -> None:
        """Put an actor that has started to use. Raise if all of them keep failing to start."""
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

    def _on_finished(self, reference: Any, actor: Any, batch: _Batch, index: int) -> None:
        """Store a task's reply. If its actor died, queue the task again or give it up."""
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

    def _check_start(self, waited: float) -> None:
        """Warn, and later raise, if no actor has started for `waited` seconds."""
        if waited > LONGEST_START:
            raise DistprivError(f"No Ray node has had a CPU free for {LONGEST_START} seconds.")
        # The window is a little longer than one wait, so that some call falls within it.
        if SLOW_START < waited < SLOW_START + 1.2 * WAIT_SECONDS:
            log.warning("Waiting for a Ray node with a CPU free.")


def _memory_share() -> int:
    """Return the bytes that an actor reserves: the least memory per CPU of any node, capped."""
    every_node = ray.nodes()  # type: ignore[no-untyped-call]
    nodes = [node["Resources"] for node in every_node if node["Alive"]]
    shares = [
        RESERVED_SHARE * node.get("memory", 0) / node["CPU"] for node in nodes if node.get("CPU")
    ]
    return int(min([MOST_MEMORY, *shares]))
