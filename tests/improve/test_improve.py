"""Improvement steps keep every constraint, never raise the radius, and find planted optima."""

from itertools import product

import numpy as np
import pytest
from distpriv.improve.assignment import best_assignment
from distpriv.improve.compact import compacted
from distpriv.improve.descent import descend, descent_applies
from distpriv.improve.first import first_clustering
from distpriv.improve.membership import with_centers_inside
from distpriv.improve.recenter import recenter
from scipy.sparse import csr_array

from distpriv import Problem, Solution, verify
from distpriv.backends.lists import lists_of
from distpriv.backends.maxflow import max_flow
from distpriv.improve import shrink as shrinking
from distpriv.improve.centers import matching
from distpriv.model.effort import Effort
from distpriv.rules.instance import Instance


def check(problem, clustering):
    verify(problem, Solution(clustering.labels, clustering.centers, clustering.radius, 0, None))


def mixed_problem(rng, n=120):
    options = {
        "outliers": 5,
        "capacity": rng.integers(14, 30, 40 if (supplier := rng.random() < 0.4) else n),
        "min_per_color": 3,
        "min_size": 9,
    }
    chosen = {name: value for name, value in options.items() if rng.random() < 0.5}
    locations = rng.random((40, 2)) if supplier else None
    points = rng.integers(12, size=(n, 2)) / 12
    return Problem(points, max_clusters=10, colors=np.arange(n) % 2, locations=locations, **chosen)


@pytest.mark.parametrize("whole", [400, 3], ids=["whole", "by regions"])
def test_no_step_breaks_a_constraint_or_raises_the_radius(whole, monkeypatch):
    monkeypatch.setattr(shrinking, "WHOLE", whole)
    monkeypatch.setattr(shrinking, "CLUSTERS_PER_REGION", 5)
    rng, improved = np.random.default_rng(0), 0
    for _ in range(40):
        problem = mixed_problem(rng)
        instance = Instance.of(problem)
        first = first_clustering(instance, Effort("low"), rng)
        better = shrinking.shrink(instance, first, 0.85 * first.radius, Effort("low"), rng)
        improved += better is not None
        best = better or first
        tidied = [
            recenter(instance, best),
            compacted(instance, best, Effort()),
            with_centers_inside(instance, best),
        ]
        for clustering in [first, best, *tidied]:
            check(problem, clustering)
            assert clustering.radius <= first.radius
    assert improved > 10


def test_the_best_assignment_matches_enumeration():
    rng = np.random.default_rng(1)
    for _ in range(25):
        points, outliers = rng.integers(9, size=(6, 2)), int(rng.integers(2))
        instance = Instance.of(Problem(points, min_size=2, capacity=3, outliers=outliers))
        table = np.append(instance.points.distances(instance.points)[:, :2], np.zeros((6, 1)), 1)
        radii = [
            table[np.arange(6), labels].max()
            for labels in product([0, 1, -1], repeat=6)
            if labels.count(-1) <= outliers and {labels.count(0), labels.count(1)} <= {2, 3}
        ]
        assert best_assignment(instance, np.arange(2)).radius == min(radii)
        assert best_assignment(instance, np.arange(2), below=min(radii)) is None


@pytest.mark.parametrize("quotas", [{}, {"min_size": 9}, {"capacity": 9}], ids=str)
def test_the_swap_search_finds_a_planted_tiling(quotas):
    grid = np.array(list(product(range(15), repeat=2)))
    problem = Problem(grid, max_clusters=25, metric="chebyshev", **quotas)
    instance, rng = Instance.of(problem), np.random.default_rng(2)
    start = best_assignment(instance, np.arange(25))
    found = shrinking.shrink(instance, start, 1.0, Effort(), rng)
    check(problem, found)
    assert found.radius == 1


def test_the_matching_stays_maximum_through_swaps_and_undoing():
    rng = np.random.default_rng(3)
    balls, quotas = rng.random((12, 30)) < 0.25, rng.integers(1, 9, 12)
    state = matching.empty_matching(lists_of(csr_array(balls)), quotas, 1, 30, 5)
    for _ in range(200):
        slot, candidate = rng.integers(5), rng.integers(-1, 12)
        previous = state.rows[slot]
        matching.seat(state, slot, candidate)
        load, lack = matching.fill(state, 0, 1, 31)
        seated = state.rows[state.rows >= 0]
        centers, points = np.nonzero(balls[seated])
        tails = np.concatenate([np.zeros(len(seated)), 2 + centers, 7 + np.arange(30)])
        heads = np.concatenate([2 + np.arange(len(seated)), 7 + points, np.ones(30)])
        capacities = np.concatenate([quotas[seated], np.ones(len(points) + 30)])
        assert load == max_flow(37, tails, heads, capacities, 0, 1).value
        assert load + lack == quotas[seated].sum()
        matching.close_trial(state, rng.random() < 0.5, slot, previous)


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
@pytest.mark.parametrize("outliers", [0, 20])
def test_descent_finds_the_four_quarters_of_a_square(metric, outliers):
    rng = np.random.default_rng(0)
    points = rng.random((20_000, 2))
    points[:outliers] += 5
    problem = Problem(points, max_clusters=4, min_size=4_000, outliers=outliers, metric=metric)
    instance = Instance.of(problem)
    assert descent_applies(instance, Effort())
    found = descend(instance, best_assignment(instance, np.arange(100, 104)), Effort(), rng)
    unit = 111.2 if metric == "haversine" else 1
    assert found.radius <= 1.02 * unit * 2**0.5 / 4
    assert np.bincount(found.labels[found.labels >= 0]).min() >= 4_000
