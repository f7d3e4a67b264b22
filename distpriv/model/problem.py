"""A clustering problem: points, a distance and constraints, checked once."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from distpriv.model.arguments import (
    amount,
    amounts,
    as_counts,
    is_list,
    is_missing,
    is_number,
    location_indices,
    number_between,
    one_of,
    outlier_amount,
    true_or_false,
    whole_number,
)
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import DistprivWarning, InvalidInput, suggestion
from distpriv.model.point_input import (
    CheckedPoints,
    check_coordinates,
    check_matrix,
    check_network,
    comes_from,
    is_geo_frame,
)
from distpriv.model.spelling import JOINED_COLORS, first_spellings, label_key
from distpriv.model.strata import borders_within, stratum_codes
from distpriv.objectives import OBJECTIVES

if TYPE_CHECKING:
    from distpriv.model.names import Names

METRICS = ("euclidean", "manhattan", "chebyshev", "haversine", "precomputed", "gower")


class Problem:
    """Points to cluster, and the constraints that every cluster must meet.

    Args:
        points: An (n, d) array-like or DataFrame, a GeoDataFrame, a distance matrix, or a graph of
            igraph or NetworkX.
        point_weights: A number of 0 or more per point. Sizes, outliers and shares count weight.
        min_size: The fewest points that a cluster may have: one number, or one per location.
        max_clusters: The most clusters allowed; None for no limit.
        min_clusters: The fewest clusters allowed; with `max_clusters` equal to it, exactly so many.
        balance: 0.05 asks for exactly `max_clusters` clusters, each within 5% of an equal share of
            the weight of all points.
        outliers: How many points may be left out.
        capacity: The most points that a centre may serve: one number, or one per location.
        colors: One label per point, for the next four arguments.
        min_per_color: The fewest points of each colour in a cluster: a number or {colour: number}.
        min_colors: The fewest distinct colours in a cluster.
        fair: Whether every cluster must have exactly the colour ratios of the whole.
        fair_tolerance: δ; keeps a colour of overall share r within [(1-δ)·r, r/(1-δ)].
        strata: One label per point, or a table with a row for each; no cluster mixes two. Without
            `locations`, a centre is of its cluster's stratum.
        locations: Where centres may go: coordinates, or indices for a matrix or graph.
        fixed_centers: Indices of locations that must be open. They obey every rule.
        max_radius: No served point may be farther than this from its centre.
        objective: What to minimise: "radius", total "distance", total "squared" distance, or the
            "count" of clusters within `max_radius`.
        opening_cost: With "distance", what an open centre costs: one number, or one per location.
        metric: One of `METRICS`; by default "euclidean", or "haversine" for a GeoDataFrame in
            degrees. A graph's distance is the shortest path by its "weight", from the point.
        vertices: For a graph, the vertices that are points; by default all.
        connected: Whether every cluster must be in one piece, by `borders`. Outliers connect
            nothing, and without `locations` a centre lies in its own cluster.
        borders: Which points touch: pairs of indices, a sparse matrix, or a graph of igraph,
            NetworkX or libpysal; by default a network's edges, or the polygons of a GeoDataFrame
            that share a stretch of boundary. Without `connected`, they give
            `disconnected_clusters` and a preference for whole clusters.
        link_islands: Whether to join each piece of the borders to its nearest other piece.

    Raises:
        InvalidInput: If an argument cannot be used.

    >>> Problem([[0], [1], [8], [9]], min_size=2)
    Problem(4 points, metric='euclidean', min_size=2)
    """

    def __init__(
        self,
        points: Any,
        *,
        point_weights: Any = None,
        min_size: Any = 1,
        max_clusters: int | None = None,
        min_clusters: int | None = None,
        balance: float | None = None,
        outliers: float = 0,
        capacity: Any = None,
        colors: Any = None,
        min_per_color: float | Mapping[Any, float] | None = None,
        min_colors: int | None = None,
        fair: bool = False,
        fair_tolerance: float | None = None,
        strata: Any = None,
        locations: Any = None,
        fixed_centers: Any = None,
        max_radius: float | None = None,
        objective: str = "radius",
        opening_cost: Any = None,
        metric: str | None = None,
        vertices: Any = None,
        connected: bool = False,
        borders: Any = None,
        link_islands: bool = False,
    ) -> None:
        columns, given_points = None, points
        if is_geo_frame(points) or is_geo_frame(locations):
            from distpriv.model.geo_frames import frame_borders, frame_coordinates

            metric, columns, points, sites = frame_coordinates(points, locations, metric)
            locations = None if locations is None else sites
            borders = frame_borders(given_points) if borders is None else borders
        self.metric = _metric(points, "euclidean" if metric is None else metric)
        checked = _check_points(points, locations, vertices, self.metric)
        self.points = checked.points
        self.locations = checked.locations
        self.vertices = checked.vertices
        self.categorical = checked.categorical
        self.columns: tuple[str, ...] | None = columns or checked.columns
        self.names: Names | None = None  # where the input was a file that has some
        self.n_points = checked.n_points
        self.n_locations = checked.n_locations

        self._set_sizes(point_weights, min_size, max_clusters, outliers, capacity)
        self._set_counts(min_clusters, balance)
        self._set_colors(colors, min_per_color, min_colors, fair, fair_tolerance)
        self.stratum_names: tuple[Any, ...]
        self.strata: Ints | None
        self.stratum_names, self.strata = (
            ((), None) if strata is None else stratum_codes(strata, self.n_points)
        )

        self.fixed_centers = (
            None
            if fixed_centers is None
            else location_indices(fixed_centers, "fixed_centers", self.n_locations)
        )
        self.max_radius = (
            None
            if max_radius is None or (is_number(max_radius) and max_radius == math.inf)
            else number_between(max_radius, "max_radius", 0, math.inf)
        )
        self.objective = one_of(objective, "objective", tuple(OBJECTIVES))
        self.opening_cost: Floats | None = None
        if opening_cost is not None:
            costs = self._per_location(opening_cost, "opening_cost", True)
            self.opening_cost = np.full(self.n_locations, costs, np.float64)
        OBJECTIVES[self.objective].check(self)
        self._set_borders(connected, borders, link_islands, given_points)

    def _set_borders(self, connected: bool, borders: Any, link_islands: bool, points: Any) -> None:
        """Check and keep which points touch, as ascending pairs with the islands' links.

        A network's own borders are listed only if a rule needs them.
        """
        self.connected = true_or_false(connected, "connected")
        self.link_islands = true_or_false(link_islands, "link_islands")
        self.borders: Ints | None = None
        if borders is None and not (self.connected or self.link_islands):
            return
        from distpriv.model.borders import check_borders, network_borders
        from distpriv.model.islands import has_islands, nearest_in, with_islands_linked

        if borders is not None:
            self.borders = check_borders(borders, self.n_points, points)
        elif self.metric == "graph":
            self.borders = network_borders(self.points, self.vertices)
        if self.borders is None:
            raise _no_borders(self)
        if self.connected or self.link_islands:
            self.borders = borders_within(self.borders, self.strata)
        if self.link_islands and has_islands(self.borders, self.n_points, self.strata):
            nearest = nearest_in(self.points, self.metric, self.vertices, self.categorical)
            self.borders = with_islands_linked(self.borders, self.n_points, nearest, self.strata)

    def _set_sizes(
        self,
        point_weights: Any,
        min_size: Any,
        max_clusters: int | None,
        outliers: float,
        capacity: Any,
    ) -> None:
        """Check and keep the weights, and the limits on the size and number of clusters."""
        self.point_weights: Floats | None = None
        if weighted := point_weights is not None:
            self.point_weights = amounts(
                point_weights, "point_weights", self.n_points, "points", True
            )
        self.min_size = self._per_location(min_size, "min_size", weighted)
        self.max_clusters = (
            None if max_clusters is None else whole_number(max_clusters, "max_clusters", 1)
        )
        self.outliers = outlier_amount(outliers, weighted, self.n_points)
        self.capacity: Any = None
        if capacity is not None:
            room = np.full(self.n_locations, self._per_location(capacity, "capacity", weighted))
            self.capacity = room.astype(float) if weighted else as_counts(room)

    def _set_counts(self, min_clusters: int | None, balance: float | None) -> None:
        """Check and keep the rules that ask for a number of clusters."""
        self.min_clusters = (
            None if min_clusters is None else whole_number(min_clusters, "min_clusters", 1)
        )
        if self.min_clusters and self.min_clusters > (self.max_clusters or math.inf):
            raise InvalidInput(
                f"min_clusters={self.min_clusters} exceeds max_clusters={self.max_clusters}. "
                "For exactly so many clusters, give both the same value."
            )
        if balance is not None and is_number(balance) and 1 <= balance < 100:
            raise InvalidInput(
                f"balance must be below 1, not {balance!r}. It is a part of an equal share: "
                f"for {balance:g}%, give balance={balance / 100:g}."
            )
        self.balance = None if balance is None else number_between(balance, "balance", 0, 1)
        if self.balance is not None and self.max_clusters is None:
            raise InvalidInput("balance needs max_clusters: how many equal shares there are.")

    def _set_colors(
        self,
        colors: Any,
        min_per_color: Any,
        min_colors: int | None,
        fair: bool,
        fair_tolerance: float | None,
    ) -> None:
        """Check and keep the colours, and the rules about them."""
        self.fair = true_or_false(fair, "fair")
        self.fair_tolerance = (
            None
            if fair_tolerance is None
            else number_between(fair_tolerance, "fair_tolerance", 0, 1)
        )
        self.min_colors = None if min_colors is None else whole_number(min_colors, "min_colors", 1)
        _check_color_options(colors, min_per_color, self)
        self.color_names: tuple[Any, ...]
        self.colors: Ints | None
        self.color_names, self.colors = (
            ((), None) if colors is None else _color_codes(colors, self.n_points)
        )
        self.color_minimum = None if min_per_color is None else _color_minimums(min_per_color, self)

    def _per_location(self, value: Any, name: str, weighted: bool) -> Any:
        """Check an amount that is given once for all locations, or once for each."""
        if is_list(value):
            return amounts(value, name, self.n_locations, "locations", weighted)
        return amount(value, name, 1, weighted)

    def __repr__(self) -> str:
        names = ("metric", "min_size", "max_clusters", "outliers", "fair", "fair_tolerance")
        more = ("min_colors", "max_radius", "min_clusters", "balance")
        values = {name: getattr(self, name) for name in (*names, *more)}
        given = [f"{name}={x!r}" for name, x in values.items() if np.ndim(x) == 0 and x]
        if self.connected:
            given.append("connected=True")
        if not OBJECTIVES[self.objective].minimises_radius:
            given.append(f"objective={self.objective!r}")
        return f"Problem({self.n_points} points, {', '.join(given)})"


def vertices_of(problem: Problem) -> tuple[Ints, Ints]:
    """Return the vertex of each point and of each location, in a network."""
    points = np.arange(problem.n_points) if problem.vertices is None else problem.vertices
    return points, points if problem.locations is None else problem.locations


def centers_are_points(problem: Problem) -> bool:
    """Whether location i is point i. A matrix says so by symmetry and a diagonal of zeros."""
    if problem.locations is not None or problem.metric != "precomputed":
        return problem.locations is None
    matrix = problem.points
    is_symmetric = isinstance(matrix, np.ndarray) and np.array_equal(matrix, matrix.T)
    return is_symmetric and not matrix.diagonal().any()


def _no_borders(problem: Problem) -> InvalidInput:
    """Return the error for a rule that needs borders, where the input has none."""
    name = "connected" if problem.connected else "link_islands"
    if problem.metric == "graph":
        return InvalidInput(
            f"{name} needs borders, but so many points share a vertex that the network's cannot be "
            "listed. Give one point for each vertex, with point_weights."
        )
    return InvalidInput(
        f"{name} needs to know which points touch. Give borders, as pairs of points, or give the "
        "points as polygons or as a network."
    )


def _metric(points: Any, metric: str) -> str:
    """Return the checked name of the metric, which for a graph is "graph"."""
    if not (comes_from(points, "igraph") or comes_from(points, "networkx")):
        return one_of(metric, "metric", METRICS)
    if metric not in ("euclidean", "graph"):
        raise InvalidInput(f"A graph's distance is the shortest path; leave out metric={metric!r}.")
    return "graph"


def _check_points(points: Any, locations: Any, vertices: Any, metric: str) -> CheckedPoints:
    """Check the points and locations in the way that their metric calls for."""
    if metric == "graph":
        return check_network(points, locations, vertices)
    if vertices is not None:
        raise InvalidInput("vertices chooses the points of a graph; leave it out for other input.")
    if metric == "precomputed":
        return check_matrix(points, locations)
    return check_coordinates(points, locations, metric)


def _check_color_options(colors: Any, min_per_color: Any, problem: Problem) -> None:
    """Refuse a rule about colours without colours, and both kinds of fairness at once."""
    given = {
        "min_per_color": min_per_color is not None,
        "min_colors": problem.min_colors is not None,
        "fair": problem.fair,
        "fair_tolerance": problem.fair_tolerance is not None,
    }
    if colors is None and any(given.values()):
        name = next(name for name in given if given[name])
        raise InvalidInput(f"{name} needs colors: one label per point.")
    if problem.fair and problem.fair_tolerance is not None:
        raise InvalidInput("fair asks for exact ratios and fair_tolerance for a range; give one.")


def _color_codes(colors: Any, n_points: int) -> tuple[tuple[Any, ...], Ints]:
    """Return the distinct labels in order of first appearance, and each point's index into them.

    Texts that look the same are one label, or a stray space would count towards `min_colors`.
    """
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
        if is_missing(label) and not isinstance(label, str):
            raise InvalidInput(
                f"The colour of row {np.argmax(codes == code)} is missing. "
                "Give it a label of its own or leave the row out."
            )
    spellings = first_spellings(code_of).values()
    joined_code_of = {label: code for code, label in enumerate(dict.fromkeys(spellings))}
    if len(joined_code_of) < len(code_of):
        warnings.warn(JOINED_COLORS, DistprivWarning, stacklevel=4)
        codes = np.array([joined_code_of[label] for label in spellings], np.int64)[codes]
    return tuple(x.item() if isinstance(x, np.generic) else x for x in joined_code_of), codes


def _color_minimums(min_per_color: Any, problem: Problem) -> Any:
    """Return `min_per_color` as one checked minimum for each colour."""
    names, weighted = problem.color_names, problem.point_weights is not None
    if not isinstance(min_per_color, Mapping):
        min_per_color = dict.fromkeys(names, amount(min_per_color, "min_per_color", 0, weighted))
    minimums = np.zeros(len(names))
    code_of = {label_key(name): code for code, name in enumerate(names)}
    for name, minimum in min_per_color.items():
        if (code := code_of.get(label_key(name))) is None:
            raise InvalidInput(
                f"min_per_color names the colour {name!r}, which no point has. The colours are "
                f"{', '.join(map(repr, names[:10]))}{', ...' if len(names) > 10 else '.'}"
                + suggestion(name, (known for known in names if isinstance(known, str)))
            )
        asked = amount(minimum, f"min_per_color[{name!r}]", 0, weighted)
        minimums[code] = max(minimums[code], asked)
    return minimums if weighted else as_counts(minimums)
