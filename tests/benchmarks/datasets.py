"""Readers for the public benchmark data. docs/benchmarks.md lists the files and their sources."""

from dataclasses import dataclass

import igraph
import numpy as np
import pandas as pd

EARTH_KM = 6371.0088
ADULT_COLUMNS = ["age", "final-weight", "education-num", "capital-gain", "hours-per-week"]


@dataclass(frozen=True)
class ReferenceJob:
    name: str
    points: np.ndarray
    max_clusters: int
    min_size: int
    best_seen: float


def zscores(table):
    values = np.asarray(table, dtype=float)
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)


def adult(data):
    return pd.read_csv(data / "fair/adult.csv", skipinitialspace=True)


def plane_points(path):
    """The `id x y` lines of a TSPLIB or capacitated file."""
    rows = [line.split() for line in path.read_text().splitlines()]
    return np.array([row[1:] for row in rows if len(row) == 3 and row[0].isdigit()], dtype=float)


def pmed_graph(path):
    """An OR-Library graph, in which the last of repeated edges counts."""
    (n, _, _), *edges = np.loadtxt(path, dtype=int).tolist()
    lengths = {(min(u, v) - 1, max(u, v) - 1): length for u, v, length in edges}
    return igraph.Graph(n, list(lengths), edge_attrs={"weight": list(lengths.values())})


def reference_jobs(data):
    bank = pd.read_csv(data / "fair/bank.csv", sep=";")[["age", "balance", "duration"]]
    airports = pd.read_csv(data / "tiny/us_airports.csv")
    mainland = airports.query("latitude > 24 and -125 < longitude < -66")
    return [
        ReferenceJob("bank", zscores(bank), 20, 150, 11.415),
        ReferenceJob("airports", mainland[["latitude", "longitude"]].to_numpy(), 30, 80, 4.659),
        ReferenceJob("adult", zscores(adult(data)[ADULT_COLUMNS]), 20, 1000, 8.838),
        ReferenceJob("usa13509", plane_points(data / "tsplib/usa13509.tsp") / 1e4, 50, 200, 5.146),
    ]


def published_optima(data, folder):
    optima = pd.read_csv(data / "optima.csv")
    return optima[optima["file"].str.startswith(folder)].itertuples()


def published_values(data, problem):
    return pd.read_csv(data / "published.csv").query("problem == @problem").itertuples()


def facility_instance(path):
    """Capacities, opening costs, demands, and the cost of serving each whole demand."""
    words = path.read_text().replace("capacity", "0").split()
    m, n, numbers = int(words[0]), int(words[1]), np.array(words[2:], dtype=float)
    sites, customers = numbers[: 2 * m].reshape(m, 2), numbers[2 * m :].reshape(n, m + 1)
    return sites[:, 0], sites[:, 1], customers[:, 0], customers[:, 1:]


def on_the_globe(degrees):
    """Latitudes and longitudes as points in space, in km."""
    latitude, longitude = np.radians(np.asarray(degrees)).T
    ring = np.cos(latitude)
    return EARTH_KM * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
