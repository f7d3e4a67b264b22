"""Loads a job's network, with the vertices that are its points and its locations."""

from dataclasses import replace

import igraph
import numpy as np

from distpriv.columns.reader import ColumnReader
from distpriv.io.graphs.reading import read_edges, read_graphml, vertex_table
from distpriv.io.graphs.streets import streets_of, vertex_positions
from distpriv.io.ids import spelled_as
from distpriv.io.notes import note
from distpriv.io.tables.reading import read_table
from distpriv.model.errors import InvalidInput
from distpriv.model.geography import Geography
from distpriv.model.graph_input import vertex_indices
from distpriv.runs.inputs.loading import LoadedInput
from distpriv.runs.inputs.maps import optional_map
from distpriv.runs.inputs.names import names_of
from distpriv.runs.inputs.rule_columns import read_rules_without_gaps, rule_arguments
from distpriv.runs.inputs.tables import input_table, reader_of, side_options, without_totals
from distpriv.runs.job import PER_POINT, PER_SITE, Job

# The keys that mean nothing for a network.
UNUSED_KEYS = ("columns", "metric", "scale", "categorical", "drop_missing")


def load_network(job: Job) -> LoadedInput:
    """Load a job whose input is a list of edges or GraphML.

    The rules' columns come from the tables that list the vertices, or else from GraphML.
    """
    _refuse_unused_keys(job)
    if job.edges:
        graph = read_edges(
            without_totals(reader_of(input_table(job), job), []), job.edges, job.directed
        )
    else:
        graph = read_graphml(job.input, job.weight)
    points, vertices = _chosen_vertices(graph, job.vertices, job)
    sites, locations = points, None
    if job.locations is not None:
        sites, locations = _chosen_vertices(graph, job.locations, job)
    rules = rule_arguments(
        read_rules_without_gaps(points, job, PER_POINT)
        | read_rules_without_gaps(sites, job, PER_SITE)
    )
    _note_dead_ends(graph)
    own_sites = None if sites is points else sites
    return LoadedInput(
        graph,
        "graph",
        locations,
        vertices,
        rules.pop("colors", None),
        rules,
        names=None if job.id is None else names_of(job, points, own_sites),
        geography=_geography(graph, points, vertices, own_sites, locations),
    )


def _note_dead_ends(graph: igraph.Graph) -> None:
    """Note that a network is directed, and how many vertices lie outside its main component.

    A street network that is cut from a larger one has such vertices along its rim.
    """
    if not graph.is_directed():
        return
    note("The network is directed: each distance runs from the point to its centre.")
    if apart := graph.vcount() - max(graph.connected_components("strong").sizes()):
        note(
            f"{apart:,} of {graph.vcount():,} vertices cannot reach the main part of the network, "
            "or be reached from it. They may force a centre or a wide radius; see --outliers."
        )


def _geography(
    graph: igraph.Graph,
    points: ColumnReader,
    vertices: list[str] | None,
    sites: ColumnReader | None,
    locations: list[str] | None,
) -> Geography | None:
    """Return a network's map, from the vertices' positions or the tables that list them."""
    every = np.arange(graph.vcount())
    at_points = every if vertices is None else vertex_indices(graph, vertices, "vertices")
    at_sites = at_points if locations is None else vertex_indices(graph, locations, "locations")
    if (placed := vertex_positions(graph)) is not None:
        system, positions = placed
        geography = Geography(system, positions[at_points], positions[at_sites])
        return replace(geography, streets=streets_of(graph, positions))
    found = optional_map(points, np.arange(len(at_points)), sites)
    if found is None:
        return None
    positions = np.full((graph.vcount(), 2), np.nan)
    positions[at_sites], positions[at_points] = found.sites, found.points
    has_streets = found.shapes is None and not np.isnan(positions).any()
    return replace(
        found,
        sites=np.where(np.isnan(found.sites), positions[at_sites], found.sites),
        streets=streets_of(graph, positions) if has_streets else None,
    )


def _refuse_unused_keys(job: Job) -> None:
    """Refuse the keys that do not apply to this kind of network."""
    for key in UNUSED_KEYS:
        if getattr(job, key) not in (None, False, "none"):
            raise InvalidInput(
                f"{key} does not apply to a network, whose distance is the shortest path. "
                "Leave it out."
            )
    if job.edges is None:
        if job.directed:
            raise InvalidInput("directed is for --edges; GraphML says so itself. Leave it out.")
        if job.query is not None:
            raise InvalidInput("query reads a database, not GraphML. Leave it out.")
    elif job.weight is not None:
        raise InvalidInput("weight is for GraphML. Name the lengths third in --edges instead.")
    elif job.vertices is None and (
        named := job.named_by(("id", *PER_POINT, *(() if job.locations else PER_SITE)))
    ):
        raise InvalidInput(
            f"An edge list has no column of the vertices for {next(iter(named))}. Give it in a "
            "table, the vertex in its first column, with --vertices FILE."
        )


def _chosen_vertices(
    graph: igraph.Graph, source: str | None, job: Job
) -> tuple[ColumnReader, list[str] | None]:
    """Read a table of vertices, and return it with the names in its first column.

    Without a `source`, return the graph's own attributes and None, which stands for all vertices.
    """
    if source is None:
        return reader_of(vertex_table(graph, job.input), job), None
    options, known = side_options(job), graph.vs["name"]
    table = read_table(source, options)
    if job.header is None and table.has_header and spelled_as(table.names[:1], known)[0] in known:
        note(f"{source} starts with a vertex, and so has no header.")
        table = read_table(source, replace(options, header=False))
    reader = without_totals(reader_of(table, job), [])
    return reader, spelled_as(reader[0].complete("category").values.tolist(), known)
