"""Inputs at the edge of floating point get the right answer, or a refusal that says why."""

import igraph
import numpy as np
import pytest

from distpriv import InvalidInput, Problem, Solution, VerificationFailed, solve, verify


def solved(points, method="auto", **arguments):
    problem = Problem(points, **arguments)
    solution = solve(problem, method=method, workers=0)
    verify(problem, solution)
    return solution


def test_a_minimum_of_one_point_of_one_colour():
    assert solved([[0], [1]], colors=["a", "b"], min_per_color={"b": 1}).radius == 1


def test_a_huge_outlier_does_not_hide_the_radius():
    points, arguments = [0, 1, 50, 51, 1e200], {"min_size": 2, "outliers": 1, "max_clusters": 2}
    solution = solved(points, **arguments)
    assert solution.radius == solution.lower_bound == 1
    with pytest.raises(VerificationFailed, match="largest distance to a centre is 1"):
        verify(
            Problem(points, **arguments), Solution(solution.labels, solution.centers, 0, 0, None)
        )


def test_a_huge_edge_that_hides_the_radius_is_refused_with_the_range():
    path = igraph.Graph.Ring(7, circular=False)
    path.es["weight"] = [0.9, 8, 8, 8, 8, 1e16]
    problem = Problem(path, vertices=[0, 1], min_size=2)
    with pytest.raises(InvalidInput, match=r"range from 0.9 to 1e\+16"):
        solve(problem, workers=0)
    verify(problem, Solution(np.array([0, 0]), np.array([0]), 0.9, 0, None))
    with pytest.raises(VerificationFailed, match=r"largest distance to a centre is 0\.9"):
        verify(problem, Solution(np.array([0, 0]), np.array([0]), 0, 0, None))


def test_a_length_that_rounds_to_within_max_radius_is_refused():
    path = igraph.Graph.Ring(7, circular=False)
    path.es["weight"] = [0.9, 8, 8, 8, 8, 1e9]
    with pytest.raises(InvalidInput, match=r"and is 0\.9\."):
        solve(Problem(path, vertices=[0, 1], min_size=2, max_radius=0.89999999), workers=0)


def test_a_rectangular_matrix_with_hundreds_of_clusters():
    rng = np.random.default_rng(0)
    points, sites = rng.random(804), rng.random(410)
    table = np.abs(points[:, None] - sites)
    solution = solved(table, metric="precomputed", capacity=2, max_clusters=405)
    assert 400 < len(solution.centers) <= 405


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("arguments", [{}, {"capacity": 5}, {"outliers": 2}, {"fair": True}])
def test_the_papers_method_takes_few_probes_on_a_matrix_with_huge_values(arguments):
    half = np.triu(np.random.default_rng(0).choice([1, 2, 5, 40.5, 1e299], (20, 20)), 1)
    common = {"metric": "precomputed", "min_size": 4, "max_clusters": 4, "colors": [0, 1] * 10}
    solution = solved(half + half.T, "paper", **common, **arguments)
    assert solution.factor is None and len(solution.trace) < 50


@pytest.mark.parametrize(
    ("points", "value"), [([0.1] * 3, 0), (1e12 + np.array([0, 1, 3]) / 1024, 14 / 3 / 1024**2)]
)
def test_a_mean_that_rounds_is_no_reason_to_refuse(points, value):
    solution = solved(points, objective="squared", max_clusters=1)
    assert solution.objective_value == pytest.approx(value, rel=1e-12, abs=0)


def test_huge_weights_are_clustered_like_small_ones():
    weights = np.array([3e18, 2e18, 1e18, 4e18])
    assert solved([0, 1, 50, 51], "exact", point_weights=weights, min_size=5e18).radius == 1


def test_whole_weights_that_are_nearly_fair_are_not_fair():
    weights = np.array([1, 1, 2, 2]) * 10**8 + [2, 1, 1, -1]
    arguments = {"colors": list("abab"), "point_weights": weights, "fair": True}
    assert solved([0, 0, 9, 9], **arguments).radius == 9
    apart = Solution(np.array([0, 0, 1, 1]), np.array([0, 2]), 0, 0, None)
    with pytest.raises(VerificationFailed, match="fair asks"):
        verify(Problem([0, 0, 9, 9], **arguments), apart)
