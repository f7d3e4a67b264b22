"""Reads networks: an edge list, from a file or a query, or a GraphML file."""

import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import igraph
import numpy as np
import pyarrow as pa

from distpriv.io.columns import read_column
from distpriv.io.decoding import read_bytes
from distpriv.io.notes import listed, note
from distpriv.io.table import Table, read_table, typed_table
from distpriv.model.errors import InvalidInput, suggestion
from distpriv.model.graph_input import vertex_names
from distpriv.runs.job import Job
from distpriv.runs.loading import (
    LoadedInput,
    capacity_column,
    color_column,
    complete_column,
    input_table,
)

FOR_TABLES = ("columns", "metric", "scale", "categorical", "drop_missing")


def load_network(job: Job) -> LoadedInput:
    """The job's graph, with the vertices that are points and locations.

    Colours and capacities come from the tables that list those vertices, or else from the vertices'
    attributes in GraphML.
    """
    _refuse_unused_keys(job)
    graph = _edge_list(job) if job.edges else _graphml(job)
    points, vertices = _chosen_vertices(graph, job.vertices, job)
    sites, locations = points, None
    if job.locations is not None:
        sites, locations = _chosen_vertices(graph, job.locations, job)
    colors, capacity = color_column(points, job), capacity_column(sites, job)
    return LoadedInput(
        graph,
        "graph",
        locations=locations,
        vertices=vertices,
        colors=None if colors is None else complete_column(points, colors),
        capacity=None if capacity is None else complete_column(sites, capacity),
    )


def _refuse_unused_keys(job: Job) -> None:
    for key in FOR_TABLES:
        if getattr(job, key) not in (None, False, "none"):
            raise InvalidInput(
                f"{key} does not apply to a network, whose distance is the shortest path. "
                "Leave it out."
            )
    if job.edges is None:
        if job.query is not None:
            raise InvalidInput("query reads a database, not GraphML. Leave it out.")
    elif job.weight is not None:
        raise InvalidInput("weight is for GraphML. Name the lengths third in --edges instead.")
    elif job.vertices is None and (
        job.colors is not None or (isinstance(job.capacity, str) and job.locations is None)
    ):
        raise InvalidInput(
            "An edge list has no colours or capacities of vertices. Give them in a table, the "
            "vertex in its first column, with --vertices FILE."
        )


def _edge_list(job: Job) -> igraph.Graph:
    """Vertices are in order of first appearance. Names are text: 1 and 01 are two vertices."""
    table = input_table(job)
    positions = [table.position(name) for name in job.edges or ()]
    if len(positions) not in (2, 3) or len(set(positions)) < len(positions):
        raise InvalidInput("edges names two or three different columns: SOURCE,TARGET[,LENGTH].")
    ends = np.column_stack([_names(table, position, job) for position in positions[:2]])
    coded = pa.array(ends.ravel()).dictionary_encode()
    graph = igraph.Graph(len(coded.dictionary), coded.indices.to_numpy().reshape(-1, 2).tolist())
    graph.vs["name"] = coded.dictionary.to_pylist()
    if len(positions) == 3:
        lengths = read_column(table, positions[2], "number", job)
        graph.es["weight"] = complete_column(table, lengths).tolist()
    elif len(table.names) > 2:
        note("Every edge has length 1. To use a column of lengths, name it third in --edges.")
    return graph


def _names(table: Table, position: int, job: Job) -> Any:
    return complete_column(table, read_column(table, position, "category", job))


def _chosen_vertices(
    graph: igraph.Graph, source: str | None, job: Job
) -> tuple[Table, list[str] | None]:
    """A table with a row per vertex, and the names in its first column; by default, all."""
    if source is None:
        columns = {name: list(map(_text, graph.vs[name])) for name in graph.vs.attributes()}
        return typed_table(f"the vertex data of {job.input}", pa.table(columns)), None
    table = read_table(source, job)
    if job.header is None and table.has_header and table.names[0] in graph.vs["name"]:
        note(f"{source} starts with the vertex {table.names[0]!r}, and so has no header.")
        table = read_table(source, replace(job, header=False))
    return table, _names(table, 0, job).tolist()


def _graphml(job: Job) -> igraph.Graph:
    """A vertex is named by its attribute "name", or else by its id."""
    graph = _parsed(job.input)
    if graph.is_directed():
        raise InvalidInput(
            f"{job.input} is a directed graph, but distances must be the same both ways. If every "
            'edge may be used in both directions, set edgedefault="undirected" in the file.'
        )
    attributes, known = graph.vs.attributes(), graph.es.attributes()
    ids = graph.vs["id"] if "id" in attributes else vertex_names(graph)
    names = graph.vs["name"] if "name" in attributes else ids
    graph.vs["name"] = [_text(name) or _text(id_) for name, id_ in zip(names, ids, strict=True)]
    if job.weight is not None and job.weight not in known:
        raise InvalidInput(
            f"The edges of {job.input} have no attribute {job.weight!r}; they have "
            f"{listed(known) or 'none'}.{suggestion(job.weight, known)}"
        )
    if (weight := job.weight or "weight") in known:
        graph.es["weight"] = list(map(_length, graph.es[weight]))
    return graph


def _parsed(source: str) -> igraph.Graph:
    with tempfile.TemporaryFile() as file, warnings.catch_warnings():  # igraph needs a real file
        warnings.simplefilter("ignore", RuntimeWarning)  # about drawing data that it skips
        file.write(read_bytes(source))
        file.seek(0)
        try:
            graph = igraph.Graph.Read_GraphML(file)
        except igraph.InternalError as error:
            reason = str(error).split(": ", 1)[-1].split(" -- ")[0].strip()
            raise InvalidInput(f"{source} cannot be read as GraphML: {reason}") from None
    if graph.vcount() == 0:
        raise InvalidInput(f"{source} has no vertices.")
    return graph


def _text(value: Any) -> str:
    """igraph reads every number as a float, and a missing one as NaN."""
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _length(value: Any) -> Any:
    """Street networks often declare their lengths as text. What is no number is refused later."""
    with suppress(ValueError):
        return float(value) if value != "" else None
    return value
