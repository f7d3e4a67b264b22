"""Turns the graph that a user hands over into a checked one."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import igraph
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distpriv.model.arguments import is_number
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import DistprivWarning, InvalidInput, suggestion

# Sums of longer edges could overflow.
LONGEST_EDGE = 1e290
# Rounding may take this share off a typical edge. It takes less than 1e-10 in ordinary networks.
TOLERATED_LOSS = 1e-6
LENGTH_WORDS = ("weight", "weights", "length", "distance", "dist", "cost", "time")


def check_graph(graph: igraph.Graph) -> igraph.Graph:
    """Return a private copy with the same distances, its only attributes "name" and "weight".

    Loops are dropped, and of repeated edges the shortest stays. Checking the copy again changes
    nothing.
    """
    if graph.is_directed():
        raise InvalidInput(
            "The graph is directed, but distances must be the same both ways. If every edge may be "
            'used in both directions, pass graph.as_undirected(combine_edges="min").'
        )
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
    addable_lengths(copy)  # refuses lengths that are too unequal
    return copy


def vertex_names(graph: igraph.Graph) -> list[str]:
    """Each vertex's name as text; its index if it has none."""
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
    """The edges of a checked graph in both directions. A stored zero is an edge of no length."""
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    lengths = np.repeat(lengths, 2)
    return csr_array((lengths, (ends.ravel(), ends[:, ::-1].ravel())), (graph.vcount(),) * 2)


def _warn_of_unused_lengths(graph: igraph.Graph) -> None:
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
    names = vertex_names(graph)
    bearers, index_of = Counter(names), {name: index for index, name in enumerate(names)}
    for name in map(str, wanted):
        if bearers[name] == 0:
            raise InvalidInput(
                f"{argument_name} lists {name!r}, but the graph has no such vertex."
                + suggestion(name, names[:10_000])
            )
        if bearers[name] > 1:
            raise InvalidInput(
                f"{argument_name} lists {name!r}, which {bearers[name]} vertices are called. "
                "Rename them, or list vertices by index."
            )
    return np.array([index_of[name] for name in wanted], np.int64)


def _lengths(graph: igraph.Graph) -> Floats:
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
    edge, names = graph.es[index], vertex_names(graph)
    weight = edge["weight"]
    which = f"The edge from {names[edge.source]!r} to {names[edge.target]!r}"
    if weight is None or str(weight) in ("nan", "<NA>"):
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
    """The lengths, rounded down to multiples of a power of two of which no path needs 2^53.

    A float sum depends on its order, so that otherwise d(a, b) and d(b, a) would differ in their
    last bits. Rounding down keeps every lower bound true for the lengths as they were given.
    """
    lengths = _lengths(graph)
    matrix = length_matrix(graph, lengths)
    if not lengths.any():
        return lengths
    roots = np.unique(connected_components(matrix, directed=False)[1], return_index=True)[1]
    longest_path = 2 * float(dijkstra(matrix, indices=roots, min_only=True).max())
    unit = math.ulp(longest_path)
    losses = np.fmod(lengths, unit)
    positive = lengths > 0
    if np.quantile(losses[positive] / lengths[positive], 0.75) > TOLERATED_LOSS:
        raise InvalidInput(
            f"The lengths are too unequal to be added up: paths reach {longest_path / 2:g}, while "
            f"many edges are as short as {np.quantile(lengths[positive], 0.25):g}. If a huge "
            "length stands for a closed road, delete that edge."
        )
    return lengths - losses
