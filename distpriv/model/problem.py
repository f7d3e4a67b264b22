"""A clustering problem: points, a distance and constraints, checked once."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from distpriv.model.arguments import LARGEST_COUNT, number_between, one_of, truth, whole_number
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, suggestion
from distpriv.model.point_input import (
    Geometry,
    coordinate_geometry,
    graph_geometry,
    matrix_geometry,
)

METRICS = ("euclidean", "manhattan", "chebyshev", "haversine", "precomputed", "gower")


class Problem:
    """Points to cluster, and the constraints that every cluster must meet.

    Args:
        points: An (n, d) array-like or DataFrame, a distance matrix, or an `igraph.Graph`.
        min_size: The fewest points that a cluster may have.
        max_clusters: The most clusters allowed; None for no limit.
        outliers: How many points may be left out.
        capacity: The most points that a centre may serve: one number, or one per location.
        colors: One label per point, for the next three arguments.
        min_per_color: The fewest points of each colour in a cluster: a number or {colour: number}.
        fair: Whether every cluster must have exactly the colour ratios of the whole.
        fair_tolerance: δ; keeps a colour of overall share r within [(1-δ)·r, r/(1-δ)].
        locations: Where centres may go: coordinates, or indices for a matrix or graph.
        metric: One of `METRICS`. A graph's distance is the shortest path by its "weight".
        vertices: For a graph, the vertices that are points; by default all.

    Raises:
        InvalidInput: If an argument cannot be used.

    >>> Problem([[0], [1], [8], [9]], min_size=2)
    Problem(4 points, metric='euclidean', min_size=2)
    """

    def __init__(
        self,
        points: Any,
        *,
        min_size: int = 1,
        max_clusters: int | None = None,
        outliers: int = 0,
        capacity: Any = None,
        colors: Any = None,
        min_per_color: int | Mapping[Any, int] | None = None,
        fair: bool = False,
        fair_tolerance: float | None = None,
        locations: Any = None,
        metric: str = "euclidean",
        vertices: Any = None,
    ) -> None:
        self.metric = _metric(points, metric)
        geometry = _geometry(points, locations, vertices, self.metric)
        self.points = geometry.points
        self.locations = geometry.locations
        self.vertices = geometry.vertices
        self.categorical = geometry.categorical
        self.columns = geometry.columns
        self.n_points = geometry.n_points
        self.n_locations = geometry.n_locations

        self.min_size = whole_number(min_size, "min_size", 1)
        self.max_clusters = (
            None if max_clusters is None else whole_number(max_clusters, "max_clusters", 1)
        )
        self.outliers = whole_number(outliers, "outliers", 0)
        self.capacity = None if capacity is None else _capacities(capacity, self.n_locations)

        self.fair = truth(fair, "fair")
        self.fair_tolerance = (
            None
            if fair_tolerance is None
            else number_between(fair_tolerance, "fair_tolerance", 0, 1)
        )
        _check_color_options(colors, min_per_color, self.fair, self.fair_tolerance)
        self.color_names: tuple[Any, ...]
        self.colors: Ints | None
        self.color_names, self.colors = (
            ((), None) if colors is None else _color_codes(colors, self.n_points)
        )
        self.color_minimum = (
            None if min_per_color is None else _color_minimums(min_per_color, self.color_names)
        )

    def __repr__(self) -> str:
        names = ("metric", "min_size", "max_clusters", "outliers", "fair", "fair_tolerance")
        given = [f"{name}={value!r}" for name in names if (value := getattr(self, name))]
        return f"Problem({self.n_points} points, {', '.join(given)})"


def _metric(points: Any, metric: str) -> str:
    igraph = sys.modules.get("igraph")  # whoever holds a graph has imported it
    if igraph is None or not isinstance(points, igraph.Graph):
        return one_of(metric, "metric", METRICS)
    if metric not in ("euclidean", "graph"):
        raise InvalidInput(f"A graph's distance is the shortest path; leave out metric={metric!r}.")
    return "graph"


def _geometry(points: Any, locations: Any, vertices: Any, metric: str) -> Geometry:
    if metric == "graph":
        return graph_geometry(points, locations, vertices)
    if vertices is not None:
        raise InvalidInput("vertices chooses the points of a graph; leave it out for other input.")
    if metric == "precomputed":
        return matrix_geometry(points, locations)
    return coordinate_geometry(points, locations, metric)


def _capacities(capacity: Any, n_locations: int) -> Ints:
    if isinstance(capacity, str) or not np.iterable(capacity):
        uniform = min(whole_number(capacity, "capacity", 1), LARGEST_COUNT)
        return np.full(n_locations, uniform, dtype=np.int64)
    values = [] if isinstance(capacity, Mapping | set) else list(capacity)
    if len(values) != n_locations:
        raise InvalidInput(
            f"capacity must be one number, or a list of one for each of the {n_locations} "
            f"locations; got a {type(capacity).__name__} of {len(list(capacity))}."
        )
    checked = (whole_number(value, f"capacity[{i}]", 0) for i, value in enumerate(values))
    return np.array([min(value, LARGEST_COUNT) for value in checked], dtype=np.int64)


def _check_color_options(
    colors: Any, min_per_color: Any, fair: bool, fair_tolerance: float | None
) -> None:
    given = {
        "min_per_color": min_per_color is not None,
        "fair": fair,
        "fair_tolerance": fair_tolerance is not None,
    }
    if colors is None and any(given.values()):
        name = next(name for name in given if given[name])
        raise InvalidInput(f"{name} needs colors: one label per point.")
    if fair and fair_tolerance is not None:
        raise InvalidInput("fair asks for exact ratios and fair_tolerance for a range; give one.")


def _color_codes(colors: Any, n_points: int) -> tuple[tuple[Any, ...], Ints]:
    """Return the distinct labels in order of first appearance, and each point's index into them."""
    if isinstance(colors, str | Mapping | set) or not np.iterable(colors):
        raise InvalidInput(f"colors must be a list of one label per point, not {colors!r:.60}.")
    labels = colors.tolist() if hasattr(colors, "tolist") else list(colors)
    if len(labels) != n_points:
        raise InvalidInput(f"colors has {len(labels)} labels for {n_points} points; give one each.")
    code_of: dict[Any, int] = {}
    try:
        codes = np.array([code_of.setdefault(x, len(code_of)) for x in labels], dtype=np.int64)
    except TypeError:
        raise InvalidInput("Each of colors must be one label, such as a word or number.") from None
    for label, code in code_of.items():
        if label is None or (not isinstance(label, str) and str(label) in ("nan", "<NA>", "NaT")):
            raise InvalidInput(
                f"The colour of row {np.argmax(codes == code)} is missing. "
                "Give it a label of its own or leave the row out."
            )
    return tuple(x.item() if isinstance(x, np.generic) else x for x in code_of), codes


def _color_minimums(min_per_color: Any, names: tuple[Any, ...]) -> Ints:
    if not isinstance(min_per_color, Mapping):
        min_per_color = dict.fromkeys(names, whole_number(min_per_color, "min_per_color", 0))
    minimums = np.zeros(len(names), dtype=np.int64)
    code_of = {name: code for code, name in enumerate(names)}
    for name, minimum in min_per_color.items():
        if name not in code_of:
            raise InvalidInput(
                f"min_per_color names the colour {name!r}, which no point has. The colours are "
                f"{', '.join(map(repr, names[:10]))}{', ...' if len(names) > 10 else '.'}"
                + suggestion(name, (known for known in names if isinstance(known, str)))
            )
        checked = whole_number(minimum, f"min_per_color[{name!r}]", 0)
        minimums[code_of[name]] = min(checked, LARGEST_COUNT)
    return minimums
