"""Time and memory on large inputs, for every kind of constraint."""

from functools import partial

import igraph
import numpy as np
from harness import for_each, measured, report, timed, within
from public_data import ADULT_COLUMNS, adult, zscores
from release import MILLION_JOB
from shapes import gaussian, plane


def large(data):
    """Uniform plane points in 50 clusters, each of at least 1.6% of them."""
    tenth = measured(plane(10**5), MILLION_JOB | {"min_size": 1_600})
    report("100,000 points", tenth.cells)
    million = measured(plane(10**6), MILLION_JOB)
    targets = within(million.seconds, 60) | {
        "2 GiB": million.gib <= 2,
        "1.25 × bound": million.ratio <= 1.25,
        "15 × the time of a tenth": million.seconds <= 15 * tenth.seconds,
    }
    report("1,000,000 points", million.cells, targets)
    sparing = plane(10**6), MILLION_JOB | {"outliers": 1_000}
    for_each({"1,000,000 points, 1,000 outliers": sparing}, partial(in_time, 120))


def network(data):
    """A grid with random lengths from 1 to 10, in 40 clusters of 1,800 or more."""
    grid = igraph.Graph.Lattice([400, 250], circular=False)
    grid.es["weight"] = np.random.default_rng(3).uniform(1, 10, grid.ecount())
    result = measured(grid, {"max_clusters": 40, "min_size": 1_800})
    targets = within(result.seconds, 120) | {"2 GiB": result.gib <= 2}
    report("100,000 vertices", result.cells, targets)


def constraints(data):
    """The reference job adult with one more rule, and a job in many dimensions."""
    table = adult(data)
    points, job = zscores(table[ADULT_COLUMNS]), {"max_clusters": 20, "min_size": 1_000}
    rules = {
        "capacity 2,000": {"capacity": 2_000},
        "fair within 0.1 on sex": {"colors": table["sex"], "fair_tolerance": 0.1},
        "fair within 0.1 on race": {"colors": table["race"], "fair_tolerance": 0.1},
        "400 of each sex": {"colors": table["sex"], "min_per_color": 400},
    }
    jobs = {f"adult, {name}": (points, job | more) for name, more in rules.items()}
    men, women = (np.flatnonzero(table["sex"] == sex) for sex in ("Male", "Female"))
    rows = np.sort(np.append(men[:20_000], women[:10_000]))
    fair = {"colors": table["sex"].to_numpy()[rows], "fair": True}
    jobs["adult, a 2:1 sample, exactly fair"] = points[rows], job | fair
    for_each(jobs, partial(in_time, 60))
    wide = gaussian(23_000, 50), {"max_clusters": 10, "min_size": 1_150, "capacity": 4_600}
    for_each({"Gaussian 23,000 × 50, 10 clusters of 1,150 to 4,600": wide}, partial(in_time, 20))


def paper(data):
    """`method="paper"` on 500 plane points in 10 clusters. For k-supplier there are 100 sites."""

    def row(name, job):
        result = timed(plane(500), job, {"method": "paper"})
        cells = {"÷ bound": result.ratio, "Factor": str(result.factor), "Seconds": result.seconds}
        report(name, cells, within(result.seconds, 120) | {"a factor": result.factor is not None})

    jobs, sites = {}, gaussian(100, 2) / 4 + 0.5
    for name, job in kinds(500, 10).items():
        if "fair_tolerance" not in job:
            jobs[name], jobs[f"{name}, k-supplier"] = job, job | {"locations": sites}
            if np.ndim(job.get("capacity")):
                jobs[f"{name}, k-supplier"]["capacity"] = job["capacity"][: len(sites)]
    for_each(jobs, row)


def growth(data):
    """200,000 uniform plane points in 20 clusters, against 20,000. "Private" is a minimum size of
    0.8 of an equal share. Colours lean to one side."""

    def row(name, _):
        less, more = (measured(plane(n), kinds(n, 20)[name]) for n in (20_000, 200_000))
        times, memory = more.seconds / less.seconds, more.gib / less.gib
        targets = {"time × 15": times <= 15, "memory × 12": memory <= 12}
        report(name, more.cells | {"Time ×": times, "Memory ×": memory}, targets)

    for_each(kinds(500, 20), row)


def in_time(seconds, name, job):
    result = measured(*job)
    report(name, result.cells, within(result.seconds, seconds))


def kinds(n, k):
    """Every kind of constraint, for n points of the unit square. Colours lean to one side."""
    rng, share = np.random.default_rng(4), n // k
    colors = np.argsort(np.argsort(plane(n)[:, 0] + rng.normal(size=n))) < 2 * n // 5
    private = {"max_clusters": k, "min_size": share * 4 // 5}
    return {
        "private": private,
        "no cluster limit": {"min_size": 10},
        "outliers": private | {"outliers": n // 100},
        "uniform capacity": private | {"capacity": share * 6 // 5},
        "capacity per location": private | {"capacity": rng.integers(share, 2 * share, n)},
        "minimum per colour": private | {"colors": colors, "min_per_color": share // 4},
        "fair": {"max_clusters": k, "colors": colors, "fair": True},
        "private and fair": private | {"colors": colors, "fair": True},
        "private, fair, capacity": private
        | {"colors": colors, "fair": True, "capacity": 2 * share},
        "fair within 0.1": private | {"colors": colors, "fair_tolerance": 0.1},
    }
