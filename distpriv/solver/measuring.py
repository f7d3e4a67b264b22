"""Measures a solution on the user's own numbers, which the solver may have scaled or rounded."""

import math
from dataclasses import replace

import numpy as np

from distpriv.model.errors import InvalidInput
from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.objectives import OBJECTIVES
from distpriv.verification import objective_value, point_distances, verify_clustering
from distpriv.verification.measures import disconnected_clusters, ruler_of, runs_to_means
from distpriv.verification.rulers import Ruler

# If rounding has changed a figure by more than this share, the search could not see what mattered.
TOLERATED_LOSS = 1e-6


def measured(problem: Problem, solution: Solution) -> Solution:
    """Return the solution with its figures measured on the problem's own numbers, and verified.

    Raises:
        InvalidInput: If the values lie too far apart for floating point to give those figures.
    """
    ruler = ruler_of(problem)
    distances, weights = point_distances(problem, solution, ruler), problem.point_weights
    served = (solution.labels >= 0) * (1.0 if weights is None else weights)
    mean = float((served / served.sum()) @ distances) if served.any() else None
    solution = replace(solution, mean_distance=mean, _point_weights=weights)
    solution = _with_true_radius(ruler, solution, float(distances.max()))
    if not OBJECTIVES[problem.objective].minimises_radius:
        value = objective_value(problem, solution.labels, solution.centers, distances)
        solution = _with_true_value(ruler, solution, value)
    verify_clustering(problem, solution, ruler, distances)
    return replace(solution, disconnected_clusters=disconnected_clusters(ruler, solution.labels))


def _with_true_radius(ruler: Ruler, solution: Solution, radius: float) -> Solution:
    """Return the solution with the measured radius, and its factor only if that still holds."""
    if abs(radius - solution.radius) <= ruler.tolerance(solution.radius):
        return solution
    cap = ruler.problem.max_radius
    if _is_far_off(solution.radius, radius) or (cap is not None and radius > cap):
        raise _range_error(ruler.problem, "radius", solution.radius, radius)
    bound, factor = min(solution.lower_bound, radius), solution.factor
    holds = factor is not None and radius <= factor * bound
    return replace(solution, radius=radius, lower_bound=bound, factor=factor if holds else None)


def _with_true_value(ruler: Ruler, solution: Solution, value: float) -> Solution:
    """Return the solution with the measured value of its objective."""
    problem, claimed = ruler.problem, solution.objective_value
    if abs(value - claimed) <= 2 * ruler.relative_error * claimed:
        return solution
    objective = OBJECTIVES[problem.objective]
    squared = objective.sums_prices and objective.power == 2
    noise = ruler.absolute_error * solution.weights.sum() * (2 * solution.radius if squared else 1)
    # Squared distances to a rounded mean add up to more than those to the true one.
    by_rounded_means = runs_to_means(problem) and value < claimed
    if _is_far_off(claimed, value) and not (by_rounded_means or abs(value - claimed) <= noise):
        raise _range_error(problem, problem.objective, claimed, value)
    return replace(solution, _score=(value, min(solution.objective_bound, value)), factor=None)


def _is_far_off(found: float, true: float) -> bool:
    """Whether the solver's figure differs from the true one by more than `TOLERATED_LOSS`."""
    return not (math.isfinite(true) and abs(found - true) <= TOLERATED_LOSS * true)


def _range_error(problem: Problem, name: str, found: float, true: float) -> InvalidInput:
    """Return the error for data whose range of values has made the figure `name` wrong."""
    if problem.metric == "graph":
        noun, advice = "lengths", "a closed road, delete that edge"
        values = np.array(problem.points.es["weight"])
    else:
        noun, advice = "values", "a gap, leave that row out"
        is_listed = isinstance(problem.points, PairTable)
        values = problem.points.costs if is_listed else np.abs(problem.points).ravel()
        if problem.locations is not None and problem.metric != "precomputed":
            values = np.append(values, np.abs(problem.locations))
    values = values[(values > 0) & np.isfinite(values)]
    return InvalidInput(
        f"The {noun} range from {values.min():g} to {values.max():g}, too widely for floating "
        f"point: the {name} came out as {found:.10g} and is {true:.10g}. If a huge value stands "
        f"for {advice}; otherwise rescale the data."
    )
