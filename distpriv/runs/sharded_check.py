"""Verifies a sharded run against its input, shard by shard."""

import json
import operator
from functools import reduce
from pathlib import Path

import numpy as np

from distpriv.cluster.pools import open_shard_pool
from distpriv.io.storage.listing import files_of
from distpriv.model.errors import InvalidInput, VerificationFailed
from distpriv.runs.check import compare_summary, compare_table
from distpriv.runs.directory import CENTERS, LABEL_PARTS, SUMMARY
from distpriv.runs.sharded_directory import COPY
from distpriv.runs.sharded_input import workers_for
from distpriv.runs.sharded_run import ShardedRun
from distpriv.shards.rows import Part, Reader
from distpriv.shards.source import Piece, Source
from distpriv.shards.storage import absolute, part_name, read_part
from distpriv.verification.sharded import Claim, ClusterSums


def verify_sharded_run(folder: Path) -> ShardedRun:
    """Recount a sharded run from its input and its labels, and return the run.

    Raises VerificationFailed, naming the violated constraint or else the changed file.
    """
    run, labels = ShardedRun.read(folder), absolute(str(folder / LABEL_PARTS))
    try:
        reader, parts, size = _shards_of(run, folder)
        if mismatched := files_of(labels).keys() ^ {part_name(labels, x.position) for x in parts}:
            raise VerificationFailed(f"{min(mismatched)} is missing, or is no part of this run.")
        with open_shard_pool(workers_for(None, None, size)) as pool:
            sums = reduce(
                operator.add, pool.map(_recount_shard, (reader, run.claim, labels), parts)
            )
        run.claim.verify(sums, run.solution.lower_bound, run.solution.objective_bound)
        for name in ("counts", "loads", "radii", "distances", "squares"):
            if not np.allclose(getattr(sums, name), getattr(run.sums, name), rtol=1e-12, atol=0):
                raise VerificationFailed(
                    f"The labels in {labels} meet the constraints, but are not those of this run."
                )
        compare_table(folder / CENTERS, run.centers_table())
        compare_summary(json.loads((folder / SUMMARY).read_bytes()), run.summary)
    except (InvalidInput, OSError, ValueError) as error:
        raise VerificationFailed(f"The run's files or its input are damaged. {error}") from None
    return run


def _shards_of(run: ShardedRun, folder: Path) -> tuple[Reader, list[Part], int]:
    """Reopen a run's input, and return its reader, its shards and its size in bytes."""
    stored = run.reading
    name = stored["source"] or absolute(str(folder / COPY))
    source, files = Source.open(name, stored["delimiter"])
    if len(names := list(files)) != len(stored["sizes"]):
        raise VerificationFailed(
            f"{name} has {len(files):,} files, and had {len(stored['sizes']):,}."
        )
    # The checksums of the shards would miss rows that were added after them.
    for file, size in zip(names, stored["sizes"], strict=True):
        if files[file] != size:
            raise VerificationFailed(f"{file} has changed since the run read it.")
    parts = [
        Part(position, tuple(Piece(names[place], *span) for place, *span in pieces), *rest)
        for position, pieces, *rest in stored["parts"]
    ]
    return Reader(source, **stored["reader"]), parts, sum(files.values())


def _recount_shard(shared: tuple[Reader, Claim, str], part: Part) -> ClusterSums:
    """Count one shard's rows into their clusters, by the labels on disk."""
    reader, claim, folder = shared
    rows, name = reader.rows(part), part_name(folder, part.position)
    table = read_part(name)
    if table.column_names != ["row", "cluster"]:
        raise VerificationFailed(f"The columns of {name} have been changed.")
    numbers, labels = (column.to_numpy() for column in table.columns)
    if labels.dtype.kind != "i" or not np.array_equal(numbers, rows.numbers):
        raise VerificationFailed(f"{name} does not give each row of its shard a cluster, in order.")
    return claim.sums_of(*rows, labels.astype(np.int64))[0]
