"""Tiny random problems, and their optima by a brute force that shares no code with the solvers."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from distpriv.model.problem import Problem
from distpriv.paper.terms import Terms
from distpriv.rules.translation import instance_of

KINDS = (
    "private",
    "free-k",
    "outliers",
    "uniform-capacity",
    "capacity",
    "per-color",
    "fair",
    "private-fair",
    "private-fair-capacity",
)
FAIR_RATIOS = ((1, 1), (1, 1), (1, 2), (1, 2), (1, 3), (2, 3), (2, 3), (1, 1, 1), (1, 2, 1))
SCIPY_METRICS = {"euclidean": "euclidean", "manhattan": "cityblock", "chebyshev": "chebyshev"}


def random_problem(rng, kind, supplier=False):
    """At most 10 points, rich in ties, duplicates and optima of 0. A few are infeasible."""
    assert kind in KINDS, kind
    arguments = _fair_arguments(rng, kind) if "fair" in kind else _size_arguments(rng, kind)
    n = arguments.pop("n")
    n_locations = int(rng.integers(2, 8)) if supplier else n
    places = _random_places(rng, n + n_locations)
    if kind != "free-k":
        arguments["max_clusters"] = int(rng.integers(1, 6))
    if "capacity" in kind:
        even_share = -(-n // min(arguments["max_clusters"], n_locations))
        least = max(even_share, arguments["min_size"])
        uniform = kind == "uniform-capacity" or ("fair" in kind and rng.random() < 0.4)
        varied = rng.integers(max(least - 2, 0), least + 4, n_locations)
        arguments["capacity"] = least + int(rng.integers(0, 3)) if uniform else varied
    return Problem(
        places[:n],
        locations=places[n:] if supplier else None,
        metric=str(rng.choice(list(SCIPY_METRICS))),
        **arguments,
    )


def _size_arguments(rng, kind):
    n = int(rng.integers(4, 10))
    arguments = {"n": n, "min_size": int(rng.integers(1, 5))}
    if kind == "outliers":
        arguments["outliers"] = int(rng.integers(1, 4))
    if kind == "per-color":
        colors = rng.permutation(np.arange(n) % rng.integers(2, 4))
        minimums = {int(color): int(rng.choice([0, 1, 1, 1, 2])) for color in np.unique(colors)}
        arguments |= {"colors": colors, "min_per_color": minimums}
    return arguments


def _fair_arguments(rng, kind):
    ratio = np.array(FAIR_RATIOS[rng.integers(len(FAIR_RATIOS))])
    counts = ratio * rng.integers(2, 10 // ratio.sum() + 1)
    n = int(counts.sum())
    return {
        "n": n,
        "fair": True,
        "colors": rng.permutation(np.repeat(np.arange(len(ratio)), counts)),
        "min_size": 1 if kind == "fair" else int(rng.integers(2, n // 2 + 2)),
    }


def _random_places(rng, count):
    shape = (count, int(rng.integers(1, 3)))
    style = rng.integers(5)
    if style == 0:
        return rng.integers(0, 2, (count, 1)) * 7.0
    if style == 1:
        return rng.integers(0, 6, shape).astype(float)
    if style == 2:
        return rng.integers(0, 3, shape) * 30.0 + rng.integers(0, 3, shape)
    if style == 3:
        return np.round(np.exp(rng.normal(0, 2, shape)), 1)
    return rng.random(shape)


def terms_of(problem):
    return Terms.of(instance_of(problem))


def distance_table(problem):
    """All distances from the points to the locations."""
    points, locations = problem.points, problem.locations
    if problem.metric == "precomputed":
        return points if locations is None else points[:, locations]
    if problem.metric == "graph":
        weights = "weight" if "weight" in points.es.attributes() else None
        table = np.array(points.distances(weights=weights, mode="all"), dtype=float)
        rows = np.arange(len(table)) if problem.vertices is None else problem.vertices
        return table[np.ix_(rows, rows if locations is None else locations)]
    return cdist(points, points if locations is None else locations, SCIPY_METRICS[problem.metric])


def optimum(problem):
    """The smallest radius of a valid clustering of up to 12 points; inf if there is none.

    Goes through the locations, and offers each every subset of the points that are still free.
    """
    n, table = problem.n_points, distance_table(problem)
    members, before, added = _disjoint_subsets(n)
    sizes = members.sum(axis=1)
    usable = _may_be_cluster(problem, members)[added]
    before, added = before[usable], added[usable]
    most = min(problem.max_clusters or n, n // problem.min_size, table.shape[1])
    best = np.full((most + 1, 1 << n), np.inf)  # by number of clusters and set of served points
    best[0, 0] = 0.0
    for location, distances in enumerate(table.T):
        radii = np.where(members, distances, 0.0).max(axis=1)
        if problem.capacity is not None:
            radii[sizes > problem.capacity[location]] = np.inf
        for used in reversed(range(min(most, location + 1))):
            extended = np.maximum(best[used, before], radii[added])
            np.minimum.at(best[used + 1], before | added, extended)
    return float(best[:, sizes >= n - problem.outliers].min())


@cache
def _disjoint_subsets(n):
    members = (np.arange(1 << n)[:, None] >> np.arange(n)) % 2 == 1
    first = second = np.zeros(1, np.int64)
    for bit in 1 << np.arange(n):
        first, second = np.r_[first, first | bit, first], np.r_[second, second, second | bit]
    return members, first, second


def _may_be_cluster(problem, members):
    sizes = members.sum(axis=1, keepdims=True)
    valid = sizes[:, 0] >= problem.min_size
    if problem.colors is None:
        return valid
    counts = members @ np.eye(len(problem.color_names), dtype=int)[problem.colors]
    totals, n = counts[-1], problem.n_points
    if problem.color_minimum is not None:
        valid &= (counts >= problem.color_minimum).all(axis=1)
    if problem.fair:
        valid &= (counts * n == sizes * totals).all(axis=1)
    if problem.fair_tolerance is not None:
        shares, kept = sizes * totals / n, 1 - problem.fair_tolerance
        valid &= ((counts > shares * kept - 2) & (counts < shares / kept + 2)).all(axis=1)
    return valid


def assert_valid(problem, centers, labels):
    """Check every constraint, and return the radius."""
    served = np.flatnonzero(labels >= 0)
    assert len(labels) == problem.n_points and len(served) >= len(labels) - problem.outliers
    assert len(set(centers.tolist())) == len(centers) <= (problem.max_clusters or len(labels))
    members = np.vstack([labels == np.arange(len(centers))[:, None], np.ones(len(labels), bool)])
    assert _may_be_cluster(problem, members)[:-1].all()
    if problem.capacity is not None:
        assert (members[:-1].sum(axis=1) <= problem.capacity[centers]).all()
    return distance_table(problem)[served, centers[labels[served]]].max(initial=0.0)
