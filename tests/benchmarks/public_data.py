"""Readers for the public benchmark data. sources.py says where each file comes from."""

import json
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import igraph
import numpy as np
import pandas as pd

KNOWN = Path(__file__).parent / "known"
EARTH_KM = 6371.0088
ADULT_COLUMNS = ["age", "final-weight", "education-num", "capital-gain", "hours-per-week"]


@dataclass(frozen=True)
class ReferenceJob:
    points: np.ndarray
    max_clusters: int
    min_size: int

    @property
    def sizes(self):
        return {"max_clusters": self.max_clusters, "min_size": self.min_size}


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


def airports():
    return pd.read_csv(files("distpriv") / "data/us_airports.csv")[["latitude", "longitude"]]


def geonames(data):
    return pd.read_csv(data / "big/geonames_cities500.csv", usecols=["latitude", "longitude"])


def reference_jobs(data):
    bank = pd.read_csv(data / "fair/bank.csv", sep=";")[["age", "balance", "duration"]]
    mainland = airports().query("latitude > 24 and -125 < longitude < -66")
    return {
        "bank": ReferenceJob(zscores(bank), 20, 150),
        "airports": ReferenceJob(mainland.to_numpy(), 30, 80),
        "adult": ReferenceJob(zscores(adult(data)[ADULT_COLUMNS]), 20, 1000),
        "usa13509": ReferenceJob(plane_points(data / "tsplib/usa13509.tsp") / 1e4, 50, 200),
    }


def small_cases(name):
    return json.loads((KNOWN / f"{name}.json").read_text())


def published_optima(folder):
    optima = pd.read_csv(KNOWN / "optima.csv")
    return optima[optima["file"].str.startswith(folder)].itertuples()


def published_values(problem):
    return pd.read_csv(KNOWN / "published.csv").query("problem == @problem").itertuples()


def published_losses():
    """By data set, group size and method. Where papers differ on a method, its lowest figure."""
    losses = pd.read_csv(KNOWN / "information_loss.csv")
    return losses.groupby(["dataset", "k", "method"])["il_percent"].min()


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
