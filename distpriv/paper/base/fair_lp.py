"""Exactly fair clusters of a minimum size by LP rounding: factor 5, suppliers 7.

These are the factors of Bercea et al. In the terms of capacity_lp.py, location i fractionally
serves z_i fair subsets of b points, with z(N[v]) ≥ ⌈ℓ / b⌉. Each monarch keeps the whole part of
the z nearest to it, and passes the fraction, taken from N[v], to its parent. Points end at most g +
2 hops from their monarch, so a flow per colour fills the counts; suppliers add a hop.
"""

from functools import partial

import numpy as np

from distpriv.assign.network import Quotas
from distpriv.backends.program import Program
from distpriv.model.arrays import Floats, Ints
from distpriv.paper.base.assignment import assign_near
from distpriv.paper.base.linear import solved, whole_and_fraction
from distpriv.paper.base.monarchs import MonarchTree
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.base.threshold_graph import MOST_EDGES, ThresholdGraph, on_threshold_graph
from distpriv.rules.instance import Clustering


def fair_lp(task: Task, colors: Ints, fairlet: Ints) -> Clustering | None:
    """Return exactly fair clusters within 5τ (suppliers: 7τ), or None if τ is refuted.

    Each cluster is a multiple of `fairlet`, which has so many points of each colour.
    """
    groups = fair_groups(task, colors, fairlet)
    if groups is None:
        return None
    centers, distances = task.nearest_locations(groups[0])
    return None if distances.max() > task.tau else task.clustering(centers, groups[1])


def fair_groups(task: Task, colors: Ints, fairlet: Ints) -> tuple[Ints, Ints] | None:
    """Return up to k points, and labels of fair groups within 5τ of them (suppliers: 6τ).

    None if τ is refuted.
    """
    return on_threshold_graph(task, partial(_solve_and_round, task, colors, fairlet))


def _solve_and_round(
    task: Task, colors: Ints, fairlet: Ints, graph: ThresholdGraph
) -> tuple[Ints, Ints] | None:
    """Solve the LP on this graph, and return the monarchs with their groups. None refutes τ."""
    tree = MonarchTree(graph)
    if len(tree) > task.max_clusters:
        return None
    fewest = -(-task.min_size // int(fairlet.sum()))
    loads = _loads(graph, tree, colors, fairlet, fewest)
    if loads is None:
        return None
    counts = _whole_counts(tree, loads)
    if counts.min() < fewest:
        raise Undecided("the LP's solution is inexact")
    monarchs, labels = graph.first_points[tree.nodes], np.empty(task.n, np.int64)
    for color, share in enumerate(fairlet):
        members, quotas = np.flatnonzero(colors == color), Quotas(counts * share, counts * share)
        labels[members] = assign_near(
            task, task.points[members], task.points[monarchs], quotas, tree.spacing + 2
        )
    return monarchs, labels


def _loads(
    graph: ThresholdGraph, tree: MonarchTree, colors: Ints, fairlet: Ints, fewest: int
) -> Floats | None:
    """Return how many fairlets each location node serves in a fractional assignment, or None."""
    n_colors, n_nodes = len(fairlet), graph.edges.shape[1]
    kinds, weights = np.unique(graph.point_nodes * n_colors + colors, return_counts=True)
    tails, heads = graph.edges[kinds // n_colors].nonzero()
    if len(tails) > MOST_EDGES:
        raise Undecided("the LP is too large")
    program = Program()
    served, loads = program.variables(weights[tails]), program.variables(np.full(n_nodes, np.inf))
    program.require(len(kinds), (tails, served, 1), lower=weights, upper=weights)
    arrivals = heads * n_colors + kinds[tails] % n_colors, served, 1
    shares = np.arange(n_nodes * n_colors).reshape(n_nodes, n_colors), loads[:, None], -fairlet
    program.require(n_nodes * n_colors, arrivals, shares, lower=0, upper=0)
    in_court = tree.courts >= 0
    program.require(len(tree), (tree.courts[in_court], loads[in_court], 1), lower=fewest)
    solution = solved(program)
    return None if solution is None else solution[loads]


def _whole_counts(tree: MonarchTree, loads: Floats) -> Ints:
    """Return how many fairlets each monarch serves.

    It keeps the whole ones around it, and passes the fraction to its parent.
    """
    pools = np.bincount(tree.rulers + 1, loads, len(tree) + 1)[1:]
    counts = np.zeros(len(tree), np.int64)
    for index, monarch in tree.children_first():
        counts[index] = whole_and_fraction(pools[index])[0]
        if monarch.parent >= 0:
            pools[monarch.parent] += pools[index] - counts[index]
    return counts
