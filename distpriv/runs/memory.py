"""Refuses a job that would not fit in this machine's memory, before it starts."""

from contextlib import suppress
from pathlib import Path

from distpriv.io.limits import usable_memory
from distpriv.model.errors import InvalidInput
from distpriv.model.pair_table import PairTable
from distpriv.model.pool import usable_cores
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.runs.job import Job
from distpriv.search.settings import Settings

# What a search in one process holds at its peak, as measured: labels, trees and lists for each
# point, and copies of each coordinate.
BYTES_PER_POINT, BYTES_PER_COORDINATE = 330, 32
# Distances are held in both directions, and a cluster's load of a colour in two tables.
BYTES_PER_CELL, BYTES_PER_PAIR, BYTES_PER_EDGE, BYTES_PER_LOAD = 16, 24, 48, 16
# The driver and one worker divide that between them, and each further worker adds this share.
WORKER_SHARE = 0.55
# A process of a sharded job holds this much for its libraries and a shard. A worker of a release
# holds up to so many times what the search of a block would, as it also shuffles.
SHARD_BYTES, BLOCK_COPIES = 300 * 2**20, 4
# Files are not looked into if they would fit with a coordinate in each of so few bytes.
DENSEST_COORDINATE = 2
GIB = 2**30
SHARD_IT = "Use --sharded (in Python, solve_dataset), which leaves the rows in their files"


def check_memory(problem: Problem, instance: Instance, settings: Settings) -> int:
    """How many workers fit beside this process. Raises InvalidInput if those asked for do not."""
    points, n = problem.points, problem.n_points
    if problem.metric == "graph":
        size = _search_bytes(n, 0) + BYTES_PER_EDGE * points.ecount()
    elif isinstance(points, PairTable):
        size = _search_bytes(n, 0) + BYTES_PER_PAIR * len(points.costs)
    elif problem.metric == "precomputed":
        size = _search_bytes(n, 0) + BYTES_PER_CELL * points.size
    else:
        sites = 0 if problem.locations is None else problem.n_locations
        size = _search_bytes(n + sites, points.shape[1])
    opens_few = instance.objective.counts_centers or instance.opening_costs is not None
    loads = 0 if opens_few else BYTES_PER_LOAD * instance.max_clusters * (instance.width - 1)
    if loads > size:
        advice = "Merge colours, or allow fewer clusters"
    elif problem.metric in ("graph", "precomputed", "gower") or problem.locations is not None:
        advice = "Use a larger machine, or solve parts of it"
    else:
        advice = SHARD_IT
    return _workers_beside(int(size + loads), n, settings, advice)


def check_input_fits(job: Job) -> None:
    """Judge large Parquet and CSV files by their footers and first lines, before they are read."""
    if job.query or job.edges or job.pairs or job.metric == "precomputed" or "://" in job.input:
        return
    points = coordinates = 0
    # What is wrong with the input, the reader says better; and it reads more than Arrow does.
    with suppress(InvalidInput, OSError, ValueError):
        path = Path(job.input)
        size = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
        if _search_bytes(size // DENSEST_COORDINATE, 1) > usable_memory():
            points, coordinates = _shape_of(job)
    _workers_beside(_search_bytes(points, coordinates), points, job.settings(), SHARD_IT)


def summary_workers(rows: int, columns: int, workers: int | None, is_local: bool) -> int | None:
    """The actors that search a summary, each of which holds it."""
    each = SHARD_BYTES + _search_bytes(rows, columns)
    what, advice = f"A summary of {rows:,} rows", "Allow fewer clusters, or use fewer columns"
    return _that_fit(each, workers, is_local, what, advice)


def block_workers(rows: int, columns: int, workers: int | None, is_local: bool) -> int | None:
    """The workers of a sharded release. On a cluster, their memory is not known here."""
    each = SHARD_BYTES + BLOCK_COPIES * _search_bytes(rows, columns)
    what, advice = f"A block of {rows:,} rows", "Lower min_size, or drop columns"
    return _that_fit(each, workers, True, what, advice) if is_local else workers


def _search_bytes(points: int, coordinates: int) -> int:
    return points * (BYTES_PER_POINT + BYTES_PER_COORDINATE * coordinates)


def _shape_of(job: Job) -> tuple[int, int]:
    from pyarrow import ArrowException

    from distpriv.shards.source import Source

    with suppress(ArrowException):
        source, files = Source.open(job.input, job.delimiter)
        return source.estimated_rows(files), len(job.columns or source.numbers)
    return 0, 0


def _workers_beside(size: int, points: int, settings: Settings, advice: str) -> int:
    workers, room = 0 if settings.address else settings.workers or 0, usable_memory()
    most = 1 + int((room - size) // max(WORKER_SHARE * size, 1)) if size <= room else -1
    if workers > most:
        needed = size * (1 + WORKER_SHARE * max(workers - 1, 0))
        raise _refusal(f"A run on {points:,} points", needed, advice, most)
    return most


def _that_fit(each: int, workers: int | None, is_local: bool, what: str, advice: str) -> int | None:
    """If their number is open, as many as fit."""
    asked, most = workers or 0 if is_local else 0, (usable_memory() - SHARD_BYTES) // each
    if max(asked, 1) > most:
        raise _refusal(what, SHARD_BYTES + each * max(asked, 1), advice, most or -1)
    return most if is_local and workers is None and most < usable_cores() else workers


def _refusal(what: str, needed: float, advice: str, workers: int) -> InvalidInput:
    fewer = f", or at most --workers {workers}" * (workers >= 0)
    return InvalidInput(
        f"{what} needs about {needed / GIB:,.1f} GiB of memory, and there are "
        f"{usable_memory() / GIB:,.1f} here. {advice}{fewer}."
    )
