"""Hard capacities, with or without a minimum size, by the LP of An et al. and Ding et al."""

from dataclasses import replace
from functools import partial

import numpy as np

from distpriv.arrays import Floats, Ints
from distpriv.base.assignment import assign_capacitated
from distpriv.base.linear import TOLERANCE, Rows, minimize, sums
from distpriv.base.monarchs import MonarchTree
from distpriv.base.task import Task, Undecided
from distpriv.base.threshold_graph import ThresholdGraph, on_threshold_graph
from distpriv.base.tree_rounding import round_by_capacity
from distpriv.base.uniform_rounding import round_uniform
from distpriv.instance import Clustering

MOST_CANDIDATES = 100_000


def capacity_factor(capacity: Ints, min_size: int, is_center: bool) -> int:
    """6 for equal capacities and 9 for unequal ones; 7 and 11 for suppliers.

    Equal capacities beside some that are too small to open make a supplier problem.
    """
    usable = capacity[capacity >= min_size]
    if _all_equal(usable):
        return 6 if is_center and len(usable) == len(capacity) else 7
    return 9 if is_center else 11


def capacity_lp(task: Task) -> Clustering | None:
    """Sizes between `min_size` and the capacities, within `capacity_factor` times τ."""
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
    tree = MonarchTree(graph)
    if len(tree) > task.max_clusters:
        return None
    candidates = _largest_of_each_node(graph.location_nodes, capacity, task.max_clusters)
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
    """Locations of one node differ in capacity alone, so no solution needs any but the largest."""
    order = np.lexsort((-capacity, nodes))
    ranks = np.arange(len(order)) - np.searchsorted(nodes[order], nodes[order])
    return order[ranks < count]


def _openings(
    task: Task, graph: ThresholdGraph, tree: MonarchTree, nodes: Ints, capacity: Ints
) -> Floats | None:
    """Fractional openings that add up to a whole number in each component, and to at most k."""
    n_point_nodes, n_nodes = graph.edges.shape
    tails, heads = graph.edges.nonzero()
    weights, loads = np.bincount(graph.point_nodes), sums(heads, n_nodes)
    rows = [
        Rows([sums(tails, n_point_nodes), None], weights, weights),
        Rows([loads, -sums(nodes, n_nodes, capacity)], upper=0),
        Rows([None, sums(tree.courts[nodes], len(tree))], lower=1),
    ]
    if task.min_size > 1:
        rows.append(Rows([loads, -task.min_size * sums(nodes, n_nodes)], lower=0))
    usable = (capacity >= task.min_size) & (tree.rulers[nodes] >= 0)
    costs = np.append(np.zeros(len(tails)), np.ones(len(nodes)))
    limits = np.append(np.full(len(tails), np.inf), usable)
    solution = minimize(costs, rows, limits)
    if solution is None:
        return None
    # No cluster spans two components, so each needs its own whole number of centres.
    per_component = sums(tree.components[nodes], tree.n_components)
    needed = np.ceil(per_component @ solution[len(tails) :] - TOLERANCE)
    if needed.sum() > task.max_clusters:
        return None
    solution = minimize(costs, [*rows, Rows([None, per_component], lower=needed)], limits)
    return None if solution is None else solution[len(tails) :]
