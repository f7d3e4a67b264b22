"""`link_islands`: joins the pieces of a map by borders where they are nearest."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.borders import border_matrix, distinct_pairs
from distpriv.model.errors import DistprivWarning, InvalidInput
from distpriv.model.strata import borders_within, rows_by_stratum

# Given some points and some others, returns each point's nearest other one and the gap between.
Nearest = Callable[[Ints, Ints], tuple[Ints, Floats]]
NORMS = {"euclidean": 2, "haversine": 2, "manhattan": 1, "chebyshev": np.inf}


def has_islands(borders: Ints, n_points: int, strata: Ints | None = None) -> bool:
    """Whether the borders, which join no two `strata`, are in more than one piece for each."""
    n_pieces = connected_components(border_matrix(borders, n_points), directed=False)[0]
    return bool(n_pieces > (1 if strata is None else strata.max() + 1))


def with_islands_linked(
    borders: Ints, n_points: int, nearest: Nearest, strata: Ints | None = None
) -> Ints:
    """Return the borders and the links that make one piece of them, with a note if there are any.

    Each piece is linked to the nearest other, where their points are closest. That repeats, as two
    islands may be nearest to each other (Borůvka's algorithm). Pieces at no finite distance from
    any other stay apart, and so do the `strata`, between which all borders are dropped.
    """
    borders = borders_within(borders, strata)
    given = len(borders)
    while links := _links_within_strata(borders, n_points, nearest, strata):
        borders = distinct_pairs(np.vstack([borders, links]), n_points)
    if added := len(borders) - given:
        warnings.warn(
            f"link_islands added {added:,} border(s), each from a piece of the map to the nearest "
            "other piece. A cluster may reach across them.",
            DistprivWarning,
            stacklevel=4,
        )
    return borders


def nearest_in(points: Any, metric: str, vertices: Ints | None, categorical: Any) -> Nearest:
    """Return the search for nearest points in a problem's checked points."""
    if metric == "graph":
        at = np.arange(points.vcount()) if vertices is None else vertices
        return partial(_nearest_by_path, points, at)
    if metric == "precomputed":
        if not isinstance(points, np.ndarray) or points.shape[0] != points.shape[1]:
            raise InvalidInput(
                "link_islands needs the distances between the points, but these are to locations. "
                "Add a pair to borders for each island instead."
            )
        return partial(_nearest_in_matrix, points)
    if metric == "gower":
        return partial(_nearest_by_gower, points, categorical)
    if metric == "haversine":
        north, east = np.radians(points).T
        ring = np.cos(north)
        points = np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])
    return partial(_nearest_by_norm, points, NORMS[metric])


def _links_within_strata(
    borders: Ints, n_points: int, nearest: Nearest, strata: Ints | None
) -> list[tuple[int, int]]:
    """Return one round of `_shortest_links` for each stratum, or for the whole map."""
    pieces = connected_components(border_matrix(borders, n_points), directed=False)[1]
    parts = [np.arange(n_points)] if strata is None else rows_by_stratum(strata).values()
    return [link for rows in parts for link in _shortest_links(rows, pieces[rows], nearest)]


def _shortest_links(rows: Ints, pieces: Ints, nearest: Nearest) -> list[tuple[int, int]]:
    """Return a link from each piece of these points but the largest to its nearest other piece.

    Two pieces differ in some bit of their numbers, so two searches for each bit find them all.
    """
    pieces = np.unique(pieces, return_inverse=True)[1]
    n_points, n_pieces = len(rows), pieces.max() + 1
    on_island = pieces != np.bincount(pieces).argmax()
    partners, distances = np.zeros(n_points, np.int64), np.full(n_points, np.inf)
    for bit in range(int(n_pieces - 1).bit_length()):
        has_bit = (pieces >> bit) % 2 == 1
        for side in (has_bit, ~has_bit):
            if len(some := np.flatnonzero(side & on_island)):
                found, lengths = nearest(rows[some], rows[~side])
                closer = lengths < distances[some]
                partners[some[closer]], distances[some[closer]] = found[closer], lengths[closer]
    order = np.lexsort((distances, pieces))
    shores = order[np.searchsorted(pieces[order], np.arange(n_pieces))]
    return [(int(rows[at]), int(partners[at])) for at in shores if distances[at] < np.inf]


def _nearest_by_norm(points: Floats, norm: float, some: Ints, others: Ints) -> tuple[Ints, Floats]:
    """Return the nearest of `others` to each of `some`, and a value that ranks as its distance."""
    scale = np.abs(points).max() or 1.0  # squares of huge coordinates would overflow
    distances, positions = KDTree(points[others] / scale).query(points[some] / scale, p=norm)
    return others[positions], distances


def _nearest_in_matrix(matrix: Floats, some: Ints, others: Ints) -> tuple[Ints, Floats]:
    """Return the nearest of `others` to each of `some` in a matrix, and its distance."""
    found = np.array([others[matrix[point, others].argmin()] for point in some])
    return found, matrix[some, found]


def _nearest_by_gower(
    points: Floats, categorical: Bools, some: Ints, others: Ints
) -> tuple[Ints, Floats]:
    """Return the nearest of `others` to each of `some` by Gower's sum, and that sum."""
    spans, rows = np.ptp(points, axis=0), points[others]
    spans[spans == 0] = 1.0
    found, distances = np.empty(len(some), np.int64), np.empty(len(some))
    for position, point in enumerate(points[some]):
        sums = np.where(categorical, rows != point, np.abs(rows - point) / spans).sum(axis=1)
        found[position], distances[position] = others[sums.argmin()], sums.min()
    return found, distances


def _nearest_by_path(graph: Any, vertices: Ints, some: Ints, others: Ints) -> tuple[Ints, Floats]:
    """Return the nearest of `others` to each of `some` along edges, and its distance."""
    size, ends = graph.vcount(), np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    weights = graph.es["weight"] if len(ends) else np.empty(0)
    lengths = csr_array((weights, (ends[:, 0], ends[:, 1])), (size, size))
    homes = np.unique(vertices[others])
    distances, _, sources = dijkstra(lengths, False, homes, True, min_only=True)
    sources[homes] = homes
    point_at = np.zeros(size, np.int64)
    point_at[vertices[others]] = others
    return point_at[np.maximum(sources[vertices[some]], 0)], distances[vertices[some]]
