"""From a middling job, one thing at a time moves through its range, in search of cliffs.

`JOBS` maps a name to a function of n that returns the points and the other arguments of `Problem`.
"""

from functools import partial

import igraph
import numpy as np
import pandas as pd
from clock import clocked
from harness import apart, for_each, report, timed, with_seed
from processes import Unfinished
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist
from shapes import blobs, gaussian, plane

import distpriv
from distpriv.model.pair_table import PairTable

POINTS, CLUSTERS, SITES = 20_000, 20, 200
MOST_TIME, MOST_MEMORY = 15, 12  # for ten times the points
CAP_SECONDS = 120


def sizes(n, k=CLUSTERS):
    return {"max_clusters": k, "min_size": max(n * 4 // (5 * k), 1)}


def middling(n, **more):
    return plane(n), sizes(n) | more


def _rng():
    return np.random.default_rng(5)


def _sites(count=SITES):
    return _rng().random((count, 2))


def _colors(n, count):
    """Equally common, and leaning to one side so that the rule binds."""
    return np.argsort(np.argsort(plane(n)[:, 0] + _rng().normal(size=n))) * count // n


def _with_colors(n, count, **rule):
    return middling(n, colors=_colors(n, count), **rule)


def _scaled(times, n):
    return middling(int(n * times))


def _dimensions(count, n):
    return blobs(n, count), sizes(n)


def _clusters(k, n):
    return plane(n), sizes(n, k)


def _groups(size, n):
    return plane(n), {"min_size": size}


def _groups_in(dimensions, n):
    return blobs(n, dimensions), {"min_size": 10}


def _tolerance(count, n):
    return _with_colors(n, count, fair_tolerance=0.1)


def _exact_ratios(count, n):
    return _with_colors(n, count, fair=True)


def _each_color(count, n):
    return _with_colors(n, count, min_per_color=max(n // (2 * CLUSTERS * count), 1))


def _variety(count, n):
    return _with_colors(n, count, min_colors=max(count // 2, 2))


def _copies(count, n):
    return _rng().permutation(plane(-(-n // count)).repeat(count, axis=0)[:n]), sizes(n)


def _one_heap(n):
    points = plane(n)
    points[::2] = 0.5
    return points, sizes(n)


def _remote_points(n):
    points = plane(n)
    points[:5] *= 1_000
    return points, sizes(n)


def _towns(n):
    """A hundred tight towns, whose sizes follow Zipf's law."""
    shares = 1 / np.arange(1, 101)
    homes = _rng().choice(100, n, p=shares / shares.sum())
    return plane(100)[homes] + gaussian(n, 2) / 500, sizes(n)


def _norm(metric, n):
    return gaussian(n, 5), sizes(n) | {"metric": metric}


def _mixed_table(n):
    table, rng = pd.DataFrame(gaussian(n, 3), columns=list("abc")), _rng()
    for count in (2, 10, 100):
        table[f"of{count}"] = pd.Categorical(rng.integers(count, size=n).astype(str))
    return table


def _square_matrix(n):
    """A fortieth of the points, since it has their square in cells."""
    points = plane(n // 40)
    return cdist(points, points), sizes(len(points)) | {"metric": "precomputed"}


def _pair_table(n):
    costs, sites = KDTree(_sites()).query(plane(n), 50)
    table = PairTable.of(np.arange(n).repeat(50), sites.ravel(), costs.ravel(), (n, SITES))
    return table, sizes(n) | {"metric": "precomputed"}


def _network(directed, n):
    points = plane(n)
    offsets, heads = Delaunay(points).vertex_neighbor_vertices
    arcs = np.c_[np.arange(n).repeat(np.diff(offsets)), heads]
    arcs = arcs if directed else arcs[arcs[:, 0] < arcs[:, 1]]
    graph = igraph.Graph(n, arcs, directed=directed)
    lengths = np.linalg.norm(points[arcs[:, 0]] - points[arcs[:, 1]], axis=1)
    graph.es["weight"] = lengths * _rng().uniform(1, 1.3, len(arcs))
    return graph, sizes(n)


def _weights(n, **more):
    weights = _rng().lognormal(size=n)
    return middling(n, point_weights=weights / weights.mean(), **more)


def _per_location(rule, low, high, n):
    return middling(n, **{rule: (_rng().uniform(low, high, n) * n / CLUSTERS).astype(int)})


def _opening_costs(n):
    return plane(n), {"objective": "distance", "locations": _sites(), "opening_cost": n / 500}


def _through(name, build, *values):
    return {name.format(value): partial(build, value) for value in values}


JOBS = {
    "middling": middling,
    **_through("points: {} times", _scaled, 0.01, 0.1, 5),
    **_through("dimensions: {}", _dimensions, 1, 3, 8, 32, 128, 384),
    **_through("clusters: {}", _clusters, 1, 2, 200, 2_000),
    **_through("clusters: any number of {}", _groups, 2, 10, 100, 1_000),
    **_through("clusters: any number of 10, in {} dimensions", _groups_in, 8, 128),
    **_through("colours: {}, fair_tolerance", _tolerance, 2, 10, 100, 1_000),
    **_through("colours: {}, fair", _exact_ratios, 2, 10, 100, 1_000),
    **_through("colours: {}, min_per_color", _each_color, 2, 10, 100, 1_000),
    **_through("colours: {}, min_colors", _variety, 2, 10, 100, 1_000),
    **_through("duplicates: {} of each point", _copies, 2, 100),
    "duplicates: half in one place": _one_heap,
    "duplicates: all in one place": lambda n: (np.ones((n, 2)), sizes(n)),
    "skew: Gaussian": lambda n: (gaussian(n, 2), sizes(n)),
    "skew: log-normal": lambda n: (np.exp(2 * gaussian(n, 2)), sizes(n)),
    "skew: a thin strip": lambda n: (plane(n) * [1, 1e-4], sizes(n)),
    "skew: towns": _towns,
    "skew: remote points": _remote_points,
    **_through("metric: {}", _norm, "euclidean", "manhattan", "chebyshev"),
    "metric: haversine": lambda n: (
        (plane(n) - 0.5) * [180, 360],
        sizes(n) | {"metric": "haversine"},
    ),
    "metric: gower": lambda n: (_mixed_table(n), sizes(n) | {"metric": "gower"}),
    "metric: gower, groups of 10": lambda n: (_mixed_table(n), {"min_size": 10, "metric": "gower"}),
    "form: data frame": lambda n: (pd.DataFrame(plane(n), columns=["x", "y"]), sizes(n)),
    "form: sorted rows": lambda n: (plane(n)[plane(n)[:, 0].argsort()], sizes(n)),
    "form: matrix to 200 sites": lambda n: (
        cdist(plane(n), _sites()),
        sizes(n) | {"metric": "precomputed"},
    ),
    "form: square matrix": _square_matrix,
    "form: table of pairs": _pair_table,
    "form: network": partial(_network, False),
    "form: directed network": partial(_network, True),
    "rule: none": partial(middling, min_size=1),
    "rule: equal sizes": lambda n: middling(n, min_size=n // CLUSTERS),
    "rule: min_size per location": partial(_per_location, "min_size", 0.5, 1),
    "rule: capacity": lambda n: middling(n, capacity=n * 6 // (5 * CLUSTERS)),
    "rule: capacity per location": partial(_per_location, "capacity", 1, 2),
    "rule: outliers, 1%": lambda n: middling(n, outliers=n // 100),
    "rule: outliers, 15%": lambda n: middling(n, outliers=n * 15 // 100),
    "rule: point_weights": _weights,
    "rule: point_weights and capacity": lambda n: _weights(n, capacity=1.2 * n / CLUSTERS),
    "rule: locations": lambda n: middling(n, locations=_sites()),
    "rule: fixed_centers": partial(middling, fixed_centers=[0, 1, 2, 3, 4]),
    "rule: max_radius": partial(middling, max_radius=0.2),
    "objective: distance": partial(middling, objective="distance"),
    "objective: distance, opening_cost": _opening_costs,
    "objective: squared": partial(middling, objective="squared"),
    "objective: count": partial(middling, objective="count", max_radius=0.2, max_clusters=None),
}


def measure(name, n, settings=None):
    return timed(*JOBS[name](n), settings, afterwards=_seconds_to_verify)


def _seconds_to_verify(problem, solution):
    return clocked(distpriv.verify, problem, solution).seconds


def one_factor(data):
    """The middling job has n uniform plane points in 20 clusters, each of at least 0.8 of an equal
    share. Every row changes one thing, and runs with n = 20,000 and with ten times as many. The
    columns after the first are for the larger job. `verify` is timed once more, on its own."""

    def row(name, _):
        less = apart(measure, name, POINTS, with_seed(), cap=CAP_SECONDS)
        cells = {"Seconds at 20,000": less.seconds}
        try:
            more = apart(measure, name, 10 * POINTS, with_seed(), cap=CAP_SECONDS)
        except Unfinished as why:
            report(name, cells, {f"an answer at 200,000 ({why})": False})
            return
        times, memory = more.seconds / less.seconds, more.gib / less.gib
        cells |= more.cells | {"`verify`": more.afterwards, "Time ×": times, "Memory ×": memory}
        del cells["Value"]
        targets = {f"time × {MOST_TIME}": times <= MOST_TIME}
        report(name, cells, targets | {f"memory × {MOST_MEMORY}": memory <= MOST_MEMORY})

    for_each(JOBS, row)
