"""Anonymises files that need not fit in memory into a folder of Parquet files."""

import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from distpriv import __version__
from distpriv.anonymization.audit import warn_of_proxy, warn_of_unique
from distpriv.anonymization.codes import note_averaged_codes
from distpriv.anonymization.recipe import Recipe, refuse_unfit_keys
from distpriv.anonymization.risk import warn_of_lone_groups
from distpriv.anonymization.roles import check_not_dropped
from distpriv.anonymization.sharded.block_release import (
    BlockFigures,
    BlockPlan,
    release_block,
    scatter,
)
from distpriv.anonymization.sharded.folder import ReleaseFolder
from distpriv.anonymization.sharded.shuffling import shuffle_parts
from distpriv.cluster.pools import open_shard_pool
from distpriv.cluster.session import is_local
from distpriv.columns.suspects import likely_categories_by_range
from distpriv.io.tables.header import looks_typed
from distpriv.model.arrays import SLACK, Floats
from distpriv.model.errors import Infeasible, InvalidInput, listed
from distpriv.runs.job import UNSCALED, Job
from distpriv.runs.memory import block_workers
from distpriv.runs.packing import digest_of
from distpriv.runs.sharded_input import (
    OnRound,
    open_source,
    progress_of,
    reader_for,
    refuse_other_fields,
    refuse_other_keys,
    workers_for,
)
from distpriv.runs.stored import DECISIVE
from distpriv.shards import storage
from distpriv.shards.blocks import Blocks
from distpriv.shards.rows import Reader
from distpriv.shards.source import Source
from distpriv.shards.survey import Shards, survey
from distpriv.shards.tuning import SIZES, Sizes
from distpriv.summary.passes import counted
from distpriv.summary.rows import Rows

# The fields of a recipe that a sharded release takes.
RECIPE_KEYS = ("aggregate", "decimals", "shuffle", "strata")
# With fewer groups in a block, too many would be shaped by its edges.
FEWEST_GROUPS = 50
# The lower bound looks at the farthest row of so many blocks, those with the widest groups. It
# takes fewer if their neighbours, which every shard sends back, would exceed the second number.
MOST_CANDIDATES, MOST_NEIGHBORS = 16, 2**20


def anonymize_shards(
    job: Job, recipe: Recipe, drop: tuple[str, ...], on_round: OnRound = None, sizes: Sizes = SIZES
) -> dict[str, Any]:
    """Write the release to the folder `job.out`, and return its summary."""
    start = time.perf_counter()
    folder = _checked_folder(job, recipe)
    source, files = _open_input(job, folder.out)
    min_size = int(job.min_size)
    reader = _release_reader(job, source, drop, recipe.strata)
    written = [name for name in source.names if name not in drop]
    source.require_common_types([*written, *filter(None, [recipe.strata])])
    pieces = source.cut(files, sizes.shard_rows(len(written)))
    scale = job.scale or ("none" if job.metric in UNSCALED else "zscore")
    block_rows = max(sizes.block_rows, FEWEST_GROUPS * min_size)
    progress = progress_of(on_round)
    workers = workers_for(job.workers, job.address, sum(files.values()))
    rows = min(block_rows, source.estimated_rows(files))
    workers = block_workers(rows, len(written), workers, is_local(job.address))
    with open_shard_pool(workers, job.address) as pool, ExitStack() as stack:
        shards = survey(reader, pieces, scale, pool, progress)
        _check_enough_rows(shards, min_size)
        partition = Blocks.of(shards, block_rows, min_size, job.seed)
        n, count = shards.totals.n, partition.number
        settings = replace(job.settings(), workers=0, address=None)
        plan = BlockPlan(shards.reader, partition, written, min_size, recipe, settings, folder)
        stack.enter_context(folder.begun(_fingerprint(job, shards, plan, sizes)))
        results = pool.regroup(scatter, release_block, plan, shards.parts, count)
        blocks = _widest_first(counted(results, "grouping", count, progress))
        _check_arrived((block.rows for block in blocks), n)
        bound = _lower_bound(shards, blocks, min_size)
        if recipe.shuffle:
            lengths = shuffle_parts(pool, folder.parts, folder.shuffled, count)
            _check_arrived(counted(lengths, "shuffling", count, progress), n)
        folder.finish(folder.shuffled if recipe.shuffle else folder.parts, count)
    summary = _summary(shards, plan, blocks, bound)
    summary.update(scale=scale, dropped_columns=list(drop))
    _warn_of_averaged_codes(shards, blocks)
    _warn_of_disclosure(summary, blocks, recipe)
    return summary | {"seconds": round(time.perf_counter() - start, 3), "version": __version__}


def _checked_folder(job: Job, recipe: Recipe) -> ReleaseFolder:
    """Refuse what a sharded release does not take, and return the folder that it may write."""
    refuse_unfit_keys(job)
    refuse_other_keys(job, ("resume",), "release")
    refuse_other_fields(recipe, RECIPE_KEYS, "release")
    assert job.out is not None
    folder = ReleaseFolder(job, storage.absolute(job.out))
    folder.check()
    return folder


def _open_input(job: Job, out: str) -> tuple[Source, dict[str, int]]:
    """Return the input and the sizes of its files, none of which may lie in `out`.

    A pattern may match an earlier release, with which each person would count twice in a group.
    """
    source, files = open_source(job, for_release=True)
    if own := next((file for file in files if storage.is_within(file, out)), None):
        raise InvalidInput(f"{own} is both in the input and in {job.out}. Keep the two apart.")
    return source, files


def _widest_first(blocks: Iterable[BlockFigures]) -> list[BlockFigures]:
    """Sort the blocks by falling radius, breaking ties so that the order of arrival is lost."""
    return sorted(blocks, key=lambda x: (-x.radius, *x.farthest, x.stratum, *x.errors))


def _warn_of_averaged_codes(shards: Shards, blocks: list[BlockFigures]) -> None:
    """Note the replaced columns whose numbers seem to name categories, without another pass."""
    totals = shards.totals
    fractional = {name for block in blocks for name in block.fractional}
    names = [
        name
        for name, low, high in zip(shards.reader.columns, totals.low, totals.high, strict=True)
        if name not in fractional and likely_categories_by_range(name, low, high, totals.n)
    ]
    note_averaged_codes(names, "name one in --strata, or drop --sharded and pass --categorical")


def _warn_of_disclosure(
    summary: dict[str, Any], blocks: list[BlockFigures], recipe: Recipe
) -> None:
    """Warn of untouched columns that give people away, and of groups of one."""
    warn_of_unique(summary["nearly_unique_columns"], "--drop", "--columns")
    for untouched, replaced in sorted({pair for block in blocks for pair in block.proxies}):
        warn_of_proxy(untouched, replaced, "--drop")
    warn_of_lone_groups(summary["smallest_cluster"], recipe.person)


def _release_reader(job: Job, source: Source, drop: tuple[str, ...], strata: str | None) -> Reader:
    """Return a reader of the columns to replace, with the strata as its colours.

    Without --columns, every column must be numbers or be dropped. One "?" makes text of a column of
    numbers, which must not go out untouched for that.
    """
    check_not_dropped(job.columns or (), "chosen", drop)
    source.require(unused := (*drop, *filter(None, [strata])))
    if source.delimiter and not job.columns and any(map(looks_typed, source.numbers)):
        raise InvalidInput(
            f"The first row of {source.first_file} may be a record, which would be published as "
            "the header. Give the files a header or, if it is one, name the --columns."
        )
    others = [name for name in source.names if name not in (*source.numbers, *unused)]
    if others and not job.columns:
        raise InvalidInput(
            f"Not stored as numbers: {listed(others)}. Remove such columns with --drop, or name "
            "those to replace with --columns; all others are released as they are."
        )
    if job.columns == (strata,):
        raise InvalidInput(
            f"--strata names {strata!r}, which is then not replaced. Choose other --columns."
        )
    # The members of a group agree in their stratum anyway.
    columns = tuple(name for name in job.columns or () if name != strata)
    reader = reader_for(replace(job, columns=columns or None), source, unused)
    return replace(reader, colors=strata, colors_are_strata=True)


def _check_enough_rows(shards: Shards, min_size: int) -> None:
    """Raise Infeasible if the data, or some stratum, has too few rows for one group."""
    short = [name for name, (rows, _) in shards.totals.by_color.items() if rows < min_size]
    if short and (strata := shards.reader.colors) is not None:
        raise Infeasible(
            f"A group needs {min_size:,} rows, but {strata!r} has strata that fall short: "
            f"{listed(short)}. Merge strata."
        )
    if short:
        raise Infeasible(
            f"A group needs at least {min_size:,} rows, but the data has only {shards.totals.n:,}."
        )


def _check_arrived(lengths: Iterable[int], rows: int) -> None:
    """Raise unless the written files, of these `lengths`, hold all the rows."""
    if (arrived := sum(lengths)) != rows:
        raise InvalidInput(f"{arrived:,} of {rows:,} rows arrived. Nothing is released.")


def _fingerprint(job: Job, shards: Shards, plan: BlockPlan, sizes: Sizes) -> dict[str, Any]:
    """Return what an interrupted release must share with the job that resumes it."""
    columns = [plan.written, plan.reader.columns, repr(sizes)]
    data = digest_of({"parts": [part.checksum for part in shards.parts], "columns": columns})
    keys = {key: getattr(job, key) for key in ("min_size", "metric", "scale", *DECISIVE)}
    return {"data": data, **{key: repr(x) for key, x in (keys | vars(plan.recipe)).items()}}


def _lower_bound(shards: Shards, blocks: list[BlockFigures], min_size: int) -> float:
    """Return a lower bound on the radius of any grouping of all the rows.

    A row's group lies within twice the radius of it, so half the distance to its `min_size`-th
    nearest row is a bound. A block's own bound would not hold.
    """
    count = max(min(MOST_CANDIDATES, MOST_NEIGHBORS // min_size), 1)
    candidates = [(block.farthest, block.stratum) for block in blocks[:count]]
    nearest = np.empty((len(candidates), 0))
    for own in shards.each("bounding", _nearest_distances, candidates, min_size):
        nearest = np.sort(np.hstack([nearest, own]), axis=1)[:, :min_size]
    return float(nearest[:, -1].max()) / 2 * (1 - SLACK)


def _nearest_distances(
    reader: Reader, rows: Rows, candidates: list[tuple[Floats, int]], count: int
) -> Floats:
    """Return the distances from each candidate to a shard's nearest rows of its stratum."""
    places, count, nearest = reader.places(rows.points), min(count, len(rows.numbers)), []
    for point, stratum in candidates:
        distances = reader.places(point[None]).distances(places)[0]
        distances[rows.colors != stratum] = np.inf
        nearest.append(np.partition(distances, count - 1)[:count].copy())
    return np.array(nearest)


def _summary(
    shards: Shards, plan: BlockPlan, blocks: list[BlockFigures], bound: float
) -> dict[str, Any]:
    """Add the blocks' figures up to the release's summary. The widest block comes first."""
    totals, columns, radius = shards.totals, plan.reader.columns, blocks[0].radius
    errors = np.sum([block.errors for block in blocks], axis=0)
    losses = errors[totals.varies] / totals.squares[totals.varies]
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
