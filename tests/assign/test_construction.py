"""Clusters of planned loads, cut out of space."""

import numpy as np
import pytest

from distpriv import Problem
from distpriv.assign.construction import even_clustering, halved
from distpriv.rules.translation import instance_of


@pytest.mark.parametrize("seed", range(20))
def test_every_cluster_gets_exactly_its_planned_counts(seed):
    rng = np.random.default_rng(seed)
    n, k, width, axes = rng.integers(1, [400, 40, 5, 12])
    colors, plan = rng.integers(width, size=n), np.zeros((k, width))
    np.add.at(plan, (rng.integers(k, size=n), colors), 1)
    labels = halved(rng.integers(5, size=(n, axes)) * 1.0, colors, np.ones(n), plan)
    counts = np.bincount(labels * width + colors, minlength=k * width)
    assert np.array_equal(counts, plan.ravel())


def test_a_grid_falls_into_squares():
    grid = np.random.default_rng(0).permutation(np.indices((24, 24)).reshape(2, -1).T)
    found = even_clustering(instance_of(Problem(grid, min_size=9)))
    assert len(found.centers) == 64 and found.radius == pytest.approx(2**0.5)


def test_even_clusters_that_would_break_a_rule_are_not_offered():
    points, colors = np.arange(40.0), np.arange(40) % 4
    capacity = np.where(np.arange(40) < 2, 20, 1)
    problem = Problem(points, max_clusters=2, capacity=capacity, colors=colors)
    assert even_clustering(instance_of(problem)) is None
