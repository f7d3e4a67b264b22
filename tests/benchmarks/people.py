"""Weights and mixes of rules: small proven optima, published demands, and the US census."""

import json

import numpy as np
import pandas as pd
from datasets import facility_instance, on_the_globe, published_values
from harness import measured, plane, report, timed
from objectives import DISTANCES, against_published
from scipy.spatial.distance import cdist

import distpriv


def mixed(data):
    cases = json.loads((data.parent / "cases/mixed.json").read_text())
    for method, mean, worst in [("auto", 1.02, 1.15), ("exact", 1 + 1e-6, 1 + 1e-6)]:
        ratios, sound, slowest = [], True, 0.0
        for case in cases:
            try:
                result = timed(case["points"], case["arguments"], {"method": method})
            except distpriv.Infeasible:
                sound &= case["optimum"] is None
                continue
            ratios.append(result.value / case["optimum"])
            sound &= result.value_bound <= case["optimum"] * (1 + 1e-6)
            slowest = max(slowest, result.seconds)
        _against_optima(f"{len(cases)} mixes, {method}", ratios, sound, slowest, mean, worst)


def small_tolerance(data):
    """Random cases of 20 to 40 points, against the optima that `exact` proves."""
    ratios, sound, slowest = [], True, 0.0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        points = rng.random((rng.integers(20, 41), 2))
        colors = (points[:, 0] + rng.normal(0, 0.2, len(points)) > 0.5).astype(int)
        sizes = {"max_clusters": int(rng.integers(2, 6)), "min_size": int(rng.integers(1, 6))}
        job = sizes | {"colors": colors, "fair_tolerance": rng.choice([0.05, 0.1, 0.3])}
        result, optimum = timed(points, job), timed(points, job, {"method": "exact"})
        ratios.append(result.radius / optimum.radius)
        sound &= result.bound <= optimum.radius == optimum.bound
        slowest = max(slowest, result.seconds)
    _against_optima("30 small cases with a tolerance", ratios, sound, slowest, 1.02, 1.15)


def demands(data):
    capacities = pd.read_csv(data / "pmedcap/instances.csv", index_col="file")["capacity"]

    def with_demands(row):
        table = pd.read_csv(data / row.file)
        distances, weights = cdist(*[table[["x", "y"]]] * 2), table["demand"].to_numpy()
        distances = np.floor(distances) if "floor" in row.distance else distances
        capacity = capacities[row.file.removeprefix("pmedcap/")]
        job = {"max_clusters": row.k, "capacity": capacity, "point_weights": weights}
        if row.problem == "capacitated-center":
            return distances, job | {"metric": "precomputed"}
        # The published sums count each point once, whatever its demand.
        return distances / weights[:, None], job | DISTANCES

    def single_source(row):
        capacity, opening, weights, costs = facility_instance(data / row.file)
        job = {"capacity": capacity, "opening_cost": opening, "point_weights": weights}
        return costs / weights[:, None], job | DISTANCES

    for problem in ("capacitated-center", "capacitated-median"):
        against_published(problem, published_values(data, problem), with_demands, 1)
    rows = [row for row in published_values(data, "facility-location") if "single" in row.file]
    against_published("single-source facility location", rows, single_source, 1)


def census(data):
    for name, size, most_km, seconds in [
        ("counties", 100_000, 24, np.inf),
        ("tracts", 20_001, 9, 60),
        ("block_groups", 20_001, np.inf, 180),
    ]:
        table = pd.read_csv(data / f"census/{name}.csv")
        places, people = table[["latitude", "longitude"]], table["population"].to_numpy()
        job = {"metric": "haversine", "point_weights": people, "min_size": size}
        result = measured(places, job)
        km = _root_mean_square(on_the_globe(places), people, result.labels)
        figures = f"{result}, {result.gib:.2f} GiB, {km:.2f} km per person"
        met = result.ratio == 1 and km <= most_km and result.seconds <= seconds and result.gib <= 2
        report(name, figures, f"optimal, {most_km} km, {seconds} s, 2 GiB", met)


def unit_weights(data):
    points, job = plane(20_000), {"max_clusters": 20, "min_size": 800}
    plain, weighted = timed(points, job), timed(points, job | {"point_weights": np.ones(20_000)})
    times = weighted.seconds / plain.seconds
    met = np.array_equal(plain.labels, weighted.labels) and times <= 1.2
    report("all weights 1", f"{times:.2f} x the time", "the same labels, 1.2 x", met)


def _root_mean_square(points, weights, labels):
    means = np.stack([np.bincount(labels, weights * axis) for axis in points.T], axis=1)
    means /= np.bincount(labels, weights)[:, None]
    return np.sqrt(np.average(((points - means[labels]) ** 2).sum(axis=1), weights=weights))


def _against_optima(name, ratios, sound, slowest, mean, worst):
    figures = f"value / optimum: mean {np.mean(ratios):.4f}, worst {max(ratios):.4f}"
    met = sound and np.mean(ratios) <= mean and max(ratios) <= worst
    target = f"mean {mean:g}, worst {worst:g}, no false proof"
    report(name, f"{figures}; slowest {slowest:.1f} s", target, met)


SUITES = [mixed, small_tolerance, demands, census, unit_weights]
