"""Where passes over shards run: in this process, or on Ray Data."""

import tempfile
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Protocol

import pyarrow as pa
from pyarrow import feather

from distpriv.model.pool import InProcessPool, Pool, Result, Shared, Task


class ShardPool(Pool, Protocol):
    def regroup(
        self,
        scatter: Callable[[Shared, Task], dict[int, pa.Table]],
        gather: Callable[[Shared, int, list[pa.Table]], Result],
        shared: Shared,
        tasks: Sequence[Task],
        keys: int,
    ) -> Generator[Result]:
        """Tasks make tables for keys below `keys`; `gather` gets those of one key, in any order."""


class InProcessShardPool(InProcessPool):
    def regroup(
        self,
        scatter: Callable[[Shared, Task], dict[int, pa.Table]],
        gather: Callable[[Shared, int, list[pa.Table]], Result],
        shared: Shared,
        tasks: Sequence[Task],
        keys: int,
    ) -> Generator[Result]:
        """The tables wait in a private folder, as they need not fit in memory."""
        with tempfile.TemporaryDirectory(prefix="distpriv-") as folder:
            waiting: list[list[Path]] = [[] for _ in range(keys)]
            for index, task in enumerate(tasks):
                for key, table in scatter(shared, task).items():
                    waiting[key].append(path := Path(folder, f"{key}-{index}"))
                    feather.write_feather(table, path, compression="uncompressed")
            for key, paths in enumerate(waiting):
                if paths:
                    yield gather(shared, key, [feather.read_table(path) for path in paths])
