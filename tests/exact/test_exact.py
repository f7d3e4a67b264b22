import math
import time
from itertools import combinations

import numpy as np
import pytest
from brute_force import optima
from fair_support import checked, mixed_problem
from scipy.spatial.distance import cdist
from support import KINDS, assert_valid, optimum, random_problem

from distpriv.assign.rounding import rounded_labels
from distpriv.exact import check_size, decide, is_small, optimise
from distpriv.model.effort import Effort
from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem
from distpriv.rules.translation import instance_of


def assert_decides(problem):
    """Accepts the optimum, and refutes the number just below it."""
    instance, best = instance_of(problem), optimum(problem)
    if math.isinf(best):
        assert decide(instance, 1e9, Effort()).bound is not None
        return
    found = decide(instance, best * (1 + 1e-12), Effort()).clustering
    assert assert_valid(problem, found.centers, found.labels) == pytest.approx(best)
    if best > 0:
        assert decide(instance, best * (1 - 1e-12), Effort()).bound.value <= best


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_against_brute_force(kind, supplier):
    rng = np.random.default_rng(0)
    for _ in range(15):
        assert_decides(random_problem(rng, kind, supplier))


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize("fairness", [None, "fair", "fair_tolerance"])
def test_mixed_constraints_against_brute_force(fairness, graph):
    rng = np.random.default_rng(0)
    for _ in range(70):
        assert_decides(mixed_problem(rng, fairness, graph))


def test_needs_no_triangle_inequality():
    rng = np.random.default_rng(0)
    for _ in range(20):
        upper = np.triu(rng.integers(1, 100, (8, 8)), 1)
        assert_decides(Problem(upper + upper.T, metric="precomputed", min_size=3))


def test_the_slack_of_a_tolerance_ends_just_before_two_points():
    # The range of 'b' in a cluster of 8 starts at exactly 2, so 8 of 'a' alone are not valid.
    for size, apart in ((7, True), (8, False)):
        points, colors = np.repeat([[0.0], [1.0]], size, axis=0), np.repeat(["a", "b"], size)
        problem = Problem(points, colors=colors, fair_tolerance=0.5, min_size=size)
        assert (decide(checked(problem), 0.0, Effort()).bound is None) == apart


def test_the_true_range_is_preferred_to_its_slack():
    points, colors = np.repeat([[0.0], [1.0]], 3, axis=0), np.repeat([0, 1], 3)
    instance = checked(Problem(points, colors=colors, fair_tolerance=0.1, min_size=3))
    apart, mixed = (decide(instance, tau, Effort()).clustering for tau in (0.0, 1.0))
    assert len(set(zip(apart.labels, colors, strict=True))) == len(apart.centers) == 2
    assert len(set(zip(mixed.labels, colors, strict=True))) == 2 * len(mixed.centers)


def test_running_out_of_time_proves_nothing(capfd):
    points = np.random.default_rng(0).random((200, 2))
    instance = checked(Problem(points, max_clusters=12, capacity=18))
    assert decide(instance, 0.25, Effort()).clustering is not None
    assert decide(instance, 0.25, Effort(deadline=time.time() - 1)).bound is None
    assert decide(instance, 0.25, Effort(), node_limit=0).bound is None
    assert capfd.readouterr() == ("", "")


def test_size_limit_is_stated():
    points = np.zeros((501, 1))
    check_size(instance_of(Problem(points, min_size=5)))
    with pytest.raises(InvalidInput, match=r"250,000 .* 501 × 501 .*auto"):
        check_size(instance_of(Problem(points, capacity=50)))
    assert is_small(instance_of(Problem(points[:60], capacity=9)), Effort())
    assert not is_small(instance_of(Problem(points, capacity=50)), Effort("high"))


def test_rounding_moves_no_count_by_a_whole_point():
    rng = np.random.default_rng(0)
    for _ in range(30):
        groups, colors = rng.permutation(np.arange(60) % 11), rng.integers(0, 3, 11)
        shares = rng.dirichlet(np.full(5, 0.3), 11) * np.bincount(groups)[:, None]
        senders, clusters = np.divmod(np.arange(55), 5)
        labels = rounded_labels(groups, colors, senders, clusters, shares.ravel())
        by_color = np.eye(3)[colors]
        change = np.eye(5)[labels].T @ by_color[groups] - shares.T @ by_color
        assert np.abs(change).max() < 1 and np.abs(change.sum(axis=1)).max() < 1


@pytest.mark.parametrize("people", [10**7, 10**9])
def test_a_limit_that_is_missed_by_one_among_millions_is_missed(people):
    def outcome(differences, tau):
        weights, room = np.add(people, differences), 2 * people
        problem = Problem([0, 1, 50, 51], point_weights=weights, capacity=room, max_clusters=2)
        return decide(checked(problem), tau, Effort())

    assert outcome([0, 1, 0, -1], 48.0).bound is not None
    assert outcome([0, 1, 0, -1], 50.0).clustering is not None
    assert outcome([0, 1, 1, -2], 99.0).bound is not None


def test_weights_that_differ_by_the_solvers_tolerance_lose_no_solution():
    points = [[32, 62], [2, 62], [32, 0], [30, 1], [1, 2], [31, 30]]
    sites = [[62, 2], [30, 2], [30, 61], [60, 60], [60, 31]]
    arguments = {
        "point_weights": np.array([1, 10**6, 0, 3 * 10**6 + 2, 0, 5 * 10**6]),
        "min_size": 0,
        "max_clusters": 1,
        "outliers": 6e6,
        "objective": "distance",
        "opening_cost": 84861299.0,
    }
    case = points, arguments | {"colors": np.zeros(6, int)}, cdist(points, sites)
    least_radius, best = optima(*case)
    instance = checked(Problem(points, locations=sites, **arguments))
    for tau in (least_radius * 1.001, 99.0):
        outcome = optimise(instance, decide(instance, tau, Effort()).clustering, Effort())
        assert outcome.objective_bound == pytest.approx(best)


def test_a_far_worse_incumbent_does_not_blur_the_optimum():
    for seed in range(10):
        points = np.append(np.random.default_rng(seed).integers(0, 99, 7), 1e15)
        instance = checked(Problem(points, max_clusters=3, objective="distance"))
        table = np.abs(points[:, None] - points)
        best = min(table[:, list(three)].min(axis=1).sum() for three in combinations(range(8), 3))
        outcome = optimise(instance, instance.clustering([0], np.zeros(8)), Effort())
        assert outcome.objective_bound == best
