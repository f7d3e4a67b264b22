"""Passes over shards as Ray Data jobs, which Ray schedules, spills and retries."""

import logging
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import pyarrow as pa
import ray
import ray.data

from distpriv.cluster.actors import ATTEMPTS, Reply, reply_to
from distpriv.model.errors import InvalidInput
from distpriv.model.pool import Result, Shared, Task, WorkLost
from distpriv.shards.storage import locate

# A lost node takes all of its tasks with it, and their retries may land on the next one to go.
RETRIES = 2 * ATTEMPTS
KEY, CARGO = "key", "cargo"


class DataPool:
    """Each task is a block of a dataset. No CPU is held between passes."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers

    def map(
        self, work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Generator[Result]:
        with _own_context(in_order=True):
            replies = _blocks_of(tasks).map_batches(
                partial(_run, work, shared), batch_size=None, **self._options(len(tasks))
            )
        yield from _results(replies)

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
            parcels = _blocks_of(tasks).map_batches(
                partial(_scatter, scatter, shared), batch_size=None, **self._options(len(tasks))
            )
            groups = parcels.groupby(KEY, num_partitions=keys)
            replies = groups.map_groups(partial(_gather, gather, shared), **self._options(keys))
        yield from _results(replies)

    def _options(self, tasks: int) -> dict[str, Any]:
        at_once = ray.data.TaskPoolStrategy(size=self._workers and min(self._workers, tasks))
        return {"batch_format": "pyarrow", "compute": at_once, "max_retries": RETRIES}


def write_dataset(dataset: Any, columns: list[str] | None, folder: str, rows: int) -> None:
    """Files of so many rows, named in the dataset's order, however its blocks were cut."""
    system, path = locate(folder)
    with _running(), _own_context(in_order=True):
        names = dataset.columns() or []
        if missing := [name for name in columns or () if name not in names]:
            raise InvalidInput(f"The dataset has no column {missing[0]!r}. It has {names}.")
        chosen = dataset.select_columns(columns or names)
        # A dataset keeps the context that it was made under, and the caller's must not change.
        chosen = ray.data.Dataset.copy(chosen, _deep_copy=True)
        _configure(chosen.context, in_order=True)
        cut = chosen.repartition(target_num_rows_per_block=rows, strict=True)
        cut.write_parquet(path, filesystem=system)


def _configure(context: Any, in_order: bool) -> None:
    context.execution_options.preserve_order = in_order
    context.enable_progress_bars = context.print_on_execution_start = False
    # Half of the object store would be set aside by operator, leaving CPUs idle between tasks.
    context.op_resource_reservation_enabled = False


@contextmanager
def _own_context(in_order: bool) -> Iterator[None]:
    """For the datasets that are made meanwhile. The current context is the calling program's."""
    _configure(context := ray.data.DataContext.get_current().copy(), in_order)
    with ray.data.DataContext.current(context), warnings.catch_warnings():
        # `max_retries` has no named parameter yet, and without it Ray would retry for ever.
        warnings.filterwarnings("ignore", "`ray_remote_args` is deprecated")
        yield


@contextmanager
def _running() -> Iterator[None]:
    """Ray Data logs every step to the terminal."""
    log = logging.getLogger("ray.data")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    except ray.exceptions.RayError as error:
        raise WorkLost(
            "Ray gave up on a shard; if memory ran out, use fewer workers. Continue with --resume. "
            f"Ray says: {str(error).strip().splitlines()[-1][:300]}"
        ) from None
    finally:
        log.setLevel(level)


def _packed(*values: Any) -> pa.Array:
    return pa.array([pickle.dumps(value, 5) for value in values], pa.large_binary())


def _cargo(block: pa.Table) -> list[Any]:
    return [pickle.loads(cell.as_buffer()) for cell in block[CARGO]]


def _blocks_of(tasks: Sequence[Any]) -> Any:
    return ray.data.from_arrow([pa.table({CARGO: _packed(task)}) for task in tasks])


def _results(replies: Any) -> Iterator[Any]:
    """Closing the batches cancels the tasks that are left."""
    batches = replies.iter_batches(batch_size=None, batch_format="pyarrow", prefetch_batches=0)
    with _running(), closing(iter(batches)) as blocks:
        for block in blocks:
            yield from (reply.unwrapped() for reply in _cargo(block))


def _run(work: Callable[..., Any], shared: Any, block: pa.Table) -> pa.Table:
    return pa.table({CARGO: _packed(*(reply_to(work, shared, task) for task in _cargo(block)))})


def _scatter(scatter: Callable[..., Any], shared: Any, block: pa.Table) -> Iterator[pa.Table]:
    for task in _cargo(block):
        reply = reply_to(scatter, shared, task)
        parcels = {0: reply.error} if reply.error else reply.value
        yield pa.table({KEY: pa.array(parcels, pa.int64()), CARGO: _packed(*parcels.values())})


def _gather(gather: Callable[..., Any], shared: Any, group: pa.Table) -> pa.Table:
    parcels = _cargo(group)
    error = next((parcel for parcel in parcels if isinstance(parcel, Exception)), None)
    reply = (
        Reply(error=error) if error else reply_to(gather, shared, group[KEY][0].as_py(), parcels)
    )
    return pa.table({CARGO: _packed(reply)})
