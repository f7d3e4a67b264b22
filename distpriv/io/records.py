"""A solution as one record per point and one per centre, for the exports."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem, vertices_of
from distpriv.model.solution import Solution
from distpriv.verification import point_distances, verify_clustering


@dataclass(frozen=True, eq=False)
class Records:
    """A solution as the exports write it: facts of the run, and columns by name.

    Some columns exist only with their rule, in a network, or with ids.
    """

    run: dict[str, Any]
    points: dict[str, Any]
    centers: dict[str, Any]
    distances: Floats
    point_coordinates: Floats | None
    center_coordinates: Floats | None

    @classmethod
    def of(cls, problem: Problem, solution: Solution, rows: Ints | None = None) -> Self:
        """Verify a solution and return its records. `rows` are the points' numbers in the input.

        Raises VerificationFailed if the solution is not one of this problem.
        """
        verify_clustering(problem, solution)
        labels, opened = (np.asarray(x, np.int64) for x in (solution.labels, solution.centers))
        distances, radii = point_distances(problem, solution), np.zeros(len(opened))
        np.maximum.at(radii, labels[labels >= 0], distances[labels >= 0])
        rows = np.arange(len(labels)) if rows is None else np.asarray(rows, np.int64)
        points: dict[str, Any] = {"row": rows, "cluster": labels}
        centers: dict[str, Any] = {
            "cluster": np.arange(len(opened)),
            "location": location_numbers(problem, opened, rows),
            "size": np.bincount(labels[labels >= 0], minlength=len(opened)),
            "radius": radii,
        }
        if problem.point_weights is not None:
            points["point_weight"] = problem.point_weights
            centers["weight"] = np.bincount(labels + 1, problem.point_weights, len(opened) + 1)[1:]
        centers |= _location_columns(problem, opened)
        if problem.colors is not None:
            points["color"] = np.array(list(map(str, problem.color_names)), object)[problem.colors]
        _add_names(problem, opened, points, centers)
        coordinates = None, None
        if problem.metric not in ("graph", "precomputed", "gower"):
            sites = problem.points if problem.locations is None else problem.locations
            coordinates = problem.points, sites[opened]
        run = _run_facts(problem, solution, distances)
        return cls(run, points, centers, distances, *coordinates)


def location_numbers(problem: Problem, centers: Ints, rows: Ints) -> Ints:
    """Return the centres' numbers for output. One that is a point goes by its row in the input."""
    are_points = problem.locations is None and problem.metric != "precomputed"
    return rows[centers] if are_points else centers


def mean_distance(problem: Problem, labels: Ints, distances: Floats) -> float | None:
    """Return the mean distance from a served point to its centre, by weight.

    Solutions of format 1 do not hold it.
    """
    served = np.asarray(labels) >= 0
    weights = served * (1.0 if problem.point_weights is None else problem.point_weights)
    return float((weights / weights.sum())[served] @ distances[served]) if weights.any() else None


def _add_names(
    problem: Problem, opened: Ints, points: dict[str, Any], centers: dict[str, Any]
) -> None:
    """Add the columns "vertex" in a network, and "id" where the input has ids."""
    if problem.metric == "graph":
        from distpriv.model.graph_input import vertex_names

        names = np.array(vertex_names(problem.points), object)
        vertices, sites = vertices_of(problem)
        points["vertex"], centers["vertex"] = names[vertices], names[sites[opened]]
    if (given := problem.names) is not None and given.are_ids:
        points["id"] = given.of_points(np.arange(problem.n_points))
        if given.locations is not None:
            centers["id"] = given.of_locations(opened)


def _location_columns(problem: Problem, opened: Ints) -> dict[str, Any]:
    """Return the columns for the rules that differ by location, at the open ones."""
    columns = {}
    if np.ndim(problem.min_size):
        columns["min_size"] = problem.min_size[opened]
    if problem.fixed_centers is not None:
        columns["fixed"] = np.isin(opened, problem.fixed_centers).astype(np.int64)
    if problem.opening_cost is not None:
        columns["opening_cost"] = problem.opening_cost[opened]
    return columns


def _run_facts(problem: Problem, solution: Solution, distances: Floats) -> dict[str, Any]:
    """Return the facts about the run as a whole."""
    min_size = None if np.ndim(problem.min_size) else problem.min_size
    return {
        "radius": float(solution.radius),
        "lower_bound": float(solution.lower_bound),
        "factor": solution.factor,
        "metric": problem.metric,
        "method": solution.method,
        "min_size": min_size,
        "max_clusters": problem.max_clusters,
        "clusters": len(solution.centers),
        "outliers": int(np.count_nonzero(np.asarray(solution.labels) < 0)),
        "objective": problem.objective,
        "objective_value": float(solution.objective_value),
        "objective_bound": float(solution.objective_bound),
        "mean_distance": mean_distance(problem, solution.labels, distances),
        "min_weight": None if problem.point_weights is None else min_size,
        "min_colors": problem.min_colors,
        "max_radius": problem.max_radius,
        "disconnected_clusters": getattr(solution, "disconnected_clusters", None),
    }
