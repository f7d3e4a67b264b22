"""Anonymises files that need not fit in memory into a folder of Parquet files."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from distpriv import __version__
from distpriv.anonymization.audit import warn_of_twin, warn_of_unique
from distpriv.anonymization.block_release import BlockFigures, BlockPlan, release_block, scatter
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.unfit_keys import refuse_unfit_keys
from distpriv.cluster.pools import open_shard_pool
from distpriv.io.notes import note
from distpriv.model.arrays import SLACK, Floats
from distpriv.model.errors import Infeasible, InvalidInput, listed
from distpriv.runs.job import UNSCALED, Job
from distpriv.runs.sharded_input import (
    OnRound,
    check_apart,
    progress_of,
    reader_for,
    refuse_other_keys,
    workers_for,
)
from distpriv.shards import storage
from distpriv.shards.blocks import Split, split_of
from distpriv.shards.rows import Reader, Rows
from distpriv.shards.source import Source
from distpriv.shards.summary import sample_of
from distpriv.shards.survey import Shards, counted, survey
from distpriv.shards.tuning import SIZES, Sizes

RECIPE_KEYS = ("aggregate", "decimals", "shuffle")
# Sampled rows in a block, which make the blocks equal to within about a tenth.
SAMPLED_PER_BLOCK = 200
# With fewer groups in a block, too many would be shaped by its edges.
FEWEST_GROUPS = 50
# The bound looks at the rows of the widest groups: so many, and at most so many neighbours in all.
SUSPECTS, MOST_NEIGHBORS = 16, 2**20
PART = re.compile(r"part-\d{6}\.parquet")


def anonymize_shards(
    job: Job, recipe: Recipe, drop: tuple[str, ...], on_round: OnRound = None, sizes: Sizes = SIZES
) -> dict[str, Any]:
    """Write the release to the folder `job.out`, and return its summary."""
    start = time.perf_counter()
    _refuse_other_options(job, recipe)
    assert job.out is not None
    out, min_size = storage.absolute(job.out), int(job.min_size)
    _check_output(job, out)
    source, files = Source.open(storage.absolute(job.input), job.delimiter)
    # A pattern may match an earlier release, with which each person would count twice in a group.
    if own := next((file for file in files if storage.is_within(file, out)), None):
        raise InvalidInput(f"{own} is both in the input and in {job.out}. Keep the two apart.")
    if both := [name for name in job.columns or () if name in drop]:
        raise InvalidInput(f"The column {both[0]!r} is both chosen and dropped. Name it once.")
    _check_choice(job, source, drop)
    reader = reader_for(job, source, drop)
    written = [name for name in source.names if name not in drop]
    pieces = source.cut(files, sizes.shard_rows(len(written)))
    scale = job.scale or ("none" if job.metric in UNSCALED else "zscore")
    workers, progress = (
        workers_for(job.workers, job.address, sum(files.values())),
        progress_of(on_round),
    )
    with open_shard_pool(workers, job.address) as pool, _staging(out) as staging:
        shards = survey(reader, pieces, scale, pool, progress)
        if (n := shards.totals.n) < min_size:
            raise Infeasible(
                f"A group needs at least {min_size:,} rows, but the data has only {n:,}."
            )
        split, count = _blocks(shards, min_size, sizes.block_rows, job.seed)
        settings = replace(job.settings(), workers=0, address=None)
        plan = BlockPlan(shards.reader, split, written, min_size, recipe, settings, staging)
        results = pool.regroup(scatter, release_block, plan, shards.parts, count)
        blocks = list(counted(results, "grouping", count, progress))
        blocks.sort(key=lambda block: (-block.radius, *block.farthest, *block.errors))
        if (released := sum(block.rows for block in blocks)) != n:
            raise InvalidInput(f"{released:,} of {n:,} rows arrived. Nothing is released.")
        bound = _lower_bound(shards, blocks, min_size)
        storage.check_parts(staging, count)
        _check_output(job, out)
        storage.replace_folder(staging, out)
    summary = _summary(shards, plan, blocks, bound)
    summary.update(scale=scale, dropped_columns=list(drop))
    warn_of_unique(summary["nearly_unique_columns"], "--drop", "--columns")
    for untouched, replaced in sorted({twin for block in blocks for twin in block.twins}):
        warn_of_twin(untouched, replaced, "--drop")
    if summary["smallest_cluster"] == 1:
        note("Some groups have one row, which is released as it was. Raise the minimum size.")
    return summary | {"seconds": round(time.perf_counter() - start, 3), "version": __version__}


def _refuse_other_options(job: Job, recipe: Recipe) -> None:
    refuse_unfit_keys(job)
    refuse_other_keys(job, (), "release")
    for field in fields(recipe):
        if field.name not in RECIPE_KEYS and getattr(recipe, field.name) != field.default:
            raise InvalidInput(
                f"A sharded release does not take {field.name}. Drop that, or --sharded."
            )


def _check_choice(job: Job, source: Source, drop: tuple[str, ...]) -> None:
    """One "?" makes text of a column of numbers, which must not go out untouched for that."""
    source.require(drop)
    others = [name for name in source.names if name not in (*source.numbers, *drop)]
    if others and not job.columns:
        raise InvalidInput(
            f"Not stored as numbers: {listed(others)}. Remove such columns with --drop, or name "
            "those to replace with --columns; all others are released as they are."
        )


def _check_output(job: Job, out: str) -> None:
    """Only what looks like an earlier release is ever replaced."""
    check_apart(job.input, out)
    if storage.is_within(job.input, out):
        raise InvalidInput(f"The release would replace {job.input}. Give --out another folder.")
    names = storage.entries_of(out)
    if names is None or not all(map(PART.fullmatch, names)):
        raise InvalidInput(f"{job.out} exists, and is no sharded release. Give --out a new folder.")
    if names and not job.overwrite:
        raise InvalidInput(f"{job.out} exists. Give --out another folder, or pass --overwrite.")


@contextmanager
def _staging(out: str) -> Iterator[str]:
    parent, _, name = out.rpartition("/")
    storage.fresh_folder(staging := f"{parent}/.{name}.unfinished")
    try:
        yield staging
    finally:
        with suppress(OSError):
            storage.remove_folder(staging)


def _blocks(shards: Shards, min_size: int, rows: int, seed: int) -> tuple[Split | int, int]:
    """The sample's rows are rows of the input, so every block has enough for a group."""
    n = shards.totals.n
    if (count := math.ceil(n / max(rows, FEWEST_GROUPS * min_size))) == 1:
        return 0, 1
    sample = sample_of(shards, count * max(SAMPLED_PER_BLOCK, 2 * min_size) / n, seed)
    count = max(min(count, len(sample.numbers) // min_size), 1)
    return split_of(sample, count), count


def _lower_bound(shards: Shards, blocks: list[BlockFigures], min_size: int) -> float:
    """A row's group lies within twice the radius of it. A block's own bound would not hold."""
    count = max(min(SUSPECTS, MOST_NEIGHBORS // min_size), 1)
    suspects = np.array([block.farthest for block in blocks[:count]])
    nearest = np.empty((len(suspects), 0))
    for own in shards.each("bounding", _nearest, suspects, min_size):
        nearest = np.sort(np.hstack([nearest, own]), axis=1)[:, :min_size]
    return float(nearest[:, -1].max()) / 2 * (1 - SLACK)


def _nearest(reader: Reader, rows: Rows, suspects: Floats, count: int) -> Floats:
    places, count = reader.places(rows.points), min(count, len(rows.numbers))
    tables = (reader.places(suspect[None]).distances(places)[0] for suspect in suspects)
    return np.array([np.partition(table, count - 1)[:count].copy() for table in tables])


def _summary(
    shards: Shards, plan: BlockPlan, blocks: list[BlockFigures], bound: float
) -> dict[str, Any]:
    totals, columns, radius = shards.totals, plan.reader.columns, blocks[0].radius
    varies = (totals.high > totals.low) & (totals.squares > 0)
    losses = np.sum([block.errors for block in blocks], axis=0)[varies] / totals.squares[varies]
    changes = np.max([block.largest_changes for block in blocks], axis=0)
    unique = {name for block in blocks for name in block.nearly_unique}
    return {
        "radius": radius,
        "lower_bound": bound,
        "ratio": radius / bound if bound else None if radius else 1.0,
        "points": totals.n,
        "clusters": sum(block.groups for block in blocks),
        "smallest_cluster": min(block.smallest for block in blocks),
        "largest_cluster": max(block.largest for block in blocks),
        "min_size": plan.min_size,
        "columns": list(columns),
        "metric": plan.reader.metric,
        **{name: getattr(plan.recipe, name) for name in RECIPE_KEYS},
        "rows_read": totals.n + shards.rows_left_out,
        "rows_left_out": shards.rows_left_out,
        "rows_released": totals.n,
        "rarest_combination": min(block.rarest for block in blocks),
        "information_loss": 100 * float(losses.mean()) if len(losses) else 0.0,
        "largest_change": dict(zip(columns, changes.tolist(), strict=True)),
        "untouched_columns": plan.untouched,
        "nearly_unique_columns": [name for name in plan.untouched if name in unique],
        "files": len(blocks),
    }
