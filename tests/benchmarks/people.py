"""Weights and mixes of rules: small proven optima, published demands, and the US census."""

import numpy as np
import pandas as pd
from harness import for_each, measured, report, timed, within
from objectives import DISTANCES, published_cases
from public_data import facility_instance, on_the_globe, published_values, small_cases
from quality import solved_case, summarise
from scipy.spatial.distance import cdist
from shapes import plane

import distpriv


def mixed(data):
    """Small mixes of weights, rules and objectives, against optima proven by an integer program.
    Four more cases have no clustering, and only they may be called infeasible."""
    for method, mean, worst in [("auto", 2, 15), ("exact", 1e-4, 1e-4)]:
        cases, sound = [], True
        for number, case in enumerate(small_cases("mixed")):
            name, optimum = f"{case['kind']} ({number})", case["optimum"]
            job, settings = (case["points"], case["arguments"]), {"method": method}
            try:
                if optimum is None:
                    timed(*job, settings)
                    sound = False
                else:
                    cases.append(solved_case(name, *job, optimum, 1e-6 * optimum, settings))
            except distpriv.Infeasible:
                sound &= optimum is None
        summarise(f"`{method}`", cases, mean, worst, sound=sound)


def small_tolerance(data):
    """Random cases of 20 to 40 points, against the optima that `method="exact"` proves."""
    cases, sound = [], True
    for number in range(30):
        rng = np.random.default_rng(number)
        points = rng.random((rng.integers(20, 41), 2))
        colors = (points[:, 0] + rng.normal(0, 0.2, len(points)) > 0.5).astype(int)
        sizes = {"max_clusters": int(rng.integers(2, 6)), "min_size": int(rng.integers(1, 6))}
        job = sizes | {"colors": colors, "fair_tolerance": rng.choice([0.05, 0.1, 0.3])}
        optimum = timed(points, job, {"method": "exact"})
        sound &= optimum.radius == optimum.bound
        cases.append(solved_case(f"case {number}", points, job, optimum.radius, 0))
    summarise("`fair_tolerance`", cases, 2, 15, sound=sound)


def demands(data):
    """Weighted points and capacities, against published values. Each point goes to one centre."""

    def with_demands(row):
        table = pd.read_csv(data / row.file)
        distances, weights = cdist(*[table[["x", "y"]]] * 2), table["demand"].to_numpy()
        distances = np.floor(distances) if "floor" in row.distance else distances
        job = {"max_clusters": row.k, "capacity": table["capacity"][0], "point_weights": weights}
        if row.problem == "capacitated-center":
            return distances, job | {"metric": "precomputed"}
        # The published sums count each point once, whatever its demand.
        return distances / weights[:, None], job | DISTANCES

    def single_source(row):
        capacity, opening, weights, costs = facility_instance(data / row.file)
        job = {"capacity": capacity, "opening_cost": opening, "point_weights": weights}
        return costs / weights[:, None], job | DISTANCES

    for name, problem in {"Centres": "capacitated-center", "Medians": "capacitated-median"}.items():
        summarise(name, published_cases(published_values(problem), with_demands), 1)
    rows = [row for row in published_values("facility-location") if "single" in row.file]
    summarise("Facility location", published_cases(rows, single_source), 1)


def census(data):
    """US areas, weighted by population, in any number of groups. The value is the radius in km.
    "Per person" is the root mean square distance to the group's mean, in km."""

    def row(name, job):
        file, size, most_km, seconds = job
        table = pd.read_csv(data / f"census/{file}.csv")
        places, people = table[["latitude", "longitude"]], table["population"].to_numpy()
        result = measured(
            places, {"metric": "haversine", "point_weights": people, "min_size": size}
        )
        km = _root_mean_square(on_the_globe(places), people, result.labels)
        targets = {"optimal": result.ratio == 1, "2 GiB": result.gib <= 2}
        targets |= {f"{most_km} km": km <= most_km} if most_km else {}
        targets |= within(result.seconds, seconds) if seconds else {}
        report(name, result.cells | {"Per person": km}, targets)

    jobs = {
        "3,221 counties, groups of 100,000": ("counties", 100_000, 24, None),
        "85,395 tracts, groups of 20,001": ("tracts", 20_001, 9, 60),
        "242,335 block groups, groups of 20,001": ("block_groups", 20_001, None, 180),
    }
    for_each(jobs, row)


def unit_weights(data):
    """20,000 plane points in 20 clusters of 800 or more."""
    points, job = plane(20_000), {"max_clusters": 20, "min_size": 800}
    plain = measured(points, job)
    weighted = measured(points, job | {"point_weights": np.ones(len(points))})
    times, same = weighted.seconds / plain.seconds, np.array_equal(plain.labels, weighted.labels)
    targets = {"the same labels": same, "time × 1.2": times <= 1.2}
    report("All weights 1", {"Time ÷ that without weights": times}, targets)


def _root_mean_square(points, weights, labels):
    means = np.stack([np.bincount(labels, weights * axis) for axis in points.T], axis=1)
    means /= np.bincount(labels, weights)[:, None]
    return np.sqrt(np.average(((points - means[labels]) ** 2).sum(axis=1), weights=weights))
