"""Each base algorithm by itself, on planted instances large enough for deep monarch trees."""

from dataclasses import replace
from itertools import combinations, permutations

import igraph
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from support import assert_valid, optimum, random_problem, terms_of

from distpriv.backends.maxflow import max_flow
from distpriv.model.errors import Infeasible, InvalidInput
from distpriv.model.problem import Problem
from distpriv.paper.base import outlier_greedy as greedy_module
from distpriv.paper.base.capacity_lp import capacity_factor, capacity_lp
from distpriv.paper.base.fair_lp import fair_lp
from distpriv.paper.base.gonzalez import farthest_first, gonzalez
from distpriv.paper.base.hochbaum_shmoys import hochbaum_shmoys
from distpriv.paper.base.khuller_sussmann import khuller_sussmann, soft_clusters
from distpriv.paper.base.monarchs import MonarchTree
from distpriv.paper.base.outlier_greedy import outlier_greedy
from distpriv.paper.base.outlier_lp import outlier_lp
from distpriv.paper.base.task import Task
from distpriv.paper.base.threshold_graph import ThresholdGraph
from distpriv.paper.base.tree_rounding import round_by_capacity
from distpriv.paper.base.uniform_rounding import round_uniform
from distpriv.paper.fair_subsets import fair_subsets
from distpriv.rules.translation import instance_of

either_form = pytest.mark.parametrize("supplier", [False, True])


def planted(rng, sizes, supplier):
    """Overlapping clusters of radius 1 along a line: points, their clusters and locations."""
    sites = np.column_stack([np.cumsum(rng.uniform(0, 2.4, len(sizes))), np.zeros(len(sizes))])
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    points = sites[clusters] + rng.uniform(-0.95, 0.95, (len(clusters), 2)) * [1, 0.3]
    points[np.cumsum(sizes) - sizes] = sites
    decoys = points[rng.integers(0, len(points), 2 * len(sizes))] + 0.3
    return points, clusters, np.vstack([sites, decoys]) if supplier else None


def assert_within(problem, algorithm, factor, tau=1.0):
    found = algorithm(Task.of(terms_of(problem), tau))
    assert assert_valid(problem, found.centers, found.labels) <= factor * tau * (1 + 1e-8)


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev", "precomputed"])
@pytest.mark.parametrize("count", [7, 150])
def test_farthest_first_always_picks_the_farthest(metric, count):
    points = np.random.default_rng(0).integers(0, 30, (700, 2))
    table = cdist(points, points, "cityblock" if metric == "precomputed" else metric)
    places = instance_of(
        Problem(table if metric == "precomputed" else points, metric=metric)
    ).points
    picks, labels, distances = farthest_first(places, count)
    gaps = np.minimum.accumulate(table[picks])
    assert len(picks) == count
    assert np.array_equal(gaps[np.arange(count - 1), picks[1:]], gaps[:-1].max(axis=1))
    assert np.array_equal(distances, gaps[-1])
    assert np.array_equal(distances, table[picks[labels], np.arange(700)])


def test_farthest_first_ends_at_its_radius():
    places = instance_of(Problem([0, 0, 1, 10, 10])).points
    assert farthest_first(places, 5)[0].tolist() == [0, 3, 2]
    assert farthest_first(places, 5, radius=1)[0].tolist() == [0, 3]


@pytest.mark.parametrize(
    ("algorithm", "kind", "supplier", "factor"),
    [
        (gonzalez, "private", False, 2),
        (hochbaum_shmoys, "private", True, 3),
        (outlier_lp, "outliers", False, 2),
        (outlier_lp, "outliers", True, 3),
        (outlier_greedy, "outliers", False, 3),
        (outlier_greedy, "outliers", True, 3),
        (khuller_sussmann, "uniform-capacity", False, 6),
    ],
)
def test_without_privacy_at_the_optimum(algorithm, kind, supplier, factor):
    for seed in range(25):
        drawn = random_problem(np.random.default_rng(seed), kind, supplier)
        problem = Problem(
            drawn.points,
            locations=drawn.locations,
            max_clusters=drawn.max_clusters,
            outliers=drawn.outliers,
            capacity=drawn.capacity,
        )
        if kind != "uniform-capacity" or problem.capacity[0] < problem.n_points:
            assert_within(problem, algorithm, factor, optimum(problem))


@either_form
def test_the_greedy_shortcuts_against_brute_force(supplier, monkeypatch):
    monkeypatch.setattr(greedy_module, "MANY_LOCATIONS", 0)
    for seed in range(40):
        problem = random_problem(np.random.default_rng(seed), "outliers", supplier)
        assert_within(problem, outlier_greedy, 3, optimum(problem))


def test_the_greedy_cover_on_nets():
    rng = np.random.default_rng(0)
    points = np.vstack([planted(rng, [600] * 10, False)[0], rng.uniform(50, 900, (30, 2))])
    task = Task.of(terms_of(Problem(points, min_size=600, outliers=30)), 1.0)
    found = outlier_greedy(task)
    assert found.radius <= 3 and np.count_nonzero(found.labels < 0) <= 30
    assert np.bincount(found.labels + 1)[1:].min() >= 600
    assert outlier_greedy(replace(task, tau=0.1)) is None


def test_a_net_that_misses_a_piece_of_a_graph_refutes_nothing():
    lone, n = 600, 5600  # the first net holds only lone vertices
    star = igraph.Graph(n, [(lone, leaf) for leaf in range(lone + 1, n)])
    problem = Problem(star, min_size=5, max_clusters=2, outliers=lone)
    found = outlier_greedy(Task.of(terms_of(problem), 1.0))
    assert found.radius == 1 and np.count_nonzero(found.labels < 0) == lone


def random_graph(rng, supplier):
    """A graph of long paths, and the hops between its vertices (points, then any locations)."""
    points = np.sort(rng.uniform(0, 25, 50))[:, None]
    locations = points + rng.uniform(-1, 1, points.shape) if supplier else points
    edges = cdist(points, locations) <= 1
    both = np.block([[0 * edges, edges], [edges.T, 0 * edges]]) if supplier else edges
    return ThresholdGraph.of(csr_array(edges), not supplier), shortest_path(csr_array(both * 1.0))


@either_form
def test_monarch_tree(supplier):
    for seed in range(10):
        graph, hops = random_graph(np.random.default_rng(seed), supplier)
        tree = MonarchTree(graph)
        between = hops[np.ix_(tree.nodes, tree.nodes)]
        assert between[~np.eye(len(tree), dtype=bool)].min() >= tree.spacing
        for index, monarch in enumerate(tree.monarchs):
            assert monarch.parent < index
            assert monarch.parent < 0 or between[index, monarch.parent] == tree.spacing
        to_locations = hops[tree.nodes, -50:]
        assert np.array_equal(to_locations[tree.rulers, np.arange(50)], to_locations.min(axis=0))
        assert to_locations.min(axis=0).max() < tree.spacing


def can_ship(supplies, limits, allowed):
    tails, heads = np.nonzero(allowed)
    m, k = allowed.shape
    flow = max_flow(
        m + k + 2,
        np.r_[np.full(m, m + k), tails, m + np.arange(k)],
        np.r_[np.arange(m), m + heads, np.full(k, m + k + 1)],
        np.r_[supplies, supplies[tails], limits],
        m + k,
        m + k + 1,
    )
    return flow.value == supplies.sum()


@either_form
@pytest.mark.parametrize("uniform", [True, False])
def test_roundings_move_openings_few_hops(uniform, supplier):
    rng, unit, nodes = np.random.default_rng(0), 12, np.arange(50)
    for _ in range(30):
        graph, hops = random_graph(rng, supplier)
        tree = MonarchTree(graph)
        twelfths = rng.integers(0, unit + 1, 50) * (rng.random(50) < rng.random())
        for groups in (tree.courts, tree.components):
            for group in range(groups.max() + 1):
                members = np.flatnonzero(groups == group)
                while (total := twelfths[members].sum()) < unit or (
                    groups is not tree.courts and total % unit
                ):
                    twelfths[rng.choice(members[twelfths[members] < unit])] += 1
        capacity = np.ones(50, int) if uniform else rng.integers(1, 9, 50)
        if uniform:
            opened, reach = round_uniform(tree, nodes, twelfths / unit), tree.spacing + 2
        else:
            opened = round_by_capacity(tree, nodes, twelfths / unit, capacity)
            reach = 2 * tree.spacing + 2
        assert len(set(opened)) == len(opened) == twelfths.sum() // unit
        near = hops[-50:, -50:][:, opened] <= reach
        assert can_ship(twelfths, np.full(len(opened), unit), near)
        assert can_ship(twelfths * capacity, unit * capacity[opened], near)


@either_form
@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize(("clusters", "size", "repeats"), [(14, 5, 8), (12, 150, 1)])
def test_capacity_lp_on_planted_clusters(clusters, size, repeats, uniform, supplier):
    rng = np.random.default_rng(1)
    for _ in range(repeats):
        sizes = rng.integers(size - 1, size + 2, clusters)
        points, _, locations = planted(rng, sizes, supplier)
        capacity = rng.integers(1, size + 2, len(locations if supplier else points))
        capacity[np.arange(clusters) if supplier else np.cumsum(sizes) - sizes] = sizes
        problem = Problem(
            points,
            locations=locations,
            min_size=sizes.min(),
            max_clusters=clusters,
            capacity=sizes.max() if uniform else capacity,
        )
        factor = capacity_factor(problem.capacity, problem.min_size, not supplier)
        assert_within(problem, capacity_lp, factor)
        assert capacity_lp(Task.of(terms_of(problem), 0.1)) is None


@pytest.mark.parametrize("capacity", [1, 2, 5])
def test_khuller_sussmann_on_full_clusters(capacity):
    rng = np.random.default_rng(2)
    for _ in range(10):
        points = planted(rng, [capacity] * 20, False)[0]
        assert_within(Problem(points, max_clusters=20, capacity=capacity), khuller_sussmann, 6)
        edges = csr_array(cdist(points, points) <= 1)
        centers, labels = soft_clusters(ThresholdGraph.of(edges, True), capacity, 20)
        assert np.bincount(labels).tolist() == [capacity] * 20
        assert shortest_path(edges * 1.0)[np.arange(len(points)), centers[labels]].max() <= 5
        assert soft_clusters(ThresholdGraph.of(edges, True), capacity, 19) is None


@either_form
@pytest.mark.parametrize(("fewest", "repeats"), [(1, 6), (2, 6), (30, 1)])
def test_fair_lp_on_planted_clusters(fewest, repeats, supplier):
    rng = np.random.default_rng(3)
    for _ in range(repeats):
        points, _, locations = planted(rng, 5 * (fewest + np.arange(12) % 2), supplier)
        colors = np.arange(len(points)) % 5 < 2
        problem = Problem(
            points, locations=locations, colors=colors, fair=True, min_size=5 * fewest
        )
        terms = terms_of(problem)
        found = fair_lp(Task.of(terms, 1.0), terms.colors, terms.fairlet)
        assert assert_valid(problem, found.centers, found.labels) <= (7 if supplier else 5)


def best_diameter_of_two_subsets(table, colors):
    n = len(colors)
    halves = [np.isin(np.arange(n), half) for half in combinations(range(n), n // 2)]
    fair = [half for half in halves if sorted(colors[half]) == sorted(colors[~half])]
    return min(max(table[np.ix_(side, side)].max() for side in (half, ~half)) for half in fair)


@pytest.mark.parametrize(("ratio", "factor"), [((1, 3), 2), ((1, 2, 1), 2), ((2, 3), 12)])
def test_fair_subsets_against_brute_force(ratio, factor):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        colors = rng.permutation(np.repeat(np.arange(len(ratio)), 2 * np.array(ratio)))
        points = rng.integers(0, 3, (len(colors), 2)) * 10 + rng.integers(0, 2, (len(colors), 2))
        table, subsets = cdist(points, points), fair_subsets(points, colors)
        assert subsets.factor == factor
        for label in (0, 1):
            assert np.bincount(colors[subsets.labels == label]).tolist() == list(ratio)
        to_representatives = table[np.arange(len(colors)), subsets.representatives[subsets.labels]]
        assert subsets.radius == to_representatives.max()
        assert 2 * subsets.radius <= factor * best_diameter_of_two_subsets(table, colors)


def test_fair_pairs_are_a_bottleneck_matching():
    points = np.random.default_rng(0).random((10, 2))
    table = cdist(points[:5], points[5:])
    best = min(table[np.arange(5), order].max() for order in map(list, permutations(range(5))))
    assert fair_subsets(points, ["a"] * 5 + ["b"] * 5).radius == best


def test_fair_subsets_names_what_it_cannot_do():
    with pytest.raises(Infeasible, match="piece of the graph"):
        fair_subsets(igraph.Graph([(0, 1), (2, 3)]), ["a", "a", "b", "b"])
    with pytest.raises(InvalidInput, match="square, symmetric"):
        fair_subsets([[1, 2, 3], [3, 2, 1]], ["a", "b"], metric="precomputed")
    with pytest.raises(InvalidInput, match="16,000,000 pairs"):
        fair_subsets(np.zeros(8000), np.arange(8000) % 2)
