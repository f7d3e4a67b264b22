import re
import warnings

import igraph
import numpy as np
import pytest
from fair_support import checked, mixed_problem
from support import assert_valid, optimum

from distpriv import solve
from distpriv.assign.construction import any_clustering
from distpriv.model.errors import DistprivWarning, Infeasible
from distpriv.model.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore:fair allows one cluster")


def line(n):
    return np.arange(n, dtype=float)[:, None]


def two_paths(first, second):
    graph = igraph.Graph.Ring(first, circular=False) + igraph.Graph.Ring(second, circular=False)
    graph.vs["name"] = [f"v{i}" for i in range(first + second)]
    return graph


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize("fairness", [None, "fair", "fair_tolerance"])
def test_infeasible_exactly_when_brute_force_finds_nothing(fairness, graph):
    rng, verdicts = np.random.default_rng(1), set()
    for _ in range(250):
        problem = mixed_problem(rng, fairness, graph)
        try:
            instance = checked(problem)
        except Infeasible:
            verdicts.add(False)
            assert optimum(problem) == np.inf
        else:
            verdicts.add(True)
            if (found := any_clustering(instance)) is None:
                assert fairness == "fair_tolerance" and (graph or problem.color_minimum is not None)
                continue
            assert assert_valid(problem, found.centers, found.labels) == pytest.approx(found.radius)
            assert np.isfinite(found.radius)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("n", "arguments", "reason", "remedy"),
    [
        (4, {"min_size": 5}, "at least 5 points .* only 4", "min_size=4"),
        (10, {"max_clusters": 3, "capacity": 3}, "at most 9 points, but 10", "max_clusters=4"),
        (10, {"min_size": 4, "capacity": 4}, "at most 2 clusters", "capacity=5"),
        (10, {"min_size": 4, "capacity": 3}, "largest capacity is 3", "min_size=2"),
        (5, {"locations": [[0]], "capacity": 4}, "Only 1 location", "outliers=1"),
        (4, {"colors": list("aaab"), "min_per_color": 2}, "2 'b' .* only 1 'b'", "at most 1"),
        (
            6,
            {"colors": list("aabaab"), "fair": True, "capacity": 2},
            "ratio 2 'a', 1 'b'",
            "fair_tolerance",
        ),
    ],
)
def test_message_has_numbers_and_a_way_out(n, arguments, reason, remedy):
    with pytest.raises(Infeasible, match=f"{reason}.*{remedy}"):
        checked(Problem(line(n), **arguments))


def test_suggested_settings_are_the_nearest_that_work():
    rng, tried = np.random.default_rng(2), 0
    for _ in range(100):
        n, values = int(rng.integers(3, 40)), rng.integers(1, 9, 3).tolist()
        arguments = dict(zip(("min_size", "max_clusters", "capacity"), values, strict=True))
        try:
            checked(Problem(line(n), **arguments))
        except Infeasible as error:
            for name, value in re.findall(r"(\w+)=(\d+)", str(error).partition("works with")[2]):
                checked(Problem(line(n), **arguments | {name: int(value)}))
                nearer = int(value) + (1 if name == "min_size" else -1)
                with pytest.raises(Infeasible):
                    checked(Problem(line(n), **arguments | {name: nearer}))
                tried += 1
    assert tried > 100


def test_small_piece_is_named_or_charged_to_the_outliers():
    with pytest.raises(Infeasible, match=r"vertex 'v6' has 2 points.*min_size=2.*outliers=2"):
        checked(Problem(two_paths(6, 2), min_size=3))
    found = any_clustering(checked(Problem(two_paths(6, 2), min_size=3, outliers=2)))
    assert found.labels.tolist() == [0] * 6 + [-1] * 2


def test_each_piece_needs_its_own_centre():
    with pytest.raises(Infeasible, match=r"2 pieces.*works with max_clusters=2"):
        checked(Problem(two_paths(3, 3), max_clusters=1))
    with pytest.raises(Infeasible, match=r"No location can be reached .* 'v3'"):
        checked(Problem(two_paths(3, 3), locations=[0]))


def test_skewed_piece_is_named_with_a_tolerance_that_admits_it():
    graph, colors = two_paths(40, 40), ["a"] * 30 + ["b"] * 40 + ["a"] * 10
    with pytest.raises(Infeasible, match=r"30 'a', 10 'b'. fair_tolerance=0.5"):
        checked(Problem(graph, colors=colors, fair=True))
    with pytest.raises(Infeasible, match=r"fair_tolerance=0.5 admits"):
        checked(Problem(graph, colors=colors, fair_tolerance=0.1, min_size=20))
    checked(Problem(graph, colors=colors, fair_tolerance=0.1))  # single points are within the slack
    checked(Problem(graph, colors=colors, fair_tolerance=0.5))


def test_one_fair_cluster_is_explained():
    with pytest.warns(DistprivWarning, match=r"3 'a', 2 'b'.*divisor 1.*fair_tolerance"):
        checked(Problem(line(5), colors=list("aaabb"), fair=True))
    with warnings.catch_warnings(action="error"):
        checked(Problem(line(6), colors=list("aaaabb"), fair=True))
        checked(Problem(line(5), colors=list("aaabb"), fair=True, max_clusters=1))


@pytest.mark.parametrize("option", [{"fair": True}, {"fair_tolerance": 0.1}])
def test_fairness_with_outliers_keeps_the_shares_of_the_whole_input(option):
    problem = Problem([0, 1, 50, 90], colors=list("abab"), outliers=2, max_clusters=1, **option)
    solution = solve(problem, workers=0)
    assert assert_valid(problem, solution.centers, solution.labels) == optimum(problem) == 1


@pytest.mark.parametrize("option", [{"fair_tolerance": 0.01}, {"min_per_color": 1, "outliers": 9}])
def test_many_colours_are_dealt_out_to_many_clusters(option):
    rng = np.random.default_rng(3)
    points, colors = rng.random((1500, 2)), rng.integers(0, 12, 1500)
    problem = Problem(points, colors=colors, capacity=rng.integers(0, 25, 1500), **option)
    found = any_clustering(checked(problem))
    assert assert_valid(problem, found.centers, found.labels) == pytest.approx(found.radius)


@pytest.mark.parametrize(
    "arguments", [{"colors": ["a", "a"]}, {"colors": ["a", "b"], "point_weights": [0.5, 0.25]}]
)
def test_fair_is_not_blamed_for_a_minimum_beyond_the_data(arguments):
    with pytest.raises(Infeasible, match="but the data has only"):
        checked(Problem(line(2), fair=True, min_size=3, **arguments))


def test_fixed_centres_need_enough_rare_colours():
    with pytest.raises(Infeasible, match=r"opens 3 locations.* at most 2 valid clusters"):
        checked(Problem(line(6), colors=list("aaaabc"), min_colors=2, fixed_centers=[0, 1, 2]))


def test_outliers_with_room_for_all_the_weight_take_it_in_any_order():
    for seed in range(20):
        weights = np.random.default_rng(seed).random(300)
        problem = Problem(line(300), point_weights=weights, outliers=1000, min_size=500)
        assert any_clustering(checked(problem)).labels.max() == -1


def test_a_remedy_is_promised_only_where_counting_decides():
    with pytest.raises(Infeasible, match=r"never split.*That obstacle goes with capacity=5"):
        checked(Problem(line(3), point_weights=[5, 4, 4], capacity=4))
