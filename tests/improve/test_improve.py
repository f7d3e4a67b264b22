"""Improvement steps keep every constraint, never raise the radius, and find planted optima."""

from itertools import product

import numpy as np
import pytest

from distpriv import Problem, Solution, verify
from distpriv.assign.assigner import Assigner
from distpriv.improve.centers import shrink as shrinking
from distpriv.improve.centers.descent import descend, descent_applies
from distpriv.improve.centers.first import first_clustering
from distpriv.improve.centers.recenter import recenter
from distpriv.improve.members.homing import with_centers_inside
from distpriv.improve.polish import polish_within_radius
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool
from distpriv.rules.translation import instance_of


def check(problem, clustering):
    verify(problem, Solution(clustering.labels, clustering.centers, clustering.radius, 0, None))


def mixed_problem(rng, n=120):
    options = {
        "outliers": 5,
        "capacity": rng.integers(14, 30, 40 if (supplier := rng.random() < 0.4) else n),
        "min_per_color": 3,
        "min_size": 9,
        "min_colors": 2,
        "fixed_centers": [3],
        "point_weights": rng.integers(1, 4, n) / 2,
    }
    chosen = {name: value for name, value in options.items() if rng.random() < 0.5}
    locations = rng.random((40, 2)) if supplier else None
    points = rng.integers(12, size=(n, 2)) / 12
    return Problem(points, max_clusters=10, colors=np.arange(n) % 2, locations=locations, **chosen)


@pytest.mark.parametrize("whole", [400, 3], ids=["whole", "by regions"])
def test_no_step_breaks_a_constraint_or_raises_the_radius(whole, monkeypatch):
    monkeypatch.setattr(shrinking, "TUNING", shrinking.TUNING._replace(whole=whole, region=5))
    rng, improved = np.random.default_rng(0), 0
    for _ in range(40):
        problem = mixed_problem(rng)
        instance = instance_of(problem)
        first = first_clustering(instance, Effort("low"), rng)
        better = shrinking.shrink(instance, first, 0.85 * first.radius, Effort("low"), rng)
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
    found = shrinking.shrink(instance, start, 1.0, Effort(), rng)
    check(problem, found)
    assert found.radius == 1


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
@pytest.mark.parametrize("outliers", [0, 20])
def test_descent_finds_the_four_quarters_of_a_square(metric, outliers):
    rng = np.random.default_rng(0)
    points = rng.random((20_000, 2))
    points[:outliers] += 5
    problem = Problem(points, max_clusters=4, min_size=4_000, outliers=outliers, metric=metric)
    instance = instance_of(problem)
    assert descent_applies(instance, Effort())
    found = descend(instance, Assigner(instance, np.arange(100, 104)).narrowest(), Effort(), rng)
    unit = 111.2 if metric == "haversine" else 1
    assert found.radius <= 1.02 * unit * 2**0.5 / 4
    assert np.bincount(found.labels[found.labels >= 0]).min() >= 4_000
