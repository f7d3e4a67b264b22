"""Facility location with a minimum and a capacity, by `method="paper"`."""

import numpy as np
import pytest
from brute_force import optima, value_of
from scipy.spatial.distance import cdist

from distpriv import InvalidInput, Problem, solve, verify
from distpriv.paper.facility import split_to_fit
from distpriv.rules.translation import instance_of


def test_the_factor_and_the_bound_hold_against_brute_force():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        points, min_size = rng.random((8, 2)), int(rng.integers(1, 4))
        arguments = {
            "colors": np.zeros(8, int),
            "min_size": min_size,
            "capacity": 2 * min_size - 1 + int(rng.integers(2)),
            "opening_cost": float(rng.choice([0.1, 1, 5])),
            "objective": "distance",
        }
        case, problem = (points, arguments, cdist(points, points)), Problem(points, **arguments)
        solution, best = solve(problem, method="paper", workers=0), optima(*case)[1]
        verify(problem, solution)
        assert solution.objective_value == pytest.approx(value_of(*case, solution))
        assert solution.objective_bound <= best * (1 + 1e-9)
        assert solution.objective_value <= solution.factor * best and solution.factor < 3.1


@pytest.mark.parametrize("capacity", [1, 5, 6, 39])
def test_splitting_keeps_half_the_capacity_and_at_most_doubles_a_distance(capacity):
    instance = instance_of(Problem(np.random.default_rng(0).random((81, 2)), capacity=capacity))
    whole = instance.clustering(np.array([0, 1]), np.arange(81) % 2)
    parts = split_to_fit(instance, whole)
    sizes = np.bincount(parts.labels)
    assert instance.is_valid(parts.centers, parts.labels)
    assert 2 * sizes.min() >= capacity and len(sizes) < 2 + 81 / capacity
    before, after = (instance.distances_to_centers(x.centers, x.labels) for x in (whole, parts))
    assert (after <= 2 * before * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_size": 3, "capacity": 4}, "min_size=2 at most, not 3"),
        ({"max_clusters": 3}, "with max_clusters"),
        ({"outliers": 1}, "with outliers"),
        ({"locations": [0, 5]}, "with locations"),
        ({"opening_cost": range(12)}, "an opening_cost per location"),
        ({"point_weights": range(12)}, "point_weights"),
        ({"objective": "squared"}, 'objective="squared"'),
    ],
)
def test_what_the_theorem_does_not_cover_is_refused_by_name(arguments, message):
    with pytest.raises(InvalidInput, match=message):
        solve(Problem(range(12), **{"objective": "distance"} | arguments), method="paper")
