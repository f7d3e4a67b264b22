"""Shuffles a sharded release as a whole, while no process holds more than a block of it.

Each row is sent to a file at random, and each file is then shuffled. That makes every order of
the rows equally likely, and the files' lengths independent of it.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distpriv.anonymization.counting import members_of
from distpriv.io.tables.parts import RELEASE_MARK
from distpriv.shards.pool import ShardPool
from distpriv.shards.storage import fresh_folder, part_name, read_part, write_part


class _Target(NamedTuple):
    """Where the shuffled rows go, and in how many files."""

    folder: str
    files: int


def shuffle_parts(pool: ShardPool, source: str, folder: str, files: int) -> Generator[int]:
    """Write the rows of so many parts to as many in `folder`, and yield each one's length."""
    fresh_folder(folder)
    # The job's seed is public, so these come from the operating system and are never stored. They
    # are drawn here, as a task that is run again must draw alike, or rows would be lost or doubled.
    seeds = np.random.SeedSequence().spawn(files)
    tasks = [(part_name(source, index), seed) for index, seed in enumerate(seeds)]
    return pool.regroup(_scatter_at_random, _write_shuffled, _Target(folder, files), tasks, files)


def _scatter_at_random(
    target: _Target, task: tuple[str, np.random.SeedSequence]
) -> dict[int, pa.Table]:
    """Split one part's rows among the target's files at random."""
    name, seed = task
    table = read_part(name).combine_chunks()
    files = np.random.default_rng(seed).integers(target.files, size=len(table))
    return dict(enumerate(map(table.take, members_of(files, target.files))))


def _write_shuffled(target: _Target, index: int, tables: list[pa.Table]) -> int:
    """Write the rows for one file in a random order, and return their number."""
    table = pa.concat_tables(tables)
    table = table.take(np.random.default_rng().permutation(len(table)))
    write_part(part_name(target.folder, index), table.replace_schema_metadata(RELEASE_MARK))
    return len(table)
