"""`connected`, against brute force on small random maps and on larger ones with known answers."""

import igraph
import numpy as np
import pytest
from brute_force import check_against_optimum, mixed_case

from distpriv import DistprivWarning, Infeasible, InvalidInput, Problem, solve, verify
from distpriv.improve.members.tuning import REGION_TUNING
from distpriv.model.effort import Effort
from distpriv.rules.translation import instance_of
from distpriv.runs.packing import pack, unpack
from distpriv.search import stages
from distpriv.search.job import SearchJob
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search
from distpriv.summary.in_memory import cells_for

OBJECTIVES = ("radius", "distance", "squared", "count")


def check(seed, objective, method="auto", may_give_up=False):
    """Checks a case of any mix of rules, with random borders that may leave islands."""
    rng = np.random.default_rng(seed)
    points, arguments, table = mixed_case(rng, objective)
    n = len(table)
    tree = [(point, int(rng.integers(point))) for point in range(1, n) if rng.random() < 0.95]
    borders = tree + rng.integers(n, size=(rng.integers(n), 2)).tolist()
    if rng.random() < 0.2:
        arguments["min_clusters"] = min(2, arguments.get("max_clusters", 2))
    arguments |= {"connected": True, "borders": borders}
    return check_against_optimum((points, arguments, table), method, may_give_up)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_reaches_the_optimum(objective):
    ratios = [check(seed, objective, "exact") for seed in range(30)]
    assert {ratio for ratio in ratios if ratio} == {1.0}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_search_alone_breaks_no_rule_and_proves_nothing_false(objective, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    ratios = [check(seed, objective) for seed in range(100, 135)]
    assert ratios.count(1.0) >= 0.9 * (len(ratios) - ratios.count(None)) > 10


def grid(side, seed=0):
    """Jittered points in a square, and the borders between neighbours."""
    rng, graph = np.random.default_rng(seed), igraph.Graph.Lattice([side, side], circular=False)
    points = np.argwhere(np.ones((side, side))) + rng.uniform(-0.3, 0.3, (side * side, 2))
    return points, {"borders": graph.get_edgelist(), "connected": True}


def test_districts_of_nearly_equal_weight():
    points, rules = grid(12)
    rules |= {"point_weights": np.random.default_rng(1).integers(1, 100, 144), "balance": 0.005}
    problem = Problem(points, max_clusters=5, objective="distance", **rules)
    solution = solve(problem, effort="low")
    assert (len(solution.centers), solution.disconnected_clusters, solution.factor) == (5, 0, None)


def test_regions_that_are_alike_in_an_attribute():
    """The left and the right of the map are alike, and the middle parts them."""
    points, rules = grid(9)
    stripes = np.rint(points[:, 0]).astype(int) // 3
    income = 10.0 * (stripes == 1) + np.random.default_rng(0).random(81)
    problem = Problem(income, max_clusters=3, min_size=5, objective="squared", **rules)
    assert len(set(zip(stripes, solve(problem, effort="low").labels, strict=True))) == 3


def test_the_bound_follows_the_borders(monkeypatch):
    """Without the rule the radius is 0, but each pair of neighbours differs by 10."""
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    borders = [(point, point + 1) for point in range(11)]
    solution = solve(Problem([0, 10] * 6, min_size=2, borders=borders, connected=True))
    assert (solution.lower_bound, solution.optimal) == (10, True)
    assert solution.proof.endswith("along borders")


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"max_clusters": 90, "outliers": 12, "fixed_centers": [0, 300]},
        {"min_clusters": 100, "max_clusters": 100, "capacity": 8, "objective": "squared"},
        {"locations": np.random.default_rng(0).uniform(0, 23, (150, 2)), "objective": "distance"},
        {"max_radius": 1.6, "objective": "count"},
    ],
    ids=["free", "outliers", "exactly", "locations", "count"],
)
def test_many_regions_go_by_blocks_and_keep_the_common_limits(more, monkeypatch):
    points, rules = grid(24)
    problem = Problem(points, min_size=4, **rules, **more)
    solution = solve(problem, effort="low")
    verify(problem, solution)
    assert len(solution.centers) > REGION_TUNING.whole_regions
    assert solution.mean_distance < 1.3
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert np.array_equal(solve(problem, effort="low").labels, solution.labels)


def test_an_island_is_named_with_its_weight_and_the_ways_out():
    rules = {"borders": [(0, 1), (1, 2), (2, 3)], "point_weights": [5, 5, 5, 5, 3], "min_size": 10}
    points = [[0], [1], [2], [3], [9]]
    with pytest.raises(
        Infeasible, match=r"point 4 has a weight of 3.*link_islands=True.*outliers=3"
    ):
        solve(Problem(points, connected=True, **rules))
    assert solve(Problem(points, connected=True, outliers=3, **rules)).labels[4] == -1
    with pytest.warns(DistprivWarning, match="link_islands added 1"):
        labels = solve(Problem(points, connected=True, link_islands=True, **rules)).labels
    assert labels[4] == labels[3] != labels[0]
    with pytest.raises(Infeasible, match="2 need a cluster of their own"):
        solve(Problem(points, connected=True, borders=rules["borders"], max_clusters=1))


def test_a_network_is_its_own_borders():
    with pytest.raises(Infeasible, match="connected"):
        solve(Problem(igraph.Graph.Star(4), min_size=2, capacity=2, connected=True))


@pytest.mark.parametrize("settings", [{"method": "paper"}, {"base": object()}])
def test_the_papers_algorithms_refuse_it_by_name(settings):
    with pytest.raises(InvalidInput, match="no algorithm for connected"):
        solve(Problem([[0], [1]], borders=[(0, 1)], connected=True), **settings)


def test_it_takes_no_summary():
    points, rules = grid(500)
    job = SearchJob(
        instance_of(Problem(points, max_clusters=3, **rules)), Settings(), Effort("low")
    )
    assert cells_for(job) is None
    assert cells_for(job.without_borders()) is not None


def test_a_run_resumes_from_any_round_and_ends_in_time():
    points, rules = grid(8)
    problem, states = Problem(points, min_size=7, capacity=9, **rules), []
    settings = Settings(effort="low")
    labels = run_search(problem, settings, on_round=states.append).labels
    assert states[0].best is None and states[0].guide is not None
    for state in states[:3]:
        stored = SearchState.from_record(unpack("run", pack("run", state.to_record()), ""))
        assert np.array_equal(run_search(problem, settings, resume=stored).labels, labels)
    hurried = solve(problem, time_limit=1e-6)
    assert (hurried.stopped, hurried.disconnected_clusters) == ("time limit", 0)
