"""Shapes of input on which the time could jump: many dimensions, many clusters, odd orders."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import igraph
import numpy as np
from clock import clocked
from harness import apart, for_each, measured, options, report, timed, with_seed
from public_data import airports
from release import COMMIT, MILLION_JOB, release_seconds
from scale import in_time, kinds
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from shapes import blobs, gaussian, plane
from startup import command_seconds

from distpriv.backends import maxflow
from distpriv.runs.directory import CHECKPOINT


def dimensions(data):
    """Points like embeddings: 300 standard normal centres, with noise of 0.7. The yardsticks are
    scikit-learn's, on one thread."""
    from sklearn.cluster import KMeans
    from sklearn.neighbors import NearestNeighbors

    def clusters(name):
        points = blobs(100_000, 384)
        result = measured(points, {"max_clusters": 100, "min_size": 500})
        seconds = clocked(KMeans(100, n_init=1, random_state=options.seed).fit, points).seconds
        memory = {"4 × the input's memory": result.gib * 2**30 <= 4 * points.nbytes}
        _against(name, result, "one start of KMeans", seconds, 5, memory)

    def groups(name):
        points = blobs(50_000, 128)
        result, search = measured(points, {"min_size": 10}), NearestNeighbors(algorithm="brute")
        seconds = clocked(search.fit(points).kneighbors, points, 10).seconds
        _against(name, result, "brute-force neighbours", seconds, 2)

    _run_rows(
        {
            "100,000 × 384, 100 clusters of 500 or more": clusters,
            "50,000 × 128, groups of 10": groups,
        }
    )


def many_clusters(data):
    """A million points: uniform in the plane, or Gaussian in five dimensions."""

    def clusters(name):
        many = measured(plane(10**6), {"max_clusters": 5_000, "min_size": 160})
        few = measured(plane(10**6), MILLION_JOB)
        _against(name, many, "50 clusters", few.seconds, 4, {"1.3 × bound": many.ratio <= 1.3})

    def outliers(name):
        sparing, plain = (
            measured(gaussian(10**6, 5), {"min_size": 10, "outliers": o}) for o in (1_000, 0)
        )
        _against(name, sparing, "no outliers", plain.seconds, 2)

    _run_rows(
        {
            "Plane, 5,000 clusters of 160 or more": clusters,
            "Gaussian, groups of 10, 1,000 outliers": outliers,
        }
    )


def odd_shapes(data):
    """Tight sizes, shuffled rows, matrices and a network."""

    def tight(name):
        points, job = plane(20_000), {"max_clusters": 1_000, "capacity": 22}
        result, before = measured(points, job), release_seconds(points, job, options.seed)
        gap = {"1.5 × bound": result.ratio <= 1.5}
        _against(name, result, f"release {COMMIT}", before, 1, gap)

    def shuffled(name):
        line, job = np.arange(199_998.0), {"max_clusters": 22_222, "min_size": 9}
        result = measured(np.random.default_rng(0).permutation(line), job)
        _against(name, result, "sorted rows", measured(line, job).seconds, 2)

    _run_rows(
        {
            "20,000 plane points, 1,000 clusters of at most 22": tight,
            "199,998 shuffled points on a line, 22,222 clusters of 9": shuffled,
        }
    )
    matrix, places = {"metric": "precomputed"}, plane(4_500)
    sites = {"locations": np.arange(0, 2_000, 3), "outliers": 40}
    jobs = {
        "A 3,000 × 1,500 matrix, 420 clusters of at most 8": (
            cdist(places[:3_000], places[3_000:]),
            matrix | {"max_clusters": 420, "capacity": 8},
        ),
        "A matrix of 2,000 points, with locations and outliers": (
            cdist(places[:2_000], places[:2_000]),
            matrix | sites | {"max_clusters": 20, "min_size": 60},
        ),
        "A 100 × 100 grid, any number of clusters of 500 or more": (
            igraph.Graph.Lattice([100, 100], circular=False),
            {"min_size": 500},
        ),
    }
    for_each(jobs, partial(in_time, 10))


def time_limit(data):
    """A million plane points in 50 clusters. The limit is twice the time that SciPy's k-d tree
    takes to find each point's nearest neighbour. The airports get no time at all."""
    points = plane(10**6)
    limit = 2 * clocked(lambda: cKDTree(points).query(points, 2)).seconds

    def row(name, _):
        result = apart(_limited, name, len(points), with_seed({"time_limit": limit}))
        times = result.seconds / limit
        targets = {"1.25 × the limit": times <= 1.25, "3 × bound": result.ratio <= 3}
        report(name, result.cells | {"Time ÷ limit": times}, targets)

    def first_clustering(name):
        job = {"metric": "haversine", "max_clusters": 45, "min_size": 40, "outliers": 320}
        result = measured(airports(), job, {"time_limit": 1e-3})
        report(name, result.cells, {"3 × bound": result.ratio <= 3})

    def resumed(name):
        line = (
            f"solve points.npy --max-clusters 50 --min-size {len(points) * 16 // 1_000} --out run"
        )
        words = [*line.split(), "--workers", "0", "--time-limit", str(limit)]
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "points.npy"), points)
            command_seconds(words, folder)
            saved = Path(folder, "run", CHECKPOINT).exists()
            command_seconds([*words, "--resume"], folder)
        report(name, {}, {"a checkpoint to resume": saved})

    for_each(_every_rule(1_000), row)
    _run_rows({"private, as a command": resumed})
    _run_rows({"airports, 45 clusters of 40, 320 outliers": first_clustering})


def _every_rule(n):
    rules, rng = kinds(n, 50), np.random.default_rng(6)
    weights = rng.lognormal(size=n)
    more = {
        "distinct colours": {"colors": rng.integers(10, size=n), "min_colors": 5},
        "weights": {"point_weights": weights / weights.mean()},
        "locations": {"locations": rng.random((500, 2))},
        "fixed centres": {"fixed_centers": [0, 1, 2, 3, 4]},
        "largest radius": {"max_radius": 0.2},
    }
    return rules | {name: rules["private"] | rule for name, rule in more.items()}


def _limited(name, n, settings):
    """The limit runs on while kernels load, so that time counts. A small job loads most first."""
    timed(plane(n // 50), _every_rule(n // 50)[name], settings | {"time_limit": 0.2})
    result = timed(plane(n), _every_rule(n)[name], settings)
    return replace(result, seconds=result.seconds + result.compiling)


def _run_rows(rows):
    for_each(rows, lambda name, row: row(name))


def _against(name, result, yardstick, seconds, most, targets=None):
    times = result.seconds / seconds
    cells = result.cells | {"Yardstick": yardstick, "Time ÷ its": times}
    report(name, cells, {f"{most} × its time": times <= most} | (targets or {}))


def maximum_flow(data):
    """Each point has arcs to its three nearest centres, which take an equal share of the points.
    The best of five."""
    for n in (100, 300, 1_000, 3_000, 10_000, 30_000):
        k = n // 20
        nearest = np.argpartition(cdist(plane(n), plane(k)), 3)[:, :3].ravel()
        source, sink = n + k, n + k + 1
        tails = np.concatenate([np.full(n, source), np.arange(n).repeat(3), n + np.arange(k)])
        heads = np.concatenate([np.arange(n), n + nearest, np.full(k, sink)])
        network = n + k + 2, tails, heads, np.where(heads == sink, 20, 1), source, sink, n
        by_igraph, by_scipy = (
            1_000 * min(clocked(solver, *network).seconds for _ in range(5))
            for solver in (maxflow._by_igraph, maxflow._by_scipy)
        )
        report(f"{len(tails):,} arcs", {"igraph, ms": by_igraph, "SciPy, ms": by_scipy})
