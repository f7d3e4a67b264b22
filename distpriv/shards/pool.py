"""Where passes over shards run: in this process, or on Ray Data."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa
from pyarrow import feather

from distpriv.model.pool import InProcessPool, Pool, Result, Shared, Task

# So many results are joined at a time. One more level of joins then costs less than a task.
JOINED_AT_ONCE = 8


class ShardPool(Pool, Protocol):
    """A pool that can also join its tasks' results, and regroup their rows."""

    def fold(
        self,
        work: Callable[[Shared, Task], Result],
        join: Callable[[Result, Result], Result],
        shared: Shared,
        tasks: Sequence[Task],
        watch: Callable[[Generator[Any]], Iterable[Any]],
    ) -> Result:
        """The tasks' results, joined as `by_tree` does. `watch` passes on a token for each."""

    def regroup(
        self,
        scatter: Callable[[Shared, Task], dict[int, pa.Table]],
        gather: Callable[[Shared, int, list[pa.Table]], Result],
        shared: Shared,
        tasks: Sequence[Task],
        keys: int,
    ) -> Generator[Result]:
        """Shuffle tables by key, and yield the result of `gather` for each key that has any.

        Each task's `scatter` makes tables for keys below `keys`. `gather` gets them in any order.
        """


def by_tree(join: Callable[[list[Result]], Result], results: Iterable[Result]) -> Result:
    """Join the results, a few at a time, and return the one that is left.

    The tree depends on their number alone, as sums of weights depend on their order.
    """
    levels: defaultdict[int, list[Result]] = defaultdict(list)
    for result in results:
        height = 0
        levels[0].append(result)
        while len(levels[height]) == JOINED_AT_ONCE:
            levels[height + 1].append(join(levels.pop(height)))
            height += 1
    rest = [result for height in sorted(levels, reverse=True) for result in levels[height]]
    return join(rest) if len(rest) > 1 else rest[0]


class InProcessShardPool(InProcessPool):
    """The `ShardPool` that runs in this process."""

    def fold(
        self,
        work: Callable[[Shared, Task], Result],
        join: Callable[[Result, Result], Result],
        shared: Shared,
        tasks: Sequence[Task],
        watch: Callable[[Generator[Any]], Iterable[Any]],
    ) -> Result:
        results: Iterable[Result] = watch(self.map(work, shared, tasks))
        return by_tree(lambda some: reduce(join, some), results)

    def regroup(
        self,
        scatter: Callable[[Shared, Task], dict[int, pa.Table]],
        gather: Callable[[Shared, int, list[pa.Table]], Result],
        shared: Shared,
        tasks: Sequence[Task],
        keys: int,
    ) -> Generator[Result]:
        """Shuffle by way of a private folder, as the tables need not fit in memory."""
        with tempfile.TemporaryDirectory(prefix="distpriv-") as folder:
            waiting: list[list[Path]] = [[] for _ in range(keys)]
            for index, task in enumerate(tasks):
                for key, table in scatter(shared, task).items():
                    waiting[key].append(path := Path(folder, f"{key}-{index}"))
                    feather.write_feather(table, path, compression="uncompressed")
            for key, paths in enumerate(waiting):
                if paths:
                    yield gather(shared, key, [feather.read_table(path) for path in paths])
