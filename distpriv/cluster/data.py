"""Passes over shards as Ray Data jobs, which Ray schedules, spills and retries."""

import logging
import pickle
import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial, reduce
from typing import Any

import pyarrow as pa
import ray
import ray.data

from distpriv.cluster.actors import ATTEMPTS, Reply, reply_to
from distpriv.cluster.ray_internals import with_own_context
from distpriv.io.storage.remote import arrow_file_system
from distpriv.model.errors import InvalidInput
from distpriv.model.pool import Result, Shared, Task, WorkLost
from distpriv.shards.pool import by_tree

# A lost node takes all of its tasks with it, and their retries may land on the next one to go.
RETRIES = 2 * ATTEMPTS
# The columns of a block: what the shuffle groups by, and one pickled value in each row.
KEY, PICKLE = "key", "pickle"
# A task of the shuffle takes in so many bytes, and holds them twice. Ray's default is 1 GiB.
SHUFFLED_AT_ONCE = 2**28
# Each of Ray's tasks costs the driver some milliseconds, so it takes up to so many of ours. It
# takes fewer towards the end of a pass: so many of its size are left for each CPU.
MOST_IN_A_BLOCK, BLOCKS_PER_CPU = 8, 3


class DataPool:
    """A `ShardPool` whose tasks are the rows of a Ray dataset. No CPU is held between passes."""

    def __init__(self, workers: int | None, has_all_cpus: bool = False) -> None:
        self._workers = workers
        # Ray Data looks for finished tasks ten times a second. Where Ray's own CPUs are the limit,
        # each has its next task waiting meanwhile.
        self._at_once = workers and workers * (2 if has_all_cpus else 1)

    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        """Yield `work(shared, task)` for every task, in order."""
        cpus = self._workers or max(int(ray.cluster_resources().get("CPU", 1)), 1)
        yield from _results(self._replies(work, shared, list(_chunks(tasks, cpus))))

    def fold(
        self,
        work: Callable[[Shared, Task], Result],
        join: Callable[[Result, Result], Result],
        shared: Shared,
        tasks: Sequence[Task],
        watch: Callable[[Generator[Any]], Iterable[Any]],
    ) -> Result:
        """Return the results of all tasks, joined in order. `watch` wraps them as they finish.

        Workers do the joining too, so only the last result comes here.
        """
        joining = ray.remote(_join).options(max_retries=RETRIES)
        with _quiet_execution():
            blocks = watch(_references(self._replies(work, shared, [[task] for task in tasks])))
            last = by_tree(lambda some: joining.remote(join, *some), blocks)
            (reply,) = _unpickled(ray.get(last))
        result: Result = reply.unwrapped()
        return result

    def regroup(
        self,
        scatter: Callable[[Shared, Task], dict[int, pa.Table]],
        gather: Callable[[Shared, int, list[pa.Table]], Result],
        shared: Shared,
        tasks: Sequence[Task],
        keys: int,
    ) -> Generator[Result]:
        """Bring the tables of each key together, by Ray's shuffle. Results come in any order."""
        with _own_context(in_order=False):
            scattered = _blocks_of([[task] for task in tasks]).map_batches(
                partial(_scatter, scatter, shared), batch_size=None, **self._options(len(tasks))
            )
            groups = scattered.groupby(KEY, num_partitions=keys)
            replies = groups.map_groups(partial(_gather, gather, shared), **self._options(keys))
        yield from _results(replies)

    def _replies(self, work: Callable[..., Any], shared: Any, chunks: list[Sequence[Any]]) -> Any:
        """Return a lazy dataset of the tasks' replies, with a block for each chunk."""
        with _own_context(in_order=True):
            return _blocks_of(chunks).map_batches(
                partial(_run, work, shared), batch_size=None, **self._options(len(chunks))
            )

    def _options(self, tasks: int) -> dict[str, Any]:
        """Return Ray Data's arguments for a step that has so many tasks."""
        at_once = ray.data.TaskPoolStrategy(size=self._at_once and min(self._at_once, tasks))
        return {"batch_format": "pyarrow", "compute": at_once, "max_retries": RETRIES}


def write_dataset(dataset: Any, columns: list[str] | None, folder: str, rows: int) -> None:
    """Write a dataset as Parquet files of so many `rows`, named in the dataset's order.

    The files do not depend on how its blocks were cut.
    """
    with (
        arrow_file_system(folder, "write") as (system, path),
        _quiet_execution(),
        _own_context(in_order=True),
    ):
        try:
            _in_blocks(dataset, columns, rows).write_parquet(path, filesystem=system)
        except (ray.exceptions.RayTaskError, pa.ArrowException) as error:
            raise InvalidInput(f"Cannot copy the dataset to {folder}: {_cause(error)}") from error


def _in_blocks(dataset: Any, columns: list[str] | None, rows: int) -> Any:
    """Return the dataset's `columns`, in Arrow blocks of so many `rows`."""
    names = dataset.columns() or []
    if missing := [name for name in columns or () if name not in names]:
        raise InvalidInput(f"The dataset has no column {missing[0]!r}. It has {names}.")
    # A dataset keeps the context that it was made under, and the caller's must not change.
    chosen = with_own_context(dataset.select_columns(columns or names))
    _configure(chosen.context, in_order=True)
    # Ray cannot join a block of pandas to one of Arrow.
    alike = chosen.map_batches(_unchanged, batch_size=None, batch_format="pyarrow")
    return alike.repartition(target_num_rows_per_block=rows, strict=True)


def _unchanged(block: pa.Table) -> pa.Table:
    """Return the block. Mapping this over a dataset converts all its blocks to Arrow."""
    return block


def _cause(error: Exception) -> str:
    """Return the first exception in Ray's message, which goes on with its own and with advice."""
    text = str(error).strip()
    found = re.search(r"^[\w.]*(Error|Exception|Arrow\w+)(: .*)?$", text, re.MULTILINE)
    return (found[0] if found else text.partition("\n")[0])[:300]


def _configure(context: Any, in_order: bool) -> None:
    """Make a Ray Data context quiet and sparing of memory, and keep the order if `in_order`."""
    context.execution_options.preserve_order = in_order
    context.enable_progress_bars = context.print_on_execution_start = False
    context.shuffle_input_batch_bytes = SHUFFLED_AT_ONCE
    # Half of the object store would be set aside by operator, leaving CPUs idle between tasks.
    context.op_resource_reservation_enabled = False


@contextmanager
def _own_context(in_order: bool) -> Iterator[None]:
    """Give the datasets that are made meanwhile a context of their own.

    The current context is the calling program's, and must not change.
    """
    _configure(context := ray.data.DataContext.get_current().copy(), in_order)
    with ray.data.DataContext.current(context), warnings.catch_warnings():
        # `max_retries` has no named parameter yet, and without it Ray would retry for ever.
        warnings.filterwarnings("ignore", "`ray_remote_args` is deprecated")
        yield


@contextmanager
def _quiet_execution() -> Iterator[None]:
    """Silence Ray Data, which logs every step, and turn Ray's errors into `WorkLost`."""
    log = logging.getLogger("ray.data")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    except ray.exceptions.RayError as error:
        raise WorkLost(
            "Ray gave up on a shard; if memory ran out, use fewer workers. Continue with --resume. "
            f"Ray says: {_cause(error)}"
        ) from None
    finally:
        log.setLevel(level)


def _pickled(*values: Any) -> pa.Table:
    """Return a block with each value pickled in a row."""
    return pa.table({PICKLE: pa.array([pickle.dumps(x, 5) for x in values], pa.large_binary())})


def _unpickled(block: pa.Table) -> list[Any]:
    return [pickle.loads(cell.as_buffer()) for cell in block[PICKLE]]


def _chunks(tasks: Sequence[Any], cpus: int) -> Iterator[Sequence[Any]]:
    """Split the tasks into consecutive chunks that shrink towards the end, to even out the CPUs."""
    start = 0
    while left := len(tasks) - start:
        size = min(max(left // (BLOCKS_PER_CPU * cpus), 1), MOST_IN_A_BLOCK)
        yield tasks[start : (start := start + size)]


def _blocks_of(chunks: Sequence[Sequence[Any]]) -> Any:
    """Return a dataset with a block for each chunk of tasks.

    `from_arrow` would start a task for each block, only to measure it.
    """
    return ray.data.from_blocks([_pickled(*chunk) for chunk in chunks])


def _references(replies: Any) -> Generator[Any]:
    """Run a dataset, and yield references to its blocks without fetching them.

    Ray cancels the tasks that are left when the iterator is dropped.
    """
    for bundle in replies.iter_internal_ref_bundles():
        yield from bundle.block_refs


def _results(replies: Any) -> Iterator[Any]:
    """Run a dataset of replies, and yield their values.

    Closing the batches cancels the tasks that are left.
    """
    batches = replies.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=0)
    with _quiet_execution(), closing(iter(batches)) as blocks:
        for block in blocks:
            yield from (reply.unwrapped() for reply in _unpickled(block))


def _run(work: Callable[..., Any], shared: Any, block: pa.Table) -> pa.Table:
    """On a worker, turn a block of tasks into a block of replies."""
    return _pickled(*(reply_to(work, shared, task) for task in _unpickled(block)))


def _join(join: Callable[[Any, Any], Any], *blocks: pa.Table) -> pa.Table:
    """On a worker, join the replies in these blocks into one."""

    def joined() -> Any:
        return reduce(join, (reply.unwrapped() for block in blocks for reply in _unpickled(block)))

    return _pickled(reply_to(joined))


def _scatter(scatter: Callable[..., Any], shared: Any, block: pa.Table) -> Iterator[pa.Table]:
    """On a worker, yield each task's tables with their keys. An error travels under key 0."""
    for task in _unpickled(block):
        reply = reply_to(scatter, shared, task)
        tables = {0: reply.error} if reply.error else reply.value
        yield _pickled(*tables.values()).add_column(0, KEY, pa.array(list(tables), pa.int64()))


def _gather(gather: Callable[..., Any], shared: Any, group: pa.Table) -> pa.Table:
    """On a worker, pass the tables of one key to `gather`, unless an error is among them."""
    tables = _unpickled(group)
    error = next((table for table in tables if isinstance(table, Exception)), None)
    reply = Reply(error=error) if error else reply_to(gather, shared, group[KEY][0].as_py(), tables)
    return _pickled(reply)
