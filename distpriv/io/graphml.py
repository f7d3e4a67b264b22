"""Writes a solution, or the flow network at one threshold, as GraphML."""

import math
import os
import re
from pathlib import Path
from typing import Any

import igraph
import numpy as np

from distpriv.assign.network import FIRST_CLUSTER, OUTSIDE, Network
from distpriv.io.records import Records
from distpriv.io.storage.files import atomic_write
from distpriv.model.arguments import number_between
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem, vertices_of
from distpriv.model.solution import Solution
from distpriv.paper.first_network import first_network
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering
from distpriv.rules.translation import instance_of

__all__ = ["write_flow_network", "write_graphml"]

NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graphml(
    path: str | os.PathLike[str], problem: Problem, solution: Solution, *, rows: Ints | None = None
) -> None:
    """Write points and centres as nodes, with an edge from each point to its centre.

    A network is written as itself instead, with the clusters on its vertices, unless a vertex holds
    two points or two centres. `rows` numbers the points, by default from 0.
    """
    records = Records.of(problem, solution, rows)
    graph = _labelled_network(problem, solution, records) if problem.metric == "graph" else None
    _write(Path(path), _assignment_graph(problem, records) if graph is None else graph, records.run)


def write_flow_network(path: str | os.PathLike[str], problem: Problem, tau: float) -> None:
    """Write the first network of the paper's loop at `tau`, with a maximum flow and minimum cut.

    Raises:
        InvalidInput: If the paper builds no network for this problem, or none at this threshold.
    """
    tau = number_between(tau, "tau", 0, math.inf)
    terms = Terms.of(instance_of(problem))
    if terms.uncovered:
        raise InvalidInput(f"The paper builds no network for {terms.uncovered}.")
    start, network = first_network(terms, tau)
    outcome = network.solve()
    flow = outcome.flow
    ends = np.column_stack([network.tails, network.heads])
    graph = igraph.Graph(network.n_nodes, ends.tolist(), directed=True)
    _describe_nodes(graph, problem, start, network)
    _set_attribute(graph.vs, "side", np.where(flow.sink_side, "sink", "source"))
    _set_attribute(graph.es, "capacity", network.capacities)
    _set_attribute(graph.es, "flow", flow.flows)
    _set_attribute(
        graph.es, "in_cut", ~flow.sink_side[network.tails] & flow.sink_side[network.heads]
    )
    totals = {"demand": network.demand, "flow": flow.value, "met": outcome.labels is not None}
    _write(Path(path), graph, {"tau": tau, **totals})


def _assignment_graph(problem: Problem, records: Records) -> igraph.Graph:
    """Return a graph of the points and centres, with an edge from each point to its centre."""
    labels, n = records.points["cluster"], problem.n_points
    served, k = np.flatnonzero(labels >= 0), len(records.centers["cluster"])
    edges = np.column_stack([served, n + labels[served]]).tolist()
    graph = igraph.Graph(n + k, edges, directed=True)
    _set_attribute(graph.es, "distance", records.distances[served])
    for kind, members, columns, coordinates in (
        ("point", graph.vs[:n], records.points, records.point_coordinates),
        ("center", graph.vs[n:], records.centers, records.center_coordinates),
    ):
        _set_attribute(members, "kind", [kind] * len(members))
        for name, values in columns.items():
            _set_attribute(
                members, "name" if name == "id" else name, values
            )  # a node's id is GraphML's own
        for axis, values in enumerate(() if coordinates is None else coordinates.T):
            _set_attribute(members, f"x{axis}", values)
    if records.point_coordinates is not None:
        for axis, column in enumerate(problem.columns or ()):
            graph[f"x{axis}"] = _xml_text(column)
    return graph


def _labelled_network(
    problem: Problem, solution: Solution, records: Records
) -> igraph.Graph | None:
    """Return the input network with the clusters on its vertices.

    Returns None if a vertex holds two points or two centres.
    """
    points, locations = vertices_of(problem)
    centers = locations[solution.centers]
    if any(np.bincount(vertices).max(initial=0) > 1 for vertices in (points, centers)):
        return None
    graph = problem.points.copy()
    if "name" in graph.vs.attributes():
        _set_attribute(graph.vs, "name", graph.vs["name"])
    for name in ("row", "cluster", "color", "point_weight"):
        if name in records.points:
            _set_attribute(graph.vs[points.tolist()], name, records.points[name])
    if "id" in records.points:
        _set_attribute(graph.vs[points.tolist()], "label", records.points["id"])
    served = records.points["cluster"] >= 0
    _set_attribute(graph.vs[points[served].tolist()], "distance", records.distances[served])
    _set_attribute(graph.vs[centers.tolist()], "center_of", records.centers["cluster"])
    if "weight" in records.centers:
        _set_attribute(graph.vs[centers.tolist()], "cluster_weight", records.centers["weight"])
    return graph


def _describe_nodes(
    graph: igraph.Graph, problem: Problem, start: Clustering, network: Network
) -> None:
    """Label each node of the flow network with what it stands for."""
    k = network.n_clusters
    clusters = graph.vs[FIRST_CLUSTER : FIRST_CLUSTER + k]
    color_nodes, groups = (
        graph.vs[FIRST_CLUSTER + k : network.first_group],
        graph.vs[network.first_group :],
    )
    kinds = ["source", "sink", "hub", "outside"] + ["cluster"] * k
    _set_attribute(graph.vs, "kind", kinds + ["color"] * len(color_nodes) + ["group"] * len(groups))
    sizes = np.bincount(network.labels + 1, minlength=k + 1)
    _set_attribute(graph.vs[OUTSIDE : FIRST_CLUSTER + k], "units", sizes)
    _set_attribute(clusters, "cluster", np.arange(k))
    _set_attribute(clusters, "location", start.centers)
    if len(color_nodes):
        _set_attribute(color_nodes, "cluster", np.repeat(np.arange(k), len(problem.color_names)))
        _set_attribute(color_nodes, "color", list(map(str, problem.color_names)) * k)
    cluster_of_group = np.empty(len(groups), np.int64)
    cluster_of_group[network.groups] = network.labels
    _set_attribute(groups, "cluster", cluster_of_group)
    _set_attribute(groups, "units", network.group_sizes)


def _set_attribute(members: Any, attribute: str, values: Any) -> None:
    """Set an attribute of vertices or edges.

    igraph writes Python's own numbers and text, and silently drops NumPy's.
    """
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    if len(plain):
        members[attribute] = list(map(_xml_text, plain)) if isinstance(plain[0], str) else plain


def _xml_text(text: str) -> str:
    """Spell out the control characters that XML cannot hold. igraph escapes the rest."""
    return NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], text)


def _write(path: Path, graph: igraph.Graph, facts: dict[str, Any]) -> None:
    """Write the graph, with the `facts` that are not None as its attributes."""
    for name, value in facts.items():
        if value is not None:
            graph[name] = value
    with atomic_write(path) as file:
        graph.write_graphml(file)
