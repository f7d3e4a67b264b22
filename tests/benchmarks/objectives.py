"""The typical point's distance at the least radius, and totals against published values."""

from pathlib import Path

import numpy as np
from harness import measured, report, timed, within
from mdav import information_loss
from public_data import (
    ADULT_COLUMNS,
    EARTH_KM,
    adult,
    airports,
    facility_instance,
    geonames,
    on_the_globe,
    plane_points,
    pmed_graph,
    published_values,
    zscores,
)
from quality import solved_case, summarise
from scipy.spatial.distance import cdist
from shapes import plane

DISTANCES = {"metric": "precomputed", "objective": "distance"}


def whole_clustering(data):
    """What the least radius leaves of the other clusters. adult is the reference job; GeoNames has
    200 clusters of 500 or more, and all the airports 20 of 50 or more, both by haversine."""

    def row(name, result, figure, targets):
        cells = {"Clusters": result.clusters, "Radius ÷ bound": result.ratio}
        report(name, cells | {"Seconds": result.seconds} | figure, targets)

    table = adult(data)
    points, job = zscores(table[ADULT_COLUMNS]), {"max_clusters": 20, "min_size": 1_000}
    for column in ("sex", "race"):
        result = timed(points, job | {"colors": table[column], "fair_tolerance": 0.1})
        loss = information_loss(points, result.labels)
        targets = {"20 clusters": result.clusters == 20, "loss 40": loss <= 40}
        row(f"adult, fair within 0.1 on {column}", result, {"Loss": loss}, targets)
    result = timed(geonames(data), {"metric": "haversine", "max_clusters": 200, "min_size": 500})
    targets = {"200 clusters": result.clusters == 200, "230 km": result.mean_distance <= 230}
    targets |= within(result.seconds, 120)
    row("GeoNames", result, {"Mean km": result.mean_distance}, targets)
    chords, job = cdist(*[on_the_globe(airports())] * 2), {"max_clusters": 20, "min_size": 50}
    placed = timed(airports(), job | {"metric": "haversine"})
    row("Airports", placed, {"Mean km": placed.mean_distance}, {})
    arcs = 2 * EARTH_KM * np.arcsin(chords / (2 * EARTH_KM))
    listed = timed(arcs, job | {"metric": "precomputed"})
    targets = {"3% more km": listed.mean_distance <= 1.03 * placed.mean_distance}
    row("Airports as a matrix", listed, {"Mean km": listed.mean_distance}, targets)


def k_median(data):
    """`objective="distance"`, against published optima."""

    def job(row):
        if row.file.startswith("pmed"):
            return pmed_graph(data / row.file), {"max_clusters": row.k, "objective": "distance"}
        points = plane_points(data / row.file)
        return np.floor(cdist(points, points)), DISTANCES | {"max_clusters": row.k}

    summarise("pmed, pcb3038", published_cases(published_values("k-median"), job), 0.1, 0.5, gap=2)


def facility_location(data):
    """`objective="distance"` with opening costs and no capacities, against published optima."""

    def job(row):
        _, opening, _, costs = facility_instance(data / row.file)
        return costs, DISTANCES | {"opening_cost": opening}

    rows = [row for row in published_values("facility-location") if "single" not in row.file]
    summarise("OR-Library", published_cases(rows, job), 0.1)


def equal_sizes(data):
    """`objective="squared"` with equal sizes, against the best known values. Most of those have
    three digits, so a difference under 0.2% may be rounding."""

    def job(row):
        points = np.loadtxt(data / row.file, delimiter=",")
        sizes = {"min_size": len(points) // row.k, "capacity": -(-len(points) // row.k)}
        return points, sizes | {"objective": "squared", "max_clusters": row.k}

    summarise(
        "UCI and others", published_cases(published_values("balanced-squared"), job), 0.5, 0.5
    )


def million_medians(data):
    """`objective="distance"`, with 100 clusters of 8,000 or more."""
    job = {"objective": "distance", "max_clusters": 100, "min_size": 8_000}
    result = measured(plane(10**6), job)
    targets = within(result.seconds, 60) | {"2 GiB": result.gib <= 2}
    report("1,000,000 plane points", result.cells, targets)


def published_cases(rows, job):
    cases = []
    for row in rows:
        k = None if np.isnan(row.k) else int(row.k)
        name = Path(row.file).stem + (f", k={k}" if k else "")
        rounding = 1e-5 * row.value  # published values are rounded
        cases.append(solved_case(name, *job(row._replace(k=k)), row.value, rounding))
    return cases
