"""Turns the igraph or NetworkX graph that a user hands over into a checked igraph graph."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any

import igraph
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distpriv.model.arguments import is_missing, is_number
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.model.errors import DistprivWarning, InvalidInput, suggestion

# Sums of longer edges could overflow.
LONGEST_EDGE = 1e290
# Rounding may take this share off a typical edge. It takes less than 1e-10 in ordinary networks.
TOLERATED_LOSS = 1e-6
# A misspelt name is compared with only so many others, as each comparison is slow.
MOST_SUGGESTED = 10_000
# What an edge's length may be called.
LENGTH_WORDS = ("weight", "weights", "length", "distance", "dist", "cost", "time")


def check_graph(graph: igraph.Graph) -> igraph.Graph:
    """Return a private copy with the same distances, its only attributes "name" and "weight".

    Loops are dropped, and of repeated edges the shortest stays. A directed graph whose arcs all
    have a twin the other way becomes undirected. Checking the copy again changes nothing.
    """
    if graph.vcount() == 0:
        raise InvalidInput("The graph has no vertices.")
    _warn_of_unused_lengths(graph)
    copy = graph.copy()
    for owner in (copy, copy.vs, copy.es):
        for attribute in owner.attributes():
            del owner[attribute]
    if "name" in graph.vs.attributes():
        copy.vs["name"] = vertex_names(graph)
    copy.es["weight"] = _lengths(graph).tolist()
    copy.simplify(combine_edges="min")
    if copy.is_directed() and _is_symmetric(copy):
        copy.to_undirected(combine_edges="min")
    addable_lengths(copy)  # refuses lengths that are too unequal
    return copy


def use_street_lengths(graph: igraph.Graph) -> None:
    """Give edges without a "weight" their "length", as OSMnx calls it, with a warning."""
    if "weight" not in graph.es.attributes() and "length" in graph.es.attributes():
        graph.es["weight"] = list(map(length_from_text, graph.es["length"]))
        message = 'The edges have no "weight", so their "length" is used.'
        warnings.warn(message, DistprivWarning, stacklevel=4)


def length_from_text(value: Any) -> Any:
    """Return a length that is stored as text, as in many street networks, as a number.

    Any other value is returned as it is, and refused later if it is no number.
    """
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value) if value else None
    return value


def vertex_names(graph: igraph.Graph) -> list[str]:
    """Return each vertex's name as text; its index if it has none."""
    names = graph.vs["name"] if "name" in graph.vs.attributes() else [None] * graph.vcount()
    return [str(index if name is None else name) for index, name in enumerate(names)]


def vertex_indices(graph: igraph.Graph, chosen: Any, argument_name: str) -> Ints:
    """Look up vertices, given as indices (numbers), names (text) or an igraph selection.

    A vertex may be listed twice, as two points or two sites may share a place.
    """
    if isinstance(chosen, igraph.VertexSeq):
        chosen = chosen.indices
    listed = not isinstance(chosen, str | Mapping | set) and np.iterable(chosen)
    items = list(chosen) if listed else []
    if items and all(isinstance(item, str) for item in items):
        return _indices_of_names(graph, items, argument_name)
    if not items or not all(isinstance(item, Integral) and is_number(item) for item in items):
        raise InvalidInput(
            f"With a graph, {argument_name} must be a list of one or more vertices, all by index "
            f"or all by name, not {chosen!r:.60}."
        )
    if outside := [item for item in items if not 0 <= item < graph.vcount()]:
        raise InvalidInput(
            f"{argument_name} lists vertex {outside[0]}, but the indices are 0 to "
            f"{graph.vcount() - 1}. Give a name as text, such as '{outside[0]}'."
        )
    return np.array(items, np.int64)


def length_matrix(graph: igraph.Graph, lengths: Floats) -> csr_array:
    """Return the lengths of a checked graph's arcs, two for an undirected edge.

    A stored zero is an arc of length 0.
    """
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    if graph.is_directed():
        return csr_array((lengths, (ends[:, 0], ends[:, 1])), (graph.vcount(),) * 2)
    lengths = np.repeat(lengths, 2)
    return csr_array((lengths, (ends.ravel(), ends[:, ::-1].ravel())), (graph.vcount(),) * 2)


def longest_path(matrix: csr_array, directed: bool) -> float:
    """Return an upper bound on the length of every shortest path.

    Within a strong component a path may go by way of its root. A directed path passes through each
    component at most once, and leaves it by one arc.
    """
    pieces = connected_components(matrix, directed, "strong")[1]
    roots = np.unique(pieces, return_index=True)[1]
    if not directed:
        return 2 * float(dijkstra(matrix, indices=roots, min_only=True).max())
    arcs, spans = matrix.tocoo(), np.zeros((3, len(roots)))
    inside = pieces[arcs.row] == pieces[arcs.col]
    within = csr_array((arcs.data[inside], (arcs.row[inside], arcs.col[inside])), matrix.shape)
    for span, part in zip(spans, (within, within.T.tocsr()), strict=False):
        np.maximum.at(span, pieces, dijkstra(part, indices=roots, min_only=True))
    np.maximum.at(spans[2], pieces[arcs.row[~inside]], arcs.data[~inside])
    return float(spans.sum()) * (1 + SLACK)


def _is_symmetric(graph: igraph.Graph) -> bool:
    """Whether every arc has a twin of the same length the other way."""
    forward = length_matrix(graph, _lengths(graph)).sorted_indices()
    backward = forward.T.tocsr()
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(forward, x), getattr(backward, x)) for x in parts)


def _warn_of_unused_lengths(graph: igraph.Graph) -> None:
    """Warn if the edges have no "weight", but an attribute that sounds like a length."""
    attributes = graph.es.attributes()
    likely = [name for name in attributes if name.lower() in LENGTH_WORDS]
    if likely and "weight" not in attributes:
        warnings.warn(
            f'The edges have no "weight", so each has length 1. If {likely[0]!r} is the length, '
            f'copy it to graph.es["weight"] or, for a file, give --weight {likely[0]}.',
            DistprivWarning,
            stacklevel=6,
        )


def _indices_of_names(graph: igraph.Graph, wanted: list[str], argument_name: str) -> Ints:
    """Return the index of each named vertex. Refuses a name that none or several have."""
    names = vertex_names(graph)
    n_named, index_of = Counter(names), {name: index for index, name in enumerate(names)}
    for name in map(str, wanted):
        if n_named[name] == 0:
            raise InvalidInput(
                f"{argument_name} lists {name!r}, but the graph has no such vertex."
                + suggestion(name, names[:MOST_SUGGESTED])
            )
        if n_named[name] > 1:
            raise InvalidInput(
                f"{argument_name} lists {name!r}, which {n_named[name]} vertices are called. "
                "Rename them, or list vertices by index."
            )
    return np.array([index_of[name] for name in wanted], np.int64)


def _lengths(graph: igraph.Graph) -> Floats:
    """Return the edges' checked lengths, which are all 1 without a "weight"."""
    if "weight" not in graph.es.attributes():
        return np.ones(graph.ecount())
    weights = graph.es["weight"]
    numeric = {type(weight) for weight in weights} <= {float, int, np.float64}
    numbers = weights if numeric else [_number_or_nan(weight) for weight in weights]
    lengths = np.array(numbers, np.float64)
    if len(bad := np.flatnonzero(~((lengths >= 0) & (lengths < LONGEST_EDGE)))):
        raise _bad_length(graph, int(bad[0]))
    return lengths


def _number_or_nan(weight: Any) -> float:
    return float(weight) if hasattr(weight, "__float__") and np.ndim(weight) == 0 else math.nan


def _bad_length(graph: igraph.Graph, index: int) -> InvalidInput:
    """Return the error that says what is wrong with one edge's length."""
    edge, names = graph.es[index], vertex_names(graph)
    weight = edge["weight"]
    which = f"The edge from {names[edge.source]!r} to {names[edge.target]!r}"
    if is_missing(weight):
        return InvalidInput(f"{which} has no length. Give it one, or delete the edge.")
    if math.isnan(length := _number_or_nan(weight)):
        return InvalidInput(f"{which} has the length {weight!r}. Convert the lengths to numbers.")
    if length < 0:
        return InvalidInput(
            f"{which} has the negative length {length:g}. Lengths are distances, zero or more: "
            "correct it or delete the edge, and turn scores into distances first."
        )
    return InvalidInput(f"{which} has the length {length:g}. Delete edges that cannot be used.")


def addable_lengths(graph: igraph.Graph) -> Floats:
    """Return the lengths, rounded down so that every path's sum is exact.

    They become multiples of a power of two, of which no path needs 2^53.

    A float sum depends on its order, so that otherwise d(a, b) and d(b, a) would differ in their
    last bits. Rounding down keeps every lower bound true for the lengths as they were given.
    """
    lengths = _lengths(graph)
    matrix = length_matrix(graph, lengths)
    if not lengths.any():
        return lengths
    longest = longest_path(matrix, graph.is_directed())
    unit = math.ulp(longest)
    losses = np.fmod(lengths, unit)
    positive = lengths > 0
    if np.quantile(losses[positive] / lengths[positive], 0.75) > TOLERATED_LOSS:
        raise InvalidInput(
            f"The lengths are too unequal to be added up: paths reach {longest / 2:g}, while "
            f"many edges are as short as {np.quantile(lengths[positive], 0.25):g}. If a huge "
            "length stands for a closed road, delete that edge."
        )
    return lengths - losses


def from_networkx(graph: Any, locations: Any, vertices: Any) -> tuple[igraph.Graph, Any, Any]:
    """Convert a NetworkX graph, without importing NetworkX.

    Returns the graph in the order of its nodes, and the indices of `locations` and `vertices`.
    """
    index_of = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = [(index_of[tail], index_of[head]) for tail, head, _ in edges]
    copy = igraph.Graph(len(index_of), ends, directed=graph.is_directed())
    copy.vs["name"] = list(map(str, index_of))
    for name in LENGTH_WORDS:
        if any(name in data for _, _, data in edges):
            copy.es[name] = [length_from_text(data.get(name)) for _, _, data in edges]
    use_street_lengths(copy)
    return (
        copy,
        _node_indices(locations, index_of, "locations"),
        _node_indices(vertices, index_of, "vertices"),
    )


def _node_indices(nodes: Any, index_of: dict[Any, int], argument: str) -> list[int] | None:
    """Return the indices of NetworkX nodes.

    Nodes are often numbers, so a number is never taken for a position.
    """
    if nodes is None:
        return None
    if isinstance(nodes, str | dict | set) or not np.iterable(nodes):
        raise InvalidInput(f"With a graph, {argument} must be a list of nodes, not {nodes!r:.60}.")
    indices = []
    for node in nodes:
        if isinstance(node, list | np.ndarray | Mapping) or node not in index_of:
            raise InvalidInput(f"{argument} lists {node!r:.60}, but the graph has no such node.")
        indices.append(index_of[node])
    return indices
