"""Random problems that mix constraints freely, beyond the kinds that have a theorem."""

import igraph
import numpy as np

from distpriv.model.problem import Problem
from distpriv.rules.feasibility import check_feasible
from distpriv.rules.translation import instance_of


def mixed_problem(rng, fairness=None, graph=False):
    """At most 9 points. `fairness` is None, "fair" or "fair_tolerance". Many are infeasible."""
    ratio = [(1, 1), (1, 2), (1, 1, 1), (1, 3)][rng.integers(4)]
    repeats = rng.integers(1, 9 // sum(ratio) + 1)
    colors = rng.permutation(np.repeat(np.arange(len(ratio)), np.multiply(ratio, repeats)))
    n = m = len(colors)
    arguments = {"min_size": int(rng.integers(1, 5)), "colors": colors}
    if rng.random() < 0.4:
        m = int(rng.integers(1, n + 1))
        arguments["locations"] = rng.permutation(n)[:m] if graph else rng.integers(0, 9, (m, 2))
    if rng.random() < 0.6:
        arguments["max_clusters"] = int(rng.integers(1, 5))
    if rng.random() < 0.5:
        arguments["capacity"] = rng.integers(0, 8, m) if rng.random() < 0.6 else rng.integers(1, 8)
    if rng.random() < 0.3:
        arguments["min_per_color"] = {code: int(rng.integers(3)) for code in range(len(ratio))}
    if fairness is not None:
        arguments[fairness] = fairness == "fair" or float(rng.choice([0.1, 0.25, 0.5]))
    if rng.random() < (0.3 if fairness else 0.5):
        arguments["outliers"] = int(rng.integers(1, n + 1))
    if not graph:
        return Problem(rng.integers(0, 9, (n, 2)), **arguments)
    pieces = rng.integers(0, rng.integers(1, 4), n)
    edges = [(a, b) for a in range(n) for b in range(a) if pieces[a] == pieces[b]]
    weights = rng.integers(1, 9, len(edges)).tolist()
    return Problem(igraph.Graph(n, edges, edge_attrs={"weight": weights}), **arguments)


def checked(problem):
    instance = instance_of(problem)
    check_feasible(problem, instance)
    return instance
