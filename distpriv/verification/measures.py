"""What a clustering's labels amount to."""

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.verification.rulers import (
    GowerRuler,
    MatrixRuler,
    NormRuler,
    PairRuler,
    Ruler,
    SphereRuler,
)


def ruler_of(problem: Problem) -> Ruler:
    if problem.metric == "graph":
        from distpriv.verification.paths import GraphRuler

        return GraphRuler(problem)
    if problem.metric == "precomputed":
        return (PairRuler if isinstance(problem.points, PairTable) else MatrixRuler)(problem)
    if problem.metric == "gower":
        return GowerRuler(problem)
    return SphereRuler(problem) if problem.metric == "haversine" else NormRuler(problem)


def point_distances(problem: Problem, solution: Solution, ruler: Ruler | None = None) -> Floats:
    """Each point's distance to its centre; 0 for an outlier."""
    labels, centers = np.asarray(solution.labels, np.int64), np.asarray(solution.centers, np.int64)
    return distances_to_centers(ruler or ruler_of(problem), labels, centers)


def distances_to_centers(ruler: Ruler, labels: Ints, centers: Ints) -> Floats:
    served, distances = np.flatnonzero(labels >= 0), np.zeros(len(labels))
    distances[served] = ruler.paired(served, centers[labels[served]])
    return distances


def disconnected_clusters(ruler: Ruler, labels: Ints) -> int | None:
    """How many clusters of a network are in pieces; None for other input."""
    if ruler.problem.metric != "graph":
        return None
    from distpriv.verification.paths import GraphRuler

    assert isinstance(ruler, GraphRuler)
    return ruler.disconnected_clusters(labels)


def color_table(problem: Problem, labels: Ints, n_clusters: int) -> Floats:
    """How many points, or how much weight, of each colour each cluster has."""
    assert problem.colors is not None
    width = len(problem.color_names)
    cells = np.bincount(
        (labels + 1) * width + problem.colors, problem.point_weights, (n_clusters + 1) * width
    )
    return cells.astype(np.float64).reshape(-1, width)[1:]


def color_totals(problem: Problem) -> Floats:
    return np.asarray(color_table(problem, np.zeros(problem.n_points, np.int64), 1)[0])


def worst_share(problem: Problem, solution: Solution) -> float | None:
    """The smallest min(s/r, r/s), for a colour's share s of a cluster and r of all points.

    It is 1 for exact fairness, 1 - δ at the ends of the range of `fair_tolerance=δ`, and 0 if a
    cluster lacks a colour. None without colours or clusters.
    """
    if problem.colors is None or not len(solution.centers):
        return None
    table = color_table(problem, np.asarray(solution.labels, np.int64), len(solution.centers))
    totals = color_totals(problem)
    actual, due = table * totals.sum(), np.outer(table.sum(1), totals)
    return float(
        (np.minimum(actual, due)[due > 0] / np.maximum(actual, due)[due > 0]).min(initial=1)
    )
