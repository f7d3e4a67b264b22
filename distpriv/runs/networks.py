"""From a job to its network, with the vertices that are points and locations."""

from dataclasses import replace

import igraph

from distpriv.io.networks import read_edges, read_graphml, vertex_table
from distpriv.io.notes import note
from distpriv.io.table import read_table
from distpriv.model.columns.reader import ColumnReader
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import PER_POINT, PER_SITE, Job
from distpriv.runs.loading import LoadedInput
from distpriv.runs.rule_columns import complete_rules, rule_arguments
from distpriv.runs.tables import input_table, read_options, reader_of, without_totals

FOR_TABLES = ("columns", "metric", "scale", "categorical", "drop_missing")


def load_network(job: Job) -> LoadedInput:
    """The rules' columns come from the tables that list the vertices, or else from GraphML."""
    _refuse_unused_keys(job)
    if job.edges:
        graph = read_edges(without_totals(reader_of(input_table(job), job), []), job.edges)
    else:
        graph = read_graphml(job.input, job.weight)
    points, vertices = _chosen_vertices(graph, job.vertices, job)
    sites, locations = points, None
    if job.locations is not None:
        sites, locations = _chosen_vertices(graph, job.locations, job)
    rules = rule_arguments(
        complete_rules(points, job, PER_POINT) | complete_rules(sites, job, PER_SITE)
    )
    return LoadedInput(graph, "graph", locations, vertices, rules.pop("colors", None), rules)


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
        named := job.named_by(PER_POINT if job.locations else PER_POINT + PER_SITE)
    ):
        raise InvalidInput(
            f"An edge list has no column of the vertices for {next(iter(named))}. Give it in a "
            "table, the vertex in its first column, with --vertices FILE."
        )


def _chosen_vertices(
    graph: igraph.Graph, source: str | None, job: Job
) -> tuple[ColumnReader, list[str] | None]:
    """A table with a row per vertex, and the names in its first column; by default, all."""
    if source is None:
        return reader_of(vertex_table(graph, job.input), job), None
    # Positions among the names are those of the edge list's columns.
    options = read_options(job)
    options = replace(options, named=tuple(x for x in options.named if not x.isdecimal()))
    table = read_table(source, options)
    if job.header is None and table.has_header and table.names[0] in graph.vs["name"]:
        note(f"{source} starts with a vertex, and so has no header.")
        table = read_table(source, replace(options, header=False))
    reader = without_totals(reader_of(table, job), [])
    return reader, reader[0].complete("category").values.tolist()
