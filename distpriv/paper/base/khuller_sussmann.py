"""Khuller and Sussmann's k-center with one capacity: factor 5 if soft, 6 if hard. Needs no LP.

A flow gives each monarch up to u points within 2 hops, and leaves a set X. The monarchs that
alternating paths reach from one with room own their whole optimal clusters, and the others are
full. So a component needs its monarchs plus ⌈|X| / u⌉ centres. Spreading those over X and rounding
uniformly gives 6. If centres may repeat, copies of each monarch take the nearest of X, and the
remainder displaces its own points to the parent, which gives 5.
"""

from functools import partial

import numpy as np

from distpriv.backends.grouping import members_by_group
from distpriv.backends.maxflow import max_flow
from distpriv.model.arrays import Ints
from distpriv.paper.base.assignment import assign_capacitated
from distpriv.paper.base.monarchs import MonarchTree
from distpriv.paper.base.task import Task
from distpriv.paper.base.threshold_graph import ThresholdGraph, on_threshold_graph
from distpriv.paper.base.uniform_rounding import round_uniform
from distpriv.rules.instance import Clustering


def khuller_sussmann(task: Task) -> Clustering | None:
    """Return a clustering within 6τ, for k-center with one capacity, or None if τ is refuted."""
    return on_threshold_graph(task, partial(_hard_clustering, task))


def soft_clusters(graph: ThresholdGraph, capacity: int, limit: int) -> tuple[Ints, Ints] | None:
    """Return centres, which may repeat, and labels within 5 hops; None if `limit` is too few."""
    tree = MonarchTree(graph)
    domains = _domains(graph, tree, capacity)
    if len(tree) + _extra_centers(graph, tree, domains, capacity).sum() > limit:
        return None
    owned = members_by_group(domains, len(tree))
    unowned = np.where(domains < 0, tree.rulers[graph.point_nodes], -1)
    pools = [members.tolist() for members in members_by_group(unowned, len(tree))]
    labels = np.empty(len(domains), np.int64)
    nodes: list[int] = []
    for index, monarch in tree.children_first():
        # The monarch's own points queue last, so that no point is passed up twice.
        queue = pools[index] + owned[index].tolist()
        if monarch.parent >= 0:
            kept = (len(pools[index]) // capacity + 1) * capacity
            pools[monarch.parent] += queue[kept:]
            queue = queue[:kept]
        for start in range(0, len(queue), capacity):
            labels[queue[start : start + capacity]] = len(nodes)
            nodes.append(monarch.node)
    return graph.first_points[nodes], labels


def _hard_clustering(task: Task, graph: ThresholdGraph) -> Clustering | None:
    """Return a clustering with distinct centres within 6 hops, or None if k is too few."""
    assert task.capacity is not None
    capacity, tree = int(task.capacity[0]), MonarchTree(graph)
    if capacity == 0:
        return None
    domains = _domains(graph, tree, capacity)
    extra = _extra_centers(graph, tree, domains, capacity)
    if len(tree) + extra.sum() > task.max_clusters:
        return None
    # The points that are left over share their component's extra centres equally.
    left_over = np.flatnonzero(domains < 0)
    components = tree.components[graph.point_nodes[left_over]]
    openings = np.zeros(task.n)
    openings[left_over] = extra[components] / np.bincount(components)[components]
    openings[graph.first_points[tree.nodes]] = 1
    return assign_capacitated(task, round_uniform(tree, graph.location_nodes, openings), 6)


def _domains(graph: ThresholdGraph, tree: MonarchTree, capacity: int) -> Ints:
    """Return each point's monarch, or -1, in a largest assignment within 2 hops and capacity.

    Each monarch is assigned to itself.
    """
    n, monarchs = len(graph.point_nodes), np.arange(len(tree))
    domains = np.full(n, -1)
    domains[graph.first_points[tree.nodes]] = monarchs
    subjects = np.flatnonzero(domains < 0)
    two_hops = (graph.edges[tree.nodes] @ graph.edges).T.tocsr()
    rows, owners = two_hops[graph.point_nodes[subjects]].nonzero()
    source, sink = n + len(tree), n + len(tree) + 1
    tails = np.concatenate([subjects[rows], np.full(len(subjects), source), n + monarchs])
    heads = np.concatenate([n + owners, subjects, np.full(len(tree), sink)])
    capacities = np.where(heads == sink, capacity - 1, 1)
    used = max_flow(sink + 1, tails, heads, capacities, source, sink).flows[: len(rows)] > 0
    domains[subjects[rows[used]]] = owners[used]
    return domains


def _extra_centers(graph: ThresholdGraph, tree: MonarchTree, domains: Ints, capacity: int) -> Ints:
    """Return how many centres beyond its monarchs each component needs at radius τ."""
    components = tree.components[graph.point_nodes[domains < 0]]
    return -(-np.bincount(components, minlength=tree.n_components) // capacity)
