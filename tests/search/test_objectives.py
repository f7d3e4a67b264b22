"""Every cluster is good, and the other objectives are near their optima."""

import numpy as np
import pytest
from benchmarks.mdav import information_loss
from scipy.spatial.distance import cdist

from distpriv import Infeasible, InvalidInput, NotFound, Problem, solve, verify


def blobs(n=1_200):
    """Nine tight blobs, and one remote point that decides the radius."""
    rng = np.random.default_rng(0)
    truth = np.arange(n) % 9
    points = 10.0 * np.column_stack(np.divmod(truth, 3)) + rng.normal(size=(n, 2))
    return np.vstack([points, [[200, 200]]]), np.arange(n + 1) // 9 % 2


def solved(points, **arguments):
    problem = Problem(points, **arguments)
    solution = solve(problem, workers=0)
    verify(problem, solution)
    return solution


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"capacity": 150},
        {"fair_tolerance": 0.1},
        {"min_per_color": 20},
        {"point_weights": 1 + np.arange(1_201) % 3 / 2},
        {"metric": "manhattan"},
        {"metric": "precomputed"},
    ],
    ids=lambda rules: "-".join(rules),
)
def test_a_remote_point_leaves_the_other_clusters_good(rules):
    points, colors = blobs()
    data = cdist(points, points) if rules.get("metric") == "precomputed" else points
    solution = solved(data, colors=colors, min_size=60, max_clusters=9, **rules)
    assert solution.optimal and len(solution.centers) == 9
    assert information_loss(points[:-1], solution.labels[:-1]) < 2


@pytest.mark.parametrize(
    "rules",
    [
        {"min_size": 200},
        {"min_size": 200, "outliers": 10},
        {"min_size": 200, "capacity": 320},
        {"min_per_color": 100},
        {"min_size": 200, "fair": True},
        {"min_size": 200, "fair": True, "capacity": 400},
    ],
    ids=lambda rules: "-".join(rules),
)
def test_the_default_method_runs_the_loop_for_each_rule_of_the_paper(rules):
    points = np.random.default_rng(1).random((2_000, 2))
    problem = Problem(points, colors=np.arange(2_000) % 2, max_clusters=8, **rules)
    steps = [step for step in solve(problem, effort="low").trace if "loop" in step.stage]
    assert any(step.regions for step in steps)


def test_k_median_is_proven_near_optimal_beyond_the_integer_program():
    points = np.random.default_rng(2).random((600, 2))
    solution = solved(points, max_clusters=25, objective="distance")
    assert len(solution.centers) == 25 and solution.ratio < 1.005
    assert solution.mean_distance == pytest.approx(solution.objective_value / 600)


def test_opening_costs_set_the_number_of_clusters():
    solution = solved(blobs()[0][:-1], objective="distance", opening_cost=100)
    assert len(solution.centers) == 9 and solution.ratio < 1.005


def test_squared_distance_runs_to_the_means():
    points = blobs(900)[0][:-1]
    solution = solved(points, objective="squared", min_size=100, capacity=100)
    best = sum(((points[i::9] - points[i::9].mean(axis=0)) ** 2).sum() for i in range(9))
    assert solution.objective_value == pytest.approx(best)
    assert best / 3 < solution.objective_bound <= best


@pytest.mark.parametrize("outliers", [0, 5])
def test_the_fewest_clusters_are_found_and_proven(outliers):
    points = blobs(450)[0][:-1]
    solution = solved(points, objective="count", max_radius=4.5, outliers=outliers)
    assert solution.objective_value == solution.objective_bound == 9
    assert solution.radius < 4.5


def test_weights_of_one_change_nothing():
    points, rules = blobs(300)[0], {"min_size": 20, "max_clusters": 7, "outliers": 2}
    plain, weighted = solved(points, **rules), solved(points, point_weights=[1] * 301, **rules)
    assert np.array_equal(plain.labels, weighted.labels)
    assert np.array_equal(plain.weights, plain.sizes)


def test_a_search_that_merely_fails_says_what_to_try():
    """No bin of 10 takes three weights of 4, which no count of the totals shows."""
    points = np.random.default_rng(3).random((300, 2))
    problem = Problem(points, point_weights=[4] * 300, capacity=10, max_clusters=130)
    with pytest.raises((NotFound, Infeasible)) as raised:
        solve(problem, effort="low")
    assert raised.type is NotFound and "larger capacity" in str(raised.value)


def test_a_refuted_max_radius_names_one_that_works():
    points = np.arange(12.0)
    with pytest.raises(Infeasible, match=r"at least 3 .* works with max_radius=3\b"):
        solve(Problem(points, max_clusters=2, max_radius=2.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"opening_cost": 1}, "opening_cost counts only"),
        ({"objective": "count"}, "needs max_radius"),
        ({"point_weights": [1, -2, 1]}, r"point_weights\[1\]"),
        ({"point_weights": [1, 1, None]}, "row 2"),
        ({"point_weights": [1, 1, 1], "min_size": 10**400}, "min_size"),
        ({"fixed_centers": [0, 3]}, r"fixed_centers\[1\] is 3"),
        ({"min_size": 1.5}, "whole number"),
        ({"min_colors": 2}, "needs colors"),
    ],
)
def test_an_argument_that_does_not_fit_is_refused_by_name(arguments, message):
    with pytest.raises(InvalidInput, match=message):
        Problem([0, 1, 2], **arguments)
