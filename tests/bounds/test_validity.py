"""Which balls hold a cluster, against plain counting."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from distpriv import Problem
from distpriv.bounds import validity
from distpriv.bounds.valid_centers import valid_center_bound
from distpriv.rules.translation import instance_of


@pytest.mark.parametrize("listed", [3, 50])
@pytest.mark.parametrize("rule", [{"min_per_color": 2}, {"min_colors": 18}])
def test_many_colours(rule, listed, monkeypatch):
    monkeypatch.setattr(validity, "LISTED_PER_COLOR", listed)
    rng = np.random.default_rng(0)
    points, colors, weights = rng.random((500, 2)), np.arange(500) % 20, rng.integers(3, size=500)
    problem = Problem(points, min_size=45, colors=colors, point_weights=weights, **rule)
    radii = rng.uniform(0.1, 0.5, 500)
    loads = ((cdist(points, points) <= radii[:, None]) * weights) @ np.eye(20)[colors]
    expected = (loads.sum(axis=1) >= 45) & (loads >= rule.get("min_per_color", 0)).all(axis=1)
    expected &= (loads > 0).sum(axis=1) >= rule.get("min_colors", 0)
    assert 50 < expected.sum() < 450
    holds = validity.holds_cluster(instance_of(problem), np.arange(500), radii)
    assert np.array_equal(holds, expected)


@pytest.mark.parametrize("outliers", [0, 5])
def test_a_floor_changes_no_bound_above_it_and_is_never_claimed(outliers):
    points = np.random.default_rng(1).normal(size=(300, 2))
    instance = instance_of(Problem(points, min_size=20, outliers=outliers))
    value = valid_center_bound(instance).value
    assert valid_center_bound(instance, floor=0.9 * value).value == value
    assert valid_center_bound(instance, floor=1.1 * value).value == 0
