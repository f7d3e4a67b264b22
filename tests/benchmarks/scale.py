"""Time and memory on large inputs, for every kind of constraint."""

import igraph
import numpy as np
import pandas as pd
from datasets import ADULT_COLUMNS, adult, zscores
from harness import gaussian, measured, plane, report, timed


def large(data):
    job = {"max_clusters": 50, "min_size": 16_000}
    million = measured(plane(10**6), job)
    tenth = measured(plane(10**5), {**job, "min_size": 1_600})
    growth = million.seconds / tenth.seconds
    met = million.seconds <= 60 and million.gib <= 2 and million.ratio <= 1.25 and growth <= 15
    figures = f"{million}, {million.gib:.2f} GiB, {growth:.1f} x the time of a tenth"
    report("1,000,000 plane points", figures, "60 s, 2 GiB, 1.25 x bound, 15 x", met)
    _within("the same with 1,000 outliers", plane(10**6), {**job, "outliers": 1_000}, 120)
    places = pd.read_csv(data / "big/geonames_cities500.csv", usecols=["latitude", "longitude"])
    job = {"metric": "haversine", "max_clusters": 200, "min_size": 500}
    _within("GeoNames", places, job, 120)


def network(data):
    grid = igraph.Graph.Lattice([400, 250], circular=False)
    grid.es["weight"] = np.random.default_rng(3).uniform(1, 10, grid.ecount())
    _within("grid of 100,000 vertices", grid, {"max_clusters": 40, "min_size": 1_800}, 120, gib=2)


def constraints(data):
    table = adult(data)
    points, job = zscores(table[ADULT_COLUMNS]), {"max_clusters": 20, "min_size": 1_000}
    for name, more in {
        "capacity 2,000": {"capacity": 2_000},
        "fair_tolerance 0.1 on sex": {"colors": table["sex"], "fair_tolerance": 0.1},
        "fair_tolerance 0.1 on race": {"colors": table["race"], "fair_tolerance": 0.1},
        "400 of each sex": {"colors": table["sex"], "min_per_color": 400},
    }.items():
        _within(f"adult, {name}", points, job | more, 60)
    men, women = (np.flatnonzero(table["sex"] == sex) for sex in ("Male", "Female"))
    rows = np.sort(np.append(men[:20_000], women[:10_000]))
    fair = {"colors": table["sex"].to_numpy()[rows], "fair": True}
    _within("adult, exactly fair 2:1", points[rows], job | fair, 60)
    job = {"max_clusters": 10, "min_size": 1_150, "capacity": 4_600}
    _within("23,000 x 50, sizes 1,150 to 4,600", gaussian(23_000, 50), job, 20)


def paper(data):
    points = plane(500)
    for name, job in kinds(500, 10).items():
        if "fair_tolerance" in job:
            continue
        for locations in (None, gaussian(100, 2) / 4 + 0.5):
            sized = dict(job, locations=locations)
            if locations is not None and np.ndim(job.get("capacity")):
                sized["capacity"] = job["capacity"][: len(locations)]
            result = timed(points, sized, {"method": "paper"})
            label = f"{name}, {'k-center' if locations is None else 'k-supplier'}"
            met = result.seconds <= 120 and result.factor is not None
            report(label, f"{result}, factor {result.factor}", "120 s", met)


def growth(data):
    for name in kinds(500, 20):
        less, more = (measured(plane(n), kinds(n, 20)[name]) for n in (20_000, 200_000))
        times, memory = more.seconds / less.seconds, more.gib / less.gib
        figures = f"200,000 points: {more}; {times:.1f} x the time, {memory:.1f} x the memory"
        report(name, figures, "15 x, 12 x", times <= 15 and memory <= 12)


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


def _within(name, points, job, seconds, gib=np.inf):
    result = measured(points, job)
    target = f"{seconds} s" + (f", {gib} GiB" if gib < np.inf else "")
    met = result.seconds <= seconds and result.gib <= gib
    report(name, f"{result}, {result.gib:.2f} GiB, factor {result.factor}", target, met)


SUITES = [large, network, constraints, paper, growth]
