"""What the labels of a clustering amount to: distances, colour tables and the objective."""

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.verification.contiguity import piece_counts
from distpriv.verification.rulers import (
    GowerRuler,
    MatrixRuler,
    NormRuler,
    PairRuler,
    Ruler,
    SphereRuler,
)


def ruler_of(problem: Problem) -> Ruler:
    """Return the ruler that measures in the problem's metric."""
    if problem.metric == "graph":
        from distpriv.verification.paths import GraphRuler

        return GraphRuler(problem)
    if problem.metric == "precomputed":
        return (PairRuler if isinstance(problem.points, PairTable) else MatrixRuler)(problem)
    if problem.metric == "gower":
        return GowerRuler(problem)
    return SphereRuler(problem) if problem.metric == "haversine" else NormRuler(problem)


def point_distances(problem: Problem, solution: Solution, ruler: Ruler | None = None) -> Floats:
    """Return each point's distance to its centre; 0 for an outlier."""
    labels, centers = np.asarray(solution.labels, np.int64), np.asarray(solution.centers, np.int64)
    return distances_to_centers(ruler or ruler_of(problem), labels, centers)


def distances_to_centers(ruler: Ruler, labels: Ints, centers: Ints) -> Floats:
    """Return each point's distance to the centre of its label; 0 for an outlier."""
    served, distances = np.flatnonzero(labels >= 0), np.zeros(len(labels))
    distances[served] = ruler.paired(served, centers[labels[served]])
    return distances


def disconnected_clusters(ruler: Ruler, labels: Ints) -> int | None:
    """Return how many clusters are in pieces; None without borders or a network."""
    if ruler.problem.borders is not None:
        return int(np.count_nonzero(piece_counts(ruler.problem.borders, labels) > 1))
    if ruler.problem.metric != "graph":
        return None
    from distpriv.verification.paths import GraphRuler

    assert isinstance(ruler, GraphRuler)
    return ruler.disconnected_clusters(labels)


def color_table(problem: Problem, labels: Ints, n_clusters: int) -> Floats:
    """Return how many points, or how much weight, of each colour each cluster has."""
    assert problem.colors is not None
    width = len(problem.color_names)
    cells = np.bincount(
        (labels + 1) * width + problem.colors, problem.point_weights, (n_clusters + 1) * width
    )
    return cells.astype(np.float64).reshape(-1, width)[1:]


def color_totals(problem: Problem) -> Floats:
    """Return how many points, or how much weight, each colour has in all."""
    return np.asarray(color_table(problem, np.zeros(problem.n_points, np.int64), 1)[0])


def worst_share(problem: Problem, solution: Solution) -> float | None:
    """Return the least min(s/r, r/s), for a colour's share s of a cluster and r of all points.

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


def runs_to_means(problem: Problem) -> bool:
    """Whether the objective measures to the clusters' means rather than to their centres."""
    is_euclidean = problem.metric == "euclidean" and problem.locations is None
    return problem.objective == "squared" and is_euclidean


def objective_value(problem: Problem, labels: Ints, centers: Ints, distances: Floats) -> float:
    """Return the value of an objective other than the radius.

    `distances` has each point's to its centre, and 0 for an outlier.
    """
    if problem.objective == "count":
        return len(centers)
    weights = np.ones(len(labels)) if problem.point_weights is None else problem.point_weights
    counted = np.flatnonzero((labels >= 0) & (weights > 0))
    weights, labels, distances = weights[counted], labels[counted], distances[counted]
    with np.errstate(over="ignore"):
        if problem.objective == "distance":
            fees = 0 if problem.opening_cost is None else problem.opening_cost[centers].sum()
            return float((weights * distances).sum() + fees)
        if not runs_to_means(problem):
            return float((weights * distances**2).sum())
        return _squares_about_means(problem.points, counted, labels, weights, len(centers))


def _squares_about_means(
    points: Floats, counted: Ints, labels: Ints, weights: Floats, n_clusters: int
) -> float:
    """Return the k-means cost of the `counted` points, which have these labels and weights."""
    total, masses = 0.0, np.bincount(labels, weights)[labels]
    # Offsets from a cluster's heaviest member are small, wherever the points lie.
    origins = np.zeros(n_clusters, np.int64)
    lightest_first = np.argsort(weights, kind="stable")
    origins[labels[lightest_first]] = counted[lightest_first]
    for column in points.T:
        offsets = column[counted] - column[origins][labels]
        offsets -= np.bincount(labels, weights * offsets)[labels] / masses
        total += float((weights * offsets**2).sum())
    return total
