"""The typical point's distance at the least radius, and totals against published values."""

import numpy as np
import pandas as pd
from datasets import (
    ADULT_COLUMNS,
    EARTH_KM,
    adult,
    facility_instance,
    on_the_globe,
    plane_points,
    pmed_graph,
    published_values,
    zscores,
)
from harness import measured, plane, report, timed
from mdav import information_loss
from scipy.spatial.distance import cdist

DISTANCES = {"metric": "precomputed", "objective": "distance"}


def whole_clustering(data):
    table = adult(data)
    points, job = zscores(table[ADULT_COLUMNS]), {"max_clusters": 20, "min_size": 1_000}
    for column in ("sex", "race"):
        result = timed(points, job | {"colors": table[column], "fair_tolerance": 0.1})
        loss = information_loss(points, result.labels)
        figures = f"{result}, {result.clusters} clusters, loss {loss:.1f}"
        report(f"adult, fair on {column}", figures, "20, 40", result.clusters == 20 and loss <= 40)
    places = pd.read_csv(data / "big/geonames_cities500.csv", usecols=["latitude", "longitude"])
    result = timed(places, {"metric": "haversine", "max_clusters": 200, "min_size": 500})
    figures = f"{result}, {result.clusters} clusters, mean {result.mean_distance:.1f} km"
    report("GeoNames", figures, "200, 230", result.clusters == 200 and result.mean_distance <= 230)
    airports = pd.read_csv(data / "tiny/us_airports.csv")[["latitude", "longitude"]]
    chords, job = cdist(*[on_the_globe(airports)] * 2), {"max_clusters": 20, "min_size": 50}
    arcs = 2 * EARTH_KM * np.arcsin(chords / (2 * EARTH_KM))
    listed = timed(arcs, job | {"metric": "precomputed"}).mean_distance
    placed = timed(airports, job | {"metric": "haversine"}).mean_distance
    figures = f"mean {listed:.1f} km, from coordinates {placed:.1f} km"
    report("airports as a matrix", figures, "3% more", listed <= 1.03 * placed)


def k_median(data):
    def job(row):
        if row.file.startswith("pmed"):
            return pmed_graph(data / row.file), {"max_clusters": row.k, "objective": "distance"}
        points = plane_points(data / row.file)
        return np.floor(cdist(points, points)), DISTANCES | {"max_clusters": row.k}

    against_published("k-median", published_values(data, "k-median"), job, 0.1, 0.5, gap=2)


def facility_location(data):
    def job(row):
        _, opening, _, costs = facility_instance(data / row.file)
        return costs, DISTANCES | {"opening_cost": opening}

    rows = [row for row in published_values(data, "facility-location") if "single" not in row.file]
    against_published("uncapacitated facility location", rows, job, 0.1)


def equal_sizes(data):
    def job(row):
        points = np.loadtxt(data / row.file, delimiter=",")
        sizes = {"min_size": len(points) // row.k, "capacity": -(-len(points) // row.k)}
        return points, sizes | {"objective": "squared", "max_clusters": row.k}

    rows = published_values(data, "balanced-squared")
    against_published("k-means with equal sizes", rows, job, 0.5, 0.5)


def million_medians(data):
    job = {"objective": "distance", "max_clusters": 100, "min_size": 8_000}
    result = measured(plane(10**6), job)
    gap = result.value / result.value_bound
    figures = f"{gap:.3f} x bound, {result.seconds:.1f} s, {result.gib:.2f} GiB"
    report("1,000,000 points", figures, "60 s, 2 GiB", result.seconds <= 60 and result.gib <= 2)


def against_published(name, rows, job, mean, worst=np.inf, gap=np.inf):
    """The targets are percentages: above the published value, and of a value above its bound."""
    above, gaps, sound = [], [], True
    for row in rows:
        result = timed(*job(row._replace(k=None if np.isnan(row.k) else int(row.k))))
        above.append(100 * (result.value / row.value - 1))
        gaps.append(100 * (result.value / result.value_bound - 1))
        sound &= result.value_bound <= row.value * (1 + 1e-5)  # published values are rounded
        figures = f"{above[-1]:+.3f}%, gap {gaps[-1]:.2f}%, {result.seconds:.1f} s"
        report(f"  {row.file}" + ("" if np.isnan(row.k) else f" k={row.k:g}"), figures)
    met = sound and np.mean(above) <= mean and max(above) <= worst and max(gaps) <= gap
    figures = f"mean {np.mean(above):+.3f}%, worst {max(above):+.3f}%, gap {max(gaps):.2f}%"
    report(name, figures, f"mean {mean}%, worst {worst}%, gap {gap}%, no false bound", met)


SUITES = [whole_clustering, k_median, facility_location, equal_sizes, million_medians]
