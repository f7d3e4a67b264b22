"""For given centres: whether there is a way, and the cheapest one."""

from bisect import bisect_left
from itertools import product

import igraph
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from distpriv import Problem
from distpriv.assign import incremental
from distpriv.assign.assigner import Assigner
from distpriv.assign.chains import repair, search_tree
from distpriv.assign.options import Pairs
from distpriv.assign.prices import cheapest, price
from distpriv.backends.compiled import kernel, random_stream
from distpriv.backends.lists import put
from distpriv.backends.maxflow import max_flow
from distpriv.model.effort import Budget, Effort
from distpriv.rules.translation import instance_of
from distpriv.space.pairs import nearest_pairs


def test_an_unreachable_pair_is_not_within_an_infinite_radius():
    in_two_pieces = igraph.Graph([(0, 1), (2, 3)])
    assigner = Assigner(instance_of(Problem(in_two_pieces, min_size=1)), np.array([0]))
    assert assigner.within(np.inf) is None
    assert assigner.labels_within(np.inf) is None
    assert sorted(assigner.pairs(np.inf).values) == [0, 1]


def test_the_best_assignment_matches_enumeration():
    rng = np.random.default_rng(1)
    for _ in range(25):
        points, outliers = rng.integers(9, size=(6, 2)), int(rng.integers(2))
        instance = instance_of(Problem(points, min_size=2, capacity=3, outliers=outliers))
        table = np.append(instance.points.distances(instance.points)[:, :2], np.zeros((6, 1)), 1)
        radii = [
            table[np.arange(6), labels].max()
            for labels in product([0, 1, -1], repeat=6)
            if labels.count(-1) <= outliers and {labels.count(0), labels.count(1)} <= {2, 3}
        ]
        assert Assigner(instance, np.arange(2)).narrowest().radius == min(radii)
        assert Assigner(instance, np.arange(2)).narrowest(below=min(radii)) is None


@pytest.mark.parametrize(
    "rules",
    [
        {"min_colors": 3},
        {"min_colors": 2, "capacity": 4, "min_per_color": {0: 1}},
        {"min_colors": 2, "min_size": 3, "outliers": 1},
    ],
    ids=str,
)
def test_a_flow_decides_variety(rules):
    rng, everyone = np.random.default_rng(2), np.array(list(product([0, 1, -1], repeat=7)))
    for _ in range(6):
        colors = rng.permutation([0, 0, 1, 1, 2, 2, 3])
        instance = instance_of(Problem(rng.integers(9, size=(7, 2)), colors=colors, **rules))
        few = everyone[(everyone < 0).sum(axis=1) <= instance.outliers]
        both = few[(few == 0).any(axis=1) & (few == 1).any(axis=1)]
        valid = [labels for labels in both if instance.is_valid(np.arange(2), labels)]
        best = min(instance.clustering(np.arange(2), labels).radius for labels in valid)
        assert Assigner(instance, np.arange(2)).narrowest().radius == best


@pytest.mark.parametrize(
    "rules",
    [
        {"min_size": 14},
        {"capacity": 16},
        {"min_size": 12, "capacity": 15, "outliers": 9},
        {"min_per_color": {0: 4, 1: 3}, "outliers": 3},
        {"min_colors": 3, "capacity": 17},
    ],
    ids=str,
)
def test_minimum_cuts_lead_to_the_radius_that_trying_every_distance_finds(rules):
    rng, centers = np.random.default_rng(4), np.arange(6)
    for _ in range(8):
        points, colors = rng.normal(size=(90, 2)).round(1) ** 3, np.arange(90) % 3
        assigner = Assigner(instance_of(Problem(points, colors=colors, **rules)), centers)
        radii = np.unique(assigner.instance.points.distances(assigner.places)).tolist()
        least = radii[bisect_left(radii, True, key=lambda r: assigner.within(r) is not None)]
        assert assigner.narrowest().radius == least
        assert assigner.narrowest(below=least) is None


@kernel
def exchange(load, slot, candidate, tree, stream):
    incremental.replace_center(load, slot, candidate)
    for other in range(len(load.centers) - 1):
        put(load.pending, other, load.violations[other] > 0)
    repair(load, tree, 1 << 60, stream)


def test_chains_keep_a_matching_maximum_through_swaps_and_undoing():
    rng = np.random.default_rng(3)
    balls, minimums = rng.random((12, 30)) < 0.25, rng.integers(2, 9, 12)
    problem = Problem(rng.random((30, 2)), locations=rng.random((12, 2)), min_size=minimums)
    instance, stream = instance_of(problem), random_stream(rng)
    limits = instance.limits_at(np.arange(12))
    load = incremental.empty_assignment(instance, np.arange(30), limits, csr_array(balls), 5)
    for _ in range(200):
        slot, candidate = rng.integers(5), rng.integers(-1, 12)
        previous, before = load.centers[slot], load.labels.copy()
        exchange(load, slot, candidate, search_tree(50), stream)
        seated = load.centers[:5][load.centers[:5] >= 0]
        centers, points = np.nonzero(balls[seated])
        tails = np.concatenate([np.zeros(len(seated)), 2 + centers, 7 + np.arange(30)])
        heads = np.concatenate([2 + np.arange(len(seated)), 7 + points, np.ones(30)])
        capacities = np.concatenate([minimums[seated], np.ones(len(points) + 30)])
        held = np.minimum(load.loads[:5, 0][load.centers[:5] >= 0], minimums[seated]).sum()
        assert held == max_flow(37, tails, heads, capacities, 0, 1).value
        if rng.random() < 0.5:
            incremental.undo(load, slot, previous)
            assert np.array_equal(load.labels, before)
        incremental.commit(load)


@pytest.mark.parametrize("seed", range(3))
def test_prices_come_within_a_percent_of_the_cheapest_equal_shares(seed):
    rng, centers = np.random.default_rng(seed), np.arange(8)
    instance = instance_of(Problem(rng.normal(size=(800, 2)), min_size=100, capacity=100))
    options, distances = nearest_pairs(instance.points, instance.locations[centers], 8)
    priced = price(instance, centers, Pairs(options, distances**2), 100)
    labels = cheapest(instance, centers, options, priced, Budget(1e9, Effort()))
    table = np.repeat(distances.reshape(800, 8) ** 2, 100, axis=1)
    least = table[linear_sum_assignment(table)].sum()
    assert np.array_equal(np.bincount(labels), np.full(8, 100))
    assert priced.value <= least * (1 + 1e-9)
    assert (instance.distances_to_centers(centers, labels) ** 2).sum() <= 1.01 * least
