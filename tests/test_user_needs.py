"""What users of similar tools reported, and the right result for each."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from distpriv import DistprivWarning, Infeasible, InvalidInput, Problem, solve


def test_sizes_stay_within_bounds_on_every_seed():
    for seed in range(8):
        points = np.random.default_rng(seed).random((36, 2))
        problem = Problem(points, max_clusters=10, min_size=3, capacity=5)
        sizes = solve(problem, seed=seed, effort="low" if seed % 4 else "normal").sizes
        assert (sizes.min() >= 3, sizes.max() <= 5, len(sizes) <= 10) == (True, True, True)


def test_near_records_group_together_in_input_order():
    labels = solve(Problem([(5, 5), (6, 7), (6, 7), (40, 38), (41, 40)], min_size=2)).labels
    assert labels[0] == labels[1] == labels[2] != labels[3] == labels[4]


def test_an_option_that_the_method_cannot_honour_is_refused_by_name():
    problem = Problem([0, 1, 2, 3], colors=[0, 1, 0, 1], fair_tolerance=0.1)
    with pytest.raises(InvalidInput, match="fair_tolerance"):
        solve(problem, method="paper")


def test_infeasible_constraints_give_their_numbers_and_a_setting_that_works():
    with pytest.raises(Infeasible, match=r"(?s)10.*(capacity|max_clusters)\D+[45]"):
        solve(Problem(np.arange(10), max_clusters=2, capacity=3))


def test_limits_that_do_not_bind_are_no_error():
    assert solve(Problem([0, 1], capacity=3, max_clusters=1)).sizes.tolist() == [2]
    assert solve(Problem([0, 1, 8, 9], min_size=2, max_clusters=99)).sizes.tolist() == [2, 2]


@pytest.mark.parametrize("max_clusters", [None, 3])
@pytest.mark.parametrize(
    ("points", "radius"),
    [([0, 1, 8, 9], 1), ([[0, 7], [1, 7], [8, 7], [9, 7]], 1), ([[3, 3]] * 6, 0)],
    ids=["one column", "a constant column", "equal rows"],
)
def test_degenerate_tables_are_solved(points, radius, max_clusters):
    assert solve(Problem(points, min_size=2, max_clusters=max_clusters)).radius == radius


@pytest.mark.parametrize("max_clusters", [None, 5])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_matter(scale, shift, max_clusters):
    points = np.random.default_rng(0).random((50, 2))
    job = {"min_size": 8, "max_clusters": max_clusters}
    plain, moved = solve(Problem(points, **job)), solve(Problem(points * scale + shift, **job))
    assert moved.radius / scale == pytest.approx(plain.radius, rel=1e-5)


def test_a_distance_matrix_passed_as_features_gets_a_warning():
    points = np.random.default_rng(0).random((6, 2))
    with pytest.warns(DistprivWarning, match='metric="precomputed"'):
        Problem(cdist(points, points))


def test_capacities_hold_site_by_site():
    problem = Problem(np.linspace(0, 1, 14), locations=[9, 5, 0], capacity=[6, 4, 4])
    solution = solve(problem)
    assert dict(zip(solution.centers, solution.sizes, strict=True)) == {0: 6, 1: 4, 2: 4}


def test_the_summary_says_how_good_the_answer_is():
    summary = str(solve(Problem(np.random.default_rng(0).random((40, 2)), max_clusters=3)))
    assert {"radius", "lower", "ratio"} <= set(summary.split())
