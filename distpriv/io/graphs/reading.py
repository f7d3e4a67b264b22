"""Reads networks: a table of edges, or a GraphML file."""

from collections.abc import Sequence
from typing import Any

import igraph
import numpy as np
import pyarrow as pa

from distpriv.columns.reader import ColumnReader
from distpriv.columns.table import Table
from distpriv.io.graphs.graphml_parser import parse_graphml
from distpriv.io.ids import unified_ids
from distpriv.io.notes import note
from distpriv.io.storage.sources import read_bytes
from distpriv.model.errors import InvalidInput, listed, suggestion
from distpriv.model.graph_input import length_from_text, use_street_lengths


def read_edges(
    reader: ColumnReader, columns: Sequence[str], directed: bool = False
) -> igraph.Graph:
    """Build a graph from the `columns` for source, target and perhaps length.

    Vertices are in order of first appearance. Names are text: 1 and 01 are two vertices.
    """
    positions = [reader.table.position(name) for name in columns]
    if len(positions) not in (2, 3) or len(set(positions)) < len(positions):
        raise InvalidInput("edges names two or three different columns: SOURCE,TARGET[,LENGTH].")
    ends = [reader[position].complete("category").values for position in positions[:2]]
    coded = pa.array(np.column_stack(ends).ravel()).dictionary_encode()
    names, codes = unified_ids(coded.dictionary.to_pylist(), reader.table.source)
    edges = codes[coded.indices.to_numpy()].reshape(-1, 2).tolist()
    graph = igraph.Graph(len(names), edges, directed)
    graph.vs["name"] = names
    if len(positions) == 3:
        lengths = reader[positions[2]].complete("number")
        note(*lengths.notes)
        graph.es["weight"] = lengths.values.tolist()
    elif len(reader.columns) > 2:
        note("Every edge has length 1. To use a column of lengths, name it third in --edges.")
    return graph


def vertex_table(graph: igraph.Graph, source: str) -> Table:
    """Return the vertices' attributes as a table of text, with a row for each vertex."""
    columns = {name: list(map(_text, graph.vs[name])) for name in graph.vs.attributes()}
    return Table.of(f"the vertex data of {source}", pa.table(columns))


def read_graphml(source: str, weight: str | None) -> igraph.Graph:
    """Read a GraphML file, with the edge attribute `weight` as the length.

    A vertex is named by its attribute "name", or else by its id.
    """
    graph = parse_graphml(read_bytes(source), source)
    attributes, known = graph.vs.attributes(), graph.es.attributes()
    ids = graph.vs["id"]
    names = graph.vs["name"] if "name" in attributes else ids
    graph.vs["name"] = [_text(name) or _text(id_) for name, id_ in zip(names, ids, strict=True)]
    if weight is not None and weight not in known:
        raise InvalidInput(
            f"The edges of {source} have no attribute {weight!r}; they have "
            f"{listed(known) or 'none'}.{suggestion(weight, known)}"
        )
    if (weight := weight or "weight") in known:
        graph.es["weight"] = list(map(length_from_text, graph.es[weight]))
    elif graph.is_directed():
        use_street_lengths(graph)
    return graph


def _text(value: Any) -> str:
    """Return a value as a table's cell: empty if missing, and a whole number without ".0"."""
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value)
