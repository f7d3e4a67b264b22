"""Improvement steps keep every constraint, never raise the radius, and find planted optima."""

from itertools import product

import numpy as np
import pytest
from mixed_jobs import check, mixed_problem

from distpriv import Problem
from distpriv.assign.assigner import Assigner
from distpriv.improve import loop
from distpriv.improve.centers.descent import descend, descent_applies
from distpriv.improve.centers.first import first_clustering
from distpriv.improve.centers.recenter import recenter
from distpriv.improve.finishing import with_centers_inside
from distpriv.improve.polish import polish_within_radius
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool
from distpriv.rules.translation import instance_of


@pytest.mark.parametrize("size", [10, 3], ids=["whole", "by regions"])
def test_no_step_breaks_a_constraint_or_raises_the_radius(size, monkeypatch):
    monkeypatch.setattr(loop, "FIRST_REGION", size)
    rng, improved = np.random.default_rng(0), 0
    for _ in range(40):
        problem = mixed_problem(rng)
        instance = instance_of(problem)
        first = first_clustering(instance, Effort("low"), rng)
        tau = 0.85 * first.radius
        better = loop.recompute_loop(instance, first, tau, Effort("low"), rng).clustering
        improved += better is not None
        best = better or first
        tidied = [
            recenter(instance, best),
            polish_within_radius(instance, best, Effort(), 0, InProcessPool()),
            with_centers_inside(instance, best),
        ]
        for clustering in [first, best, *tidied]:
            check(problem, clustering)
            assert clustering.radius <= first.radius
    assert improved > 10


@pytest.mark.parametrize("quotas", [{}, {"min_size": 9}, {"capacity": 9}], ids=str)
def test_the_swap_search_finds_a_planted_tiling(quotas):
    grid = np.array(list(product(range(15), repeat=2)))
    problem = Problem(grid, max_clusters=25, metric="chebyshev", **quotas)
    instance, rng = instance_of(problem), np.random.default_rng(2)
    start = Assigner(instance, np.arange(25)).narrowest()
    found = loop.recompute_loop(instance, start, 1.0, Effort(), rng).clustering
    check(problem, found)
    assert found.radius == 1


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
@pytest.mark.parametrize("outliers", [0, 20])
def test_descent_finds_the_four_quarters_of_a_square(metric, outliers):
    rng = np.random.default_rng(0)
    points = rng.random((50_000, 2))
    points[:outliers] += 5
    problem = Problem(points, max_clusters=4, min_size=4_000, outliers=outliers, metric=metric)
    instance = instance_of(problem)
    assert descent_applies(instance, Effort())
    found = descend(instance, Assigner(instance, np.arange(100, 104)).narrowest(), Effort(), rng)
    unit = 111.2 if metric == "haversine" else 1
    assert found.radius <= 1.02 * unit * 2**0.5 / 4
    assert np.bincount(found.labels[found.labels >= 0]).min() >= 4_000
