"""A solution as one record per point and one per centre, for the exports."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.verification import point_distances, verify_clustering


@dataclass(frozen=True, eq=False)
class Records:
    """Columns by name. Only a network has the column "vertex", and only colours give "color"."""

    run: dict[str, Any]
    points: dict[str, Any]
    centers: dict[str, Any]
    distances: Floats
    point_coordinates: Floats | None
    center_coordinates: Floats | None

    @classmethod
    def of(cls, problem: Problem, solution: Solution, rows: Ints | None = None) -> Self:
        """`rows` are the points' numbers in the input.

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
        if problem.colors is not None:
            points["color"] = np.array(list(map(str, problem.color_names)), object)[problem.colors]
        if problem.metric == "graph":
            from distpriv.model.graph_input import vertex_names

            names = np.array(vertex_names(problem.points), object)
            vertices, sites = vertices_of(problem)
            points["vertex"], centers["vertex"] = names[vertices], names[sites[opened]]
        coordinates = None, None
        if problem.metric not in ("graph", "precomputed", "gower"):
            sites = problem.points if problem.locations is None else problem.locations
            coordinates = problem.points, sites[opened]
        return cls(_run(problem, solution), points, centers, distances, *coordinates)


def location_numbers(problem: Problem, centers: Ints, rows: Ints) -> Ints:
    """A location that is a point goes by its row in the input."""
    are_points = problem.locations is None and problem.metric != "precomputed"
    return rows[centers] if are_points else centers


def vertices_of(problem: Problem) -> tuple[Any, Any]:
    """In a network, the vertex of each point and of each location."""
    points = np.arange(problem.n_points) if problem.vertices is None else problem.vertices
    return points, points if problem.locations is None else problem.locations


def _run(problem: Problem, solution: Solution) -> dict[str, Any]:
    return {
        "radius": float(solution.radius),
        "lower_bound": float(solution.lower_bound),
        "factor": solution.factor,
        "metric": problem.metric,
        "method": solution.method,
        "min_size": problem.min_size,
        "max_clusters": problem.max_clusters,
        "clusters": len(solution.centers),
        "outliers": int(np.count_nonzero(np.asarray(solution.labels) < 0)),
    }
