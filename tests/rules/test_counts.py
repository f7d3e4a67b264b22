"""`min_clusters` and `balance`, against brute force and at sizes beyond the integer program."""

import math
from dataclasses import replace

import numpy as np
import pytest
from brute_force import check_against_optimum, mixed_case

from distpriv import Infeasible, InvalidInput, Problem, VerificationFailed, solve, verify
from distpriv.improve.regions import cut_regions
from distpriv.rules.translation import instance_of
from distpriv.runs.job import Job
from distpriv.runs.sharded import run_sharded
from distpriv.runs.stored import problem_from, problem_record
from distpriv.search import stages

OBJECTIVES = ("radius", "distance", "squared", "count")


def counted_case(seed, objective):
    rng = np.random.default_rng(seed)
    points, arguments, table = mixed_case(rng, objective)
    count = int(rng.integers(1, 4))
    if rng.random() < 0.6:  # or few cases would have a clustering
        arguments["min_size"] = 0 if "point_weights" in arguments else 1
    if rng.random() < 0.35:
        arguments |= {"max_clusters": count, "balance": float(rng.choice([0, 0.25, 0.5, 0.9]))}
    else:
        arguments["min_clusters"] = min(count + 1, arguments.get("max_clusters", 9))
    return points, arguments, table


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_reaches_the_optimum(objective):
    ratios = [check_against_optimum(counted_case(x, objective), "exact") for x in range(50)]
    assert {ratio for ratio in ratios if ratio} == {1.0}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_heuristics_alone_break_no_rule_and_prove_nothing_false(objective, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    ratios = [check_against_optimum(counted_case(x, objective)) for x in range(100, 160)]
    assert ratios.count(1.0) >= 0.75 * (len(ratios) - ratios.count(None)) > 8


@pytest.mark.parametrize(
    "arguments",
    [
        {"min_size": 45},
        {"min_size": 45, "max_clusters": 12, "objective": "squared"},
        {"max_radius": 9, "objective": "count"},
        {"objective": "distance", "opening_cost": 1000},
        {"min_size": 40, "outliers": 600},
    ],
)
def test_the_search_opens_clusters_that_the_objective_does_not_want(arguments):
    points = np.random.default_rng(0).random((600, 2))
    problem = Problem(points, min_clusters=12, **arguments)
    solution = solve(problem, workers=0, effort="low")
    verify(problem, solution)
    assert len(solution.centers) in (12, 13) and solution.radius < 0.5
    if problem.objective == "count":
        assert solution.optimal


@pytest.mark.parametrize("balance", [0.01, 0.5])
@pytest.mark.parametrize("objective", ["radius", "distance"])
def test_balance_gives_that_many_clusters_near_an_equal_share(balance, objective):
    rng = np.random.default_rng(1)
    points, people = rng.random((400, 2)), rng.integers(1, 500, 400)
    rules = {"max_clusters": 6, "balance": balance, "objective": objective}
    problem = Problem(points, point_weights=people, **rules)
    solution = solve(problem, workers=0, effort="low")
    verify(problem, solution)
    assert len(solution.centers) == 6 and solution.factor is None
    assert np.abs(solution.weights / (people.sum() / 6) - 1).max() <= balance


def test_balance_admits_the_very_ends_of_its_range():
    problem = Problem([0, 1], point_weights=[71, 129], max_clusters=2, balance=0.29)
    assert solve(problem, workers=0).radius == 0


def test_regions_together_keep_the_minimum():
    instance = instance_of(Problem(range(12), min_clusters=9))
    clustering = instance.clustering(np.arange(12), np.arange(12))
    regions = cut_regions(instance, clustering, np.repeat([0, 1, -1], 4))
    assert sum(region.instance_in(instance).min_clusters for region in regions) + 4 == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_clusters": 11}, "only 10 points.*min_clusters=10"),
        ({"min_clusters": 4, "min_size": 3}, "need 12 points.*min_size=2.*min_clusters=3"),
        ({"min_clusters": 1, "min_size": 11, "outliers": 10}, "has only 10.*min_size=10"),
        ({"min_clusters": 3, "locations": [0, 9]}, "only 2 locations.*min_clusters=2"),
        ({"max_clusters": 3, "balance": 0.05}, "no whole number.*balance=0.2"),
        ({"max_clusters": 3, "balance": 0.1}, "hold at most 9 of the 10.*balance=0.2"),
        ({"max_clusters": 2, "balance": 0.2, "capacity": 3}, "admit no cluster.*capacity=5"),
        ({"max_clusters": 2, "balance": 0.1, "point_weights": [21, *[1] * 9]}, "row 0.*=0.4"),
    ],
)
def test_counting_names_the_obstacle_and_a_way_out(arguments, message):
    with pytest.raises(Infeasible, match=message):
        solve(Problem(range(10), **arguments), workers=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_clusters": 3, "max_clusters": 2}, "exceeds max_clusters"),
        ({"min_clusters": 0}, "whole number"),
        ({"balance": 0.1}, "needs max_clusters"),
        ({"balance": 5, "max_clusters": 2}, "balance=0.05"),
        ({"balance": math.nan, "max_clusters": 2}, "must be a number"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InvalidInput, match=message):
        Problem(range(10), **arguments)


def test_verify_rechecks_both_rules():
    points = [0, 1, 2, 3, 50]
    solution = replace(solve(Problem(points, max_clusters=2), workers=0), witness=None)
    for arguments, message in [
        ({"min_clusters": 3}, "min_clusters is 3"),
        ({"max_clusters": 2, "balance": 0.5}, "outside the range 2 to 3"),
        ({"max_clusters": 3, "balance": 0.9}, "balance asks for 3"),
    ]:
        with pytest.raises(VerificationFailed, match=message):
            verify(Problem(points, **arguments), solution)


def test_a_factor_is_claimed_only_where_capacities_imply_the_number():
    free, implied = Problem(range(8), min_clusters=3), Problem(range(8), max_clusters=2, balance=0)
    assert solve(free, workers=0).factor is None
    with pytest.raises(InvalidInput, match="no algorithm for min_clusters"):
        solve(free, method="paper", workers=0)
    assert solve(implied, method="paper", workers=0).sizes.tolist() == [4, 4]


def test_both_rules_are_stored_only_if_given():
    problem = Problem(range(8), min_clusters=2, max_clusters=3, balance=0.5)
    again = problem_from(problem_record(problem), [])
    assert (again.min_clusters, again.balance) == (2, 0.5)
    assert not {"min_clusters", "balance"} & set(problem_record(Problem(range(8))))


@pytest.mark.parametrize("key", [{"min_clusters": 2}, {"balance": 0.1}])
def test_a_sharded_job_refuses_them_by_name(key, tmp_path):
    with pytest.raises(InvalidInput, match=f"does not take {next(iter(key))}"):
        run_sharded(Job("rows.csv", max_clusters=2, sharded=True, out=str(tmp_path), **key))
