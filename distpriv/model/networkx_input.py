"""Takes a NetworkX graph, without importing NetworkX."""

from collections.abc import Mapping
from typing import Any

import igraph
import numpy as np

from distpriv.model.errors import InvalidInput
from distpriv.model.graph_input import LENGTH_WORDS, length_from_text, use_street_lengths


def from_networkx(graph: Any, locations: Any, vertices: Any) -> tuple[igraph.Graph, Any, Any]:
    """The graph in the order of its nodes, and the indices of the chosen nodes."""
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
        _indices(locations, index_of, "locations"),
        _indices(vertices, index_of, "vertices"),
    )


def _indices(nodes: Any, index_of: dict[Any, int], argument: str) -> list[int] | None:
    """Nodes are often numbers, so a number is never taken for a position."""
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
