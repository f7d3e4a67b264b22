"""Turns the borders that a user hands over, or a network's edges, into checked pairs of points."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import dijkstra

from distpriv.model.arguments import is_list
from distpriv.model.arrays import Ints, distinct
from distpriv.model.errors import InvalidInput
from distpriv.model.point_input import comes_from

# Many points at one vertex all border on each other. More pairs than these take gigabytes.
MOST_PAIRS = 30_000_000


def check_borders(borders: Any, n_points: int, points: Any = None) -> Ints:
    """Return the pairs of points that touch, as `distinct_pairs` gives them.

    `borders` are pairs of indices, a sparse matrix, or a graph of igraph, NetworkX or libpysal.
    The index of `points`, if that is a data frame, may name the nodes of a NetworkX graph.
    """
    if type(borders).__module__.startswith("libpysal"):
        borders = borders.sparse
    if issparse(borders):
        if borders.shape != (n_points, n_points):
            raise InvalidInput(
                f"borders is a matrix of shape {borders.shape}, but there are {n_points} points. "
                "Give it a row and a column for each, in their order."
            )
        pairs = np.column_stack(borders.nonzero())
    elif comes_from(borders, "igraph"):
        if borders.vcount() != n_points:
            raise InvalidInput(
                f"borders is a graph of {borders.vcount()} vertices, but there are {n_points} "
                "points. Give it a vertex for each, in their order."
            )
        pairs = np.array(borders.get_edgelist(), np.int64)
    elif comes_from(borders, "networkx"):
        pairs = _networkx_pairs(borders, n_points, points)
    else:
        pairs = _listed_pairs(borders, n_points)
    return distinct_pairs(pairs, n_points)


def distinct_pairs(pairs: Any, n_points: int) -> Ints:
    """Return each pair of two points once, the lower first, in an ascending read-only table."""
    ends = np.asarray(pairs, np.int64).reshape(-1, 2)
    low, high = ends.min(axis=1), ends.max(axis=1)
    table = np.column_stack(np.divmod(distinct((low * n_points + high)[low < high]), n_points))
    table.setflags(write=False)
    return table


def border_matrix(pairs: Ints, n_points: int) -> csr_array:
    """Return the symmetric matrix that is true where two points touch."""
    ends = pairs.ravel(), pairs[:, ::-1].ravel()
    return csr_array((np.ones(pairs.size, bool), ends), (n_points, n_points))


def network_borders(graph: Any, vertices: Ints | None) -> Ints | None:
    """Return the pairs of points that an edge joins, either way; None if they are too many.

    A vertex without a point belongs to the nearest that has one, and points at one vertex touch.
    """
    size, ends = graph.vcount(), np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    if vertices is None:
        return distinct_pairs(ends, size)
    held = np.bincount(vertices, minlength=size)
    homes = np.flatnonzero(held)
    if len(homes) < size and len(ends):
        lengths = csr_array((graph.es["weight"], (ends[:, 0], ends[:, 1])), (size, size))
        owners = dijkstra(lengths, False, homes, True, min_only=True)[2].astype(np.int64)
        owners[homes] = homes
        ends = owners[ends]
        ends = ends[ends[:, 0] >= 0]  # a piece of the network may have no point at all
    beside = border_matrix(np.vstack([ends, np.column_stack([homes, homes])]), size)
    if held @ (beside @ held) > MOST_PAIRS:
        return None
    n_points = len(vertices)
    at = csr_array((np.ones(n_points, bool), (np.arange(n_points), vertices)), (n_points, size))
    return distinct_pairs(np.column_stack((at @ beside @ at.T).nonzero()), n_points)


def _listed_pairs(borders: Any, n_points: int) -> Ints:
    """Return a list or table of pairs of indices as a checked array."""
    try:
        is_listed = is_list(borders) and not isinstance(borders, Mapping)
        rows = list(borders) if is_listed and not hasattr(borders, "__array__") else borders
        pairs = np.asarray(rows if is_listed else None)
    except ValueError:  # rows of unequal length
        pairs = np.asarray(None)
    if pairs.size == 0:
        return np.empty((0, 2), np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind == "b":
        raise InvalidInput(
            "borders must be pairs of point indices, a sparse matrix, or a graph of igraph, "
            f"NetworkX or libpysal, not {borders!r:.60}. Of a dense matrix, give np.argwhere."
        )
    if pairs.dtype.kind in "iuf":
        known = (pairs >= 0) & (pairs < n_points) & (pairs == np.floor(pairs))
    else:
        known = np.array([[_is_index(end, n_points) for end in pair] for pair in pairs])
    if not known.all():
        row, side = np.argwhere(~known)[0]
        raise InvalidInput(
            f"borders[{row}] names {pairs[row].tolist()[side]!r}, which is no point: their indices "
            f"are 0 to {n_points - 1}. Turn ids into row numbers first."
        )
    return pairs.astype(np.int64)


def _networkx_pairs(graph: Any, n_points: int, points: Any) -> Ints:
    """Return the edges of a graph whose nodes are indices of points, or else their row labels."""
    if all(_is_index(node, n_points) for node in graph):
        return np.array(list(graph.edges()), np.int64)
    labels = getattr(points, "index", None)
    row_of = {label: row for row, label in enumerate(labels)} if np.iterable(labels) else {}
    if len(row_of) < n_points or not all(node in row_of for node in graph):
        node = next(x for x in graph if x not in row_of or len(row_of) < n_points)
        raise InvalidInput(
            f"The nodes of borders, such as {node!r:.40}, must all be indices of points, 0 to "
            f"{n_points - 1}, or all be in the points' index. Rename them with "
            "networkx.relabel_nodes."
        )
    return np.array([(row_of[one], row_of[other]) for one, other in graph.edges()], np.int64)


def _is_index(value: Any, n_points: int) -> bool:
    return isinstance(value, Integral) and 0 <= int(value) < n_points
