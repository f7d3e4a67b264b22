"""Measures a solution on the user's own numbers, which the solver may have scaled or rounded."""

import math
from dataclasses import replace

import numpy as np

from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.verification import objective_value, point_distances, verify_clustering
from distpriv.verification.measures import ruler_of

# If rounding has changed a figure by more than this share, the search could not see what mattered.
TOLERATED_LOSS = 1e-6


def measured(problem: Problem, solution: Solution) -> Solution:
    """The solution with its true figures, verified.

    Raises:
        InvalidInput: If the values lie too far apart for floating point to give those figures.
    """
    ruler = ruler_of(problem)
    distances, weights = point_distances(problem, solution, ruler), problem.point_weights
    served = (solution.labels >= 0) * (1.0 if weights is None else weights)
    mean = float((served / served.sum()) @ distances) if served.any() else None
    solution = replace(solution, mean_distance=mean, _point_weights=weights)
    radius = float(distances.max())
    if not abs(radius - solution.radius) <= ruler.tolerance(solution.radius):
        _check_loss(problem, "radius", solution.radius, radius)
        bound, factor = min(solution.lower_bound, radius), solution.factor
        holds = factor is not None and radius <= factor * bound
        solution = replace(
            solution, radius=radius, lower_bound=bound, factor=factor if holds else None
        )
    if solution._score is not None:
        value, (claimed, least) = (
            objective_value(problem, solution.labels, solution.centers, distances),
            solution._score,
        )
        if not abs(value - claimed) <= 2 * ruler.relative_error * claimed:
            noise = (
                ruler.absolute_error
                * served.sum()
                * (2 * radius if problem.objective == "squared" else 1)
            )
            if not abs(value - claimed) <= noise + (1e-15 * radius) ** 2 * served.sum():
                _check_loss(problem, problem.objective, claimed, value)
            solution = replace(solution, _score=(value, min(least, value)), factor=None)
    verify_clustering(problem, solution, ruler, distances)
    return solution


def _check_loss(problem: Problem, name: str, found: float, true: float) -> None:
    if math.isfinite(true) and abs(found - true) <= TOLERATED_LOSS * true:
        return
    is_graph = problem.metric == "graph"
    values = np.abs(problem.points.es["weight"] if is_graph else problem.points)
    values = values[(values > 0) & np.isfinite(values)]
    raise InvalidInput(
        f"The {'lengths' if is_graph else 'values'} range from {values.min():g} to {values.max():g}, "
        f"too widely for floating point: the {name} came out as {found:g} and is {true:g}. If a huge "
        f"value stands for {'a closed road, delete that edge' if is_graph else 'a gap, leave that row out'}; "
        "otherwise rescale the data."
    )
