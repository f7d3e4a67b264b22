"""Recomputes an objective other than the radius."""

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem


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
        if problem.metric != "euclidean" or problem.locations is not None:
            return float((weights * distances**2).sum())
        total, masses = 0.0, np.bincount(labels, weights)[labels]
        for column in problem.points.T:
            offsets = column[counted] - column[centers][labels]  # small, wherever the points lie
            offsets -= np.bincount(labels, weights * offsets)[labels] / masses
            total += float((weights * offsets**2).sum())
    return total
