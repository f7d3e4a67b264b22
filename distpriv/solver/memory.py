"""Estimates the memory of a search, and refuses one that would not fit in this machine's."""

from distpriv.io.limits import usable_memory
from distpriv.model.errors import InvalidInput
from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.search.settings import Settings

# What a search in one process holds at its peak, as measured: labels, trees and lists for each
# point, and copies of each coordinate.
BYTES_PER_POINT, BYTES_PER_COORDINATE = 330, 32
# Distances are held in both directions, and a cluster's load of a colour in two tables.
BYTES_PER_CELL, BYTES_PER_PAIR, BYTES_PER_EDGE, BYTES_PER_LOAD = 16, 24, 48, 16
# The driver and one worker divide that between them, and each further worker adds this share.
WORKER_SHARE = 0.55
GIB = 2**30
SHARD_IT = "Use --sharded (in Python, solve_dataset), which leaves the rows in their files"


def check_memory(problem: Problem, instance: Instance, settings: Settings) -> int:
    """How many workers fit beside this process. Raises InvalidInput if those asked for do not."""
    points, n = problem.points, problem.n_points
    if problem.metric == "graph":
        size = search_bytes(n, 0) + BYTES_PER_EDGE * points.ecount()
    elif isinstance(points, PairTable):
        size = search_bytes(n, 0) + BYTES_PER_PAIR * len(points.costs)
    elif problem.metric == "precomputed":
        size = search_bytes(n, 0) + BYTES_PER_CELL * points.size
    else:
        sites = 0 if problem.locations is None else problem.n_locations
        size = search_bytes(n + sites, points.shape[1])
    opens_few = instance.objective.counts_centers or instance.opening_costs is not None
    loads = 0 if opens_few else BYTES_PER_LOAD * instance.max_clusters * (instance.width - 1)
    if loads > size:
        advice = "Merge colours, or allow fewer clusters"
    elif problem.metric in ("graph", "precomputed", "gower") or problem.locations is not None:
        advice = "Use a larger machine, or solve parts of it"
    else:
        advice = SHARD_IT
    return workers_beside(int(size + loads), n, settings, advice)


def search_bytes(points: int, coordinates: int) -> int:
    """Return the peak memory of a search on so many points, with so many coordinates each."""
    return points * (BYTES_PER_POINT + BYTES_PER_COORDINATE * coordinates)


def workers_beside(size: int, points: int, settings: Settings, advice: str) -> int:
    """Return how many workers fit beside a search of `size` bytes; refuse if more are asked for."""
    workers, room = 0 if settings.address else settings.workers or 0, usable_memory()
    most = 1 + int((room - size) // max(WORKER_SHARE * size, 1)) if size <= room else -1
    if workers > most:
        needed = size * (1 + WORKER_SHARE * max(workers - 1, 0))
        raise refusal(f"A run on {points:,} points", needed, advice, most)
    return most


def refusal(what: str, needed: float, advice: str, workers: int) -> InvalidInput:
    """Return the error for work that needs too much memory. `workers` would fit; -1 if none."""
    fewer = f", or at most --workers {workers}" if workers >= 0 else ""
    return InvalidInput(
        f"{what} needs about {needed / GIB:,.1f} GiB of memory, and there are "
        f"{usable_memory() / GIB:,.1f} here. {advice}{fewer}."
    )
