"""The search beside that of an earlier release, which uses one core. Figures are ours ÷ its."""

import igraph
import numpy as np
import pandas as pd
from harness import for_each, options, report
from public_data import adult, reference_jobs
from release import figures_at
from scipy.spatial import Delaunay
from shapes import plane

RELEASE = "7ffdf29"


def engine_reference(data):
    """The reference jobs: as they are, with a capacity of 1.5 times the mean size, with 1% of
    outliers, and fair within 0.1."""
    ratios = []

    def row(name, job):
        ratios.append(_ratios(*_both(*job)))
        report(name, ratios[-1])

    for_each(dict(_reference_variants(data)), row)
    means = np.exp(np.log(pd.DataFrame(ratios)).mean()).to_dict()
    targets = {"0.6 of the time": means["Time"] <= 0.6, "radius +0.3%": means["Radius"] <= 1.003}
    targets |= {"loss +1%": means["Loss"] <= 1.01, "bound -1%": means["Bound"] >= 0.99}
    report("Geometric mean", means, targets)


def engine_large(data):
    """Uniform plane points, and a network on such points, in clusters of at least 0.8 times the
    mean size."""
    jobs = {
        "1,000,000 points, 50 clusters": (lambda: plane(10**6), 50, "normal", 0.4, 1.01),
        "1,000,000 points, 5,000 clusters": (lambda: plane(10**6), 5_000, "normal", 1, 0.93),
        "The same at high effort": (lambda: plane(10**6), 5_000, "high", 2, 0.93),
        "200,000 vertices, 50 clusters": (lambda: _streets(200_000), 50, "normal", 1 / 3, 1.01),
    }

    def row(name, job):
        make, clusters, effort, most_time, most_radius = job
        points = make()
        n = points.vcount() if isinstance(points, igraph.Graph) else len(points)
        rules = {"max_clusters": clusters, "min_size": int(0.8 * n / clusters)}
        ours, theirs = _both(points, rules, effort)
        ratios = _ratios(ours, theirs)
        targets = {
            f"{most_time:.2g} of the time": ratios["Time"] <= most_time,
            f"{most_radius} of the radius": ratios["Radius"] <= most_radius,
        }
        report(name, ratios | {"GiB": round(ours.gib, 2)}, targets)

    for_each(jobs, row)


def _both(points, rules, effort="normal"):
    settings = {"seed": options.seed, "effort": effort}
    return [figures_at(commit, points, rules, settings) for commit in (None, RELEASE)]


def _ratios(ours, theirs):
    ratios = {"Seconds": ours.seconds, "Time": ours.seconds / theirs.seconds}
    ratios |= {"Radius": ours.radius / theirs.radius, "Bound": ours.bound / theirs.bound}
    return ratios if ours.loss is None else ratios | {"Loss": ours.loss / theirs.loss}


def _reference_variants(data):
    colors = {
        "bank": pd.read_csv(data / "fair/bank.csv", sep=";")["marital"].to_numpy(),
        "adult": adult(data)["sex"].to_numpy(),
    }
    for name, job in reference_jobs(data).items():
        n, across = len(job.points), job.points[:, 0]
        # A map gets a colour that a quarter of one half has, and 55% of the other.
        made_up = np.random.default_rng(5).random(n) < 0.25 + 0.3 * (across > np.median(across))
        variants = {
            "": {},
            ", capacity": {"capacity": int(1.5 * n / job.max_clusters)},
            ", outliers": {"outliers": n // 100},
            ", fair": {"colors": colors.get(name, made_up.astype(int)), "fair_tolerance": 0.1},
        }
        for suffix, rules in variants.items():
            yield name + suffix, (job.points, job.sizes | rules)


def _streets(n):
    """The Delaunay graph of plane points, with edges up to 30% longer than straight lines."""
    points = plane(n)
    offsets, heads = Delaunay(points).vertex_neighbor_vertices
    edges = np.c_[np.arange(n).repeat(np.diff(offsets)), heads]
    edges = edges[edges[:, 0] < edges[:, 1]]
    graph = igraph.Graph(n, edges)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    graph.es["weight"] = lengths * np.random.default_rng(0).uniform(1, 1.3, len(edges))
    return graph
