"""Shapes of input on which the time could jump: many dimensions, many clusters, odd orders."""

import time

import igraph
import numpy as np
from harness import blobs, gaussian, measured, plane, report
from scale import kinds
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from distpriv.backends import maxflow


def dimensions(data):
    from sklearn.cluster import KMeans
    from sklearn.neighbors import NearestNeighbors

    points = blobs(100_000, 384)
    result = measured(points, {"max_clusters": 100, "min_size": 500})
    times = result.seconds / _seconds(KMeans(100, n_init=1, random_state=0).fit, points)
    memory = result.gib * 2**30 / points.nbytes
    figures = f"{result}, {times:.1f} x KMeans, {memory:.1f} x the input's memory"
    report("100,000 x 384", figures, "5 x, 4 x", times <= 5 and memory <= 4)
    points = blobs(50_000, 128)
    result, search = measured(points, {"min_size": 10}), NearestNeighbors(algorithm="brute")
    times = result.seconds / _seconds(search.fit(points).kneighbors, points, 10)
    report("50,000 x 128", f"{result}, {times:.1f} x a neighbour search", "2 x", times <= 2)


def many_clusters(data):
    few, many = (
        measured(plane(10**6), {"max_clusters": k, "min_size": 800_000 // k}) for k in (50, 5_000)
    )
    times = many.seconds / few.seconds
    met = times <= 4 and many.ratio <= 1.3
    report("5,000 clusters", f"{many}, {times:.1f} x the time of 50", "4 x, 1.3 x bound", met)
    plain, sparing = (
        measured(gaussian(10**6, 5), {"min_size": 10, "outliers": o}) for o in (0, 1_000)
    )
    times = sparing.seconds / plain.seconds
    report("groups with outliers", f"{sparing}, {times:.1f} x the time", "2 x", times <= 2)


def odd_shapes(data):
    result = measured(plane(20_000), {"max_clusters": 1_000, "capacity": 22})
    report("1,000 clusters of 22 at most", result, "1.5 x bound", result.ratio <= 1.5)
    line, job = np.arange(199_998.0), {"max_clusters": 22_222, "min_size": 9}
    ordered, shuffled = (
        measured(line, job),
        measured(np.random.default_rng(0).permutation(line), job),
    )
    times = shuffled.seconds / ordered.seconds
    report("a shuffled line", f"{shuffled}, {times:.1f} x sorted", "2 x", times <= 2)
    matrix, places = {"metric": "precomputed"}, plane(4_500)
    sites = {"locations": np.arange(0, 2_000, 3), "outliers": 40}
    for name, (points, job) in {
        "3,000 x 1,500 matrix": (
            cdist(places[:3_000], places[3_000:]),
            matrix | {"max_clusters": 420, "capacity": 8},
        ),
        "matrix with locations and outliers": (
            cdist(places[:2_000], places[:2_000]),
            matrix | sites | {"max_clusters": 20, "min_size": 60},
        ),
        "100 x 100 grid": (igraph.Graph.Lattice([100, 100], circular=False), {"min_size": 500}),
    }.items():
        result = measured(points, job)
        report(name, result, "10 s", result.seconds <= 10)


def time_limit(data):
    points = plane(10**6)
    limit = 2 * _seconds(lambda: cKDTree(points).query(points, 2))
    for name, job in kinds(10**6, 50).items():
        result = measured(points, job, {"time_limit": limit})
        met = result.seconds <= 1.25 * limit and result.ratio <= 3
        report(name, f"{result}, limit {limit:.1f} s", "1.25 x the limit, 3 x bound", met)


def maximum_flow(data):
    """Each point has arcs to its three nearest centres, which take an equal share of the points."""
    for n in (100, 300, 1_000, 3_000, 10_000, 30_000):
        k = n // 20
        nearest = np.argpartition(cdist(plane(n), plane(k)), 3)[:, :3].ravel()
        source, sink = n + k, n + k + 1
        tails = np.concatenate([np.full(n, source), np.arange(n).repeat(3), n + np.arange(k)])
        heads = np.concatenate([np.arange(n), n + nearest, np.full(k, sink)])
        network = n + k + 2, tails, heads, np.where(heads == sink, 20, 1), source, sink, n
        by_igraph, by_scipy = (
            1_000 * min(_seconds(solver, *network) for _ in range(5))
            for solver in (maxflow._by_igraph, maxflow._by_scipy)
        )
        report(f"{len(tails):,} arcs", f"igraph {by_igraph:.2f} ms, SciPy {by_scipy:.2f} ms")


def _seconds(function, *arguments):
    with threadpool_limits(1):
        start = time.perf_counter()
        function(*arguments)
        return time.perf_counter() - start


SUITES = [dimensions, many_clusters, odd_shapes, time_limit, maximum_flow]
