"""Recomputes an objective other than the radius."""

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem


def runs_to_means(problem: Problem) -> bool:
    """Whether the objective measures to the clusters' means rather than to their centres."""
    is_euclidean = problem.metric == "euclidean" and problem.locations is None
    return problem.objective == "squared" and is_euclidean


def objective_value(problem: Problem, labels: Ints, centers: Ints, distances: Floats) -> float:
    """`distances` has each point's to its centre, and 0 for an outlier."""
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
        total, masses = 0.0, np.bincount(labels, weights)[labels]
        # Offsets from a cluster's heaviest member are small, wherever the points lie.
        origins = np.zeros(len(centers), np.int64)
        lightest_first = np.argsort(weights, kind="stable")
        origins[labels[lightest_first]] = counted[lightest_first]
        for column in problem.points.T:
            offsets = column[counted] - column[origins][labels]
            offsets -= np.bincount(labels, weights * offsets)[labels] / masses
            total += float((weights * offsets**2).sum())
    return total
