"""Hard capacities, with or without a minimum size, by the LP of An et al. and Ding et al.

Monarchs v are g = 3 hops apart, or 4 for suppliers. Their neighbourhoods N[v] are disjoint, and
every location is within g - 1 hops of one. The LP opens y_i ≤ 1 of each location, which serves
ℓ·y_i to u_i·y_i points, with y(N[v]) ≥ 1. Each component's total is rounded up, and these must sum
to at most k. Suppose y can be shipped along r hops to a set S, each member receiving 1, and u_i·y_i
likewise, each receiving at most its capacity. These are Hall's conditions at r + 1 hops, so a flow
assigns the points to S. The roundings find S, visiting children before parents.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from distpriv.backends.program import Program
from distpriv.model.arrays import Floats, Ints
from distpriv.paper.base.assignment import assign_capacitated
from distpriv.paper.base.linear import TOLERANCE, solved
from distpriv.paper.base.monarchs import MonarchTree
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.base.threshold_graph import ThresholdGraph, on_threshold_graph
from distpriv.paper.base.tree_rounding import round_by_capacity
from distpriv.paper.base.uniform_rounding import round_uniform
from distpriv.rules.instance import Clustering

# Each candidate location is a variable. With more, a threshold is left undecided rather than solved
# for long.
MOST_CANDIDATES = 100_000
# Khuller and Sussmann's factor, for equal capacities with the points as locations.
UNIFORM_CENTER_FACTOR = 6


def capacity_factor(capacity: Ints, min_size: int, is_center: bool) -> int:
    """Return 6 for equal capacities and 9 for unequal ones; 7 and 11 for suppliers.

    Equal capacities beside some that are too small to open make a supplier problem.
    """
    usable = capacity[capacity >= min_size]
    if _all_equal(usable):
        return UNIFORM_CENTER_FACTOR if is_center and len(usable) == len(capacity) else 7
    return 9 if is_center else 11


def capacity_lp(task: Task) -> Clustering | None:
    """Return a clustering within `capacity_factor` times τ, or None if τ is refuted.

    Its sizes lie between `min_size` and the capacities.
    """
    assert task.capacity is not None
    usable = np.flatnonzero(task.capacity >= task.min_size)
    if len(usable) == 0:
        return None
    if len(usable) < len(task.capacity) and _all_equal(task.capacity[usable]):
        locations, capacity = task.locations[usable], task.capacity[usable]
        found = capacity_lp(replace(task, locations=locations, capacity=capacity, sites=None))
        return found and replace(found, centers=usable[found.centers])
    return on_threshold_graph(task, partial(_solve_and_round, task, task.capacity))


def _all_equal(values: Ints) -> bool:
    return bool((values == values[:1]).all())


def _solve_and_round(task: Task, capacity: Ints, graph: ThresholdGraph) -> Clustering | None:
    """Solve the LP on this graph, round its openings and assign the points. None refutes τ."""
    tree = MonarchTree(graph)
    if len(tree) > task.max_clusters:
        return None
    candidates = _largest_of_each_node(graph.location_nodes, capacity, task.max_clusters)
    candidates = candidates[tree.rulers[graph.location_nodes[candidates]] >= 0]
    if len(candidates) == 0:
        return None
    if len(candidates) > MOST_CANDIDATES:
        raise Undecided("the LP is too large")
    nodes = graph.location_nodes[candidates]
    openings = _openings(task, graph, tree, nodes, capacity[candidates])
    if openings is None:
        return None
    if _all_equal(capacity):
        opened = round_uniform(tree, nodes, openings)
    else:
        opened = round_by_capacity(tree, nodes, openings, capacity[candidates])
    factor = capacity_factor(capacity, task.min_size, task.is_center)
    return assign_capacitated(task, candidates[opened], factor)


def _largest_of_each_node(nodes: Ints, capacity: Ints, count: int) -> Ints:
    """Return the `count` locations of the largest capacity in each node.

    Locations of one node differ in capacity alone, so no solution needs any others.
    """
    order = np.lexsort((-capacity, nodes))
    ranks = np.arange(len(order)) - np.searchsorted(nodes[order], nodes[order])
    return order[ranks < count]


def _openings(
    task: Task, graph: ThresholdGraph, tree: MonarchTree, nodes: Ints, capacity: Ints
) -> Floats | None:
    """Return fractional openings with a whole sum in each component and at most k, or None."""
    program = Program()
    openings = program.variables(np.where(capacity >= task.min_size, 1.0, 0.0), cost=1)
    _require_service(program, graph, (nodes, openings), capacity, task.min_size)
    courts = tree.courts[nodes]
    program.require(len(tree), (courts[courts >= 0], openings[courts >= 0], 1), lower=1)
    solution = solved(program)
    if solution is None:
        return None
    # No cluster spans two components, so each needs its own whole number of centres.
    components = tree.components[nodes]
    needed = np.ceil(np.bincount(components, solution[openings]) - TOLERANCE)
    if needed.sum() > task.max_clusters:
        return None
    program.require(len(needed), (components, openings, 1), lower=needed)
    solution = solved(program)
    return None if solution is None else solution[openings]


def _require_service(
    program: Program, graph: ThresholdGraph, opened: tuple[Ints, Ints], most: Ints, fewest: int
) -> None:
    """Serve every point along an edge, and give each whole opening `fewest` to `most` points."""
    n_point_nodes, n_nodes = graph.edges.shape
    tails, heads = graph.edges.nonzero()
    weights = np.bincount(graph.point_nodes)
    served = program.variables(weights[tails])
    program.require(n_point_nodes, (tails, served, 1), lower=weights, upper=weights)
    program.require(n_nodes, (heads, served, 1), (*opened, -most), upper=0)
    if fewest > 1:
        program.require(n_nodes, (heads, served, 1), (*opened, -fewest), lower=0)
