"""`strata`, against brute force and at sizes beyond the integer program."""

import json
import math
from dataclasses import replace

import igraph
import numpy as np
import pandas as pd
import pytest
from brute_force import check_against_optimum, mixed_case

from distpriv import (
    DistprivWarning,
    Infeasible,
    InvalidInput,
    Problem,
    VerificationFailed,
    solve,
    verify,
)
from distpriv.rules.translation import instance_of
from distpriv.runs.job import Job
from distpriv.runs.runner import run_job
from distpriv.runs.sharded import run_sharded
from distpriv.runs.stored import problem_from, problem_record
from distpriv.search import stages
from distpriv.space import Places, places_of

OBJECTIVES = ("radius", "distance", "squared", "count")


def stratified_case(seed, objective):
    rng = np.random.default_rng(seed)
    points, arguments, table = mixed_case(rng, objective)
    arguments["strata"] = rng.integers(0, rng.integers(2, 4), len(table))
    if rng.random() < 0.6:  # or few cases would have a clustering
        arguments["min_size"] = 0 if "point_weights" in arguments else 1
    if "max_clusters" in arguments:
        arguments["max_clusters"] += 1
    if rng.random() < 0.2:
        arguments["min_clusters"] = min(3, arguments.get("max_clusters", 3))
    elif rng.random() < 0.1:
        arguments |= {"max_clusters": 3, "balance": 0.6}
    return points, arguments, table


@pytest.mark.parametrize("method", ["exact", "auto"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_they_combine_with_connected(objective, method, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    ratios = []
    for seed in range(200, 225):
        points, arguments, table = stratified_case(seed, objective)
        touch = np.random.default_rng(seed).random((len(table),) * 2) < 0.7
        arguments |= {"connected": True, "borders": np.argwhere(np.triu(touch, 1))}
        ratios.append(check_against_optimum((points, arguments, table), method))
    assert 1.0 in ratios and (method == "auto" or set(ratios) <= {1.0, None})


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_reaches_the_optimum(objective):
    ratios = [check_against_optimum(stratified_case(x, objective), "exact") for x in range(40)]
    assert {ratio for ratio in ratios if ratio} == {1.0}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_heuristics_alone_break_no_rule_and_prove_nothing_false(objective, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    ratios = [check_against_optimum(stratified_case(x, objective)) for x in range(100, 150)]
    assert ratios.count(1.0) >= 0.7 * (len(ratios) - ratios.count(None)) > 8


def test_the_papers_method_solves_a_mix_or_refuses_it_by_name():
    cases = (stratified_case(seed, "radius") for seed in range(150))
    ratios = [check_against_optimum(case, "paper", may_give_up=True) for case in cases]
    assert any(ratios)
    with pytest.raises(InvalidInput, match="no algorithm for strata with locations"):
        solve(Problem([0, 1], strata=["a", "b"], locations=[0, 1]), method="paper")
    with pytest.raises(InvalidInput, match="base has no algorithm for strata"):
        solve(Problem([0, 1], strata=[0, 1]), base=lambda *_: [0], workers=0)


def test_queries_by_stratum_agree_with_the_table_of_all_distances():
    rng = np.random.default_rng(0)
    strata = rng.choice(4, 400, p=[0.6, 0.3, 0.09, 0.01])
    points = places_of(Problem(rng.random((400, 2)), strata=strata))[0]
    others, weights = points[np.flatnonzero(strata != 1)[:200]], rng.integers(1, 5, 200) * 1.0
    table = points.distances(others)
    assert np.array_equal(points.nearest(others)[1], table.min(axis=1))
    assert np.array_equal(points.kth_distance(others, 9), Places.kth_distance(points, others, 9))
    assert np.array_equal(points.within(others, 0.2).toarray(), table <= 0.2)
    assert np.array_equal(points.count_within(others, 0.2, None, weights), (table <= 0.2) @ weights)
    near, distances = points.neighbors(others, 30)
    assert np.array_equal(distances, np.sort(table)[:, :30])
    assert np.array_equal(distances, np.take_along_axis(table, near, 1))
    assert all(len(set(row)) == 30 for row in near.tolist())


@pytest.mark.parametrize("has_locations", [False, True])
@pytest.mark.parametrize(
    "arguments",
    [
        {"max_clusters": 12, "min_size": 20, "capacity": 70, "outliers": 5},
        {"max_clusters": 12, "objective": "squared"},
        {"max_clusters": 12, "objective": "distance", "fixed_centers": [0, 1]},
        {"max_radius": 0.4, "objective": "count"},
        {"min_size": 5},
    ],
)
def test_the_search_keeps_mingled_strata_apart(arguments, has_locations):
    rng = np.random.default_rng(0)
    points, strata = rng.random((600, 2)), rng.choice(3, 600, p=[0.5, 0.3, 0.2])
    locations = rng.random((100, 2)) if has_locations else None
    problem = Problem(points, strata=strata, locations=locations, **arguments)
    solution = solve(problem, workers=0, effort="low")
    verify(problem, solution)
    assert pd.Series(strata).groupby(solution.labels).nunique().drop(-1, errors="ignore").max() == 1
    assert solution.radius < 0.65


def test_the_bound_sees_strata_that_share_locations():
    rng = np.random.default_rng(0)
    rules = {"strata": rng.integers(0, 4, 800), "locations": rng.random((100, 2))}
    problem = Problem(rng.random((800, 2)), max_clusters=16, **rules)
    solution = solve(problem, workers=0)
    verify(problem, solution)
    assert solution.ratio < 1.2 and solution.factor is None


def test_strata_share_the_clusters_and_the_outliers():
    points, strata = [0, 10, 20, 0, 1, 99], list("aaabbb")
    solution = solve(Problem(points, strata=strata, max_clusters=4, outliers=1), workers=0)
    assert (solution.radius, solution.labels[5]) == (1, -1)


def test_a_network_keeps_them_apart():
    ring = igraph.Graph.Ring(12)
    assert solve(Problem(ring, strata=np.arange(12) % 2, max_clusters=2), workers=0).radius == 6


def test_islands_are_linked_within_their_stratum():
    borders = [(0, 1), (1, 2), (2, 3)]
    with pytest.warns(DistprivWarning, match="added 2"):
        problem = Problem(range(4), strata=list("abab"), borders=borders, link_islands=True)
    assert problem.borders.tolist() == [[0, 2], [1, 3]]


@pytest.mark.parametrize("locations", [None, range(6)])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_size": 2}, "stratum 'c' has 1 point.*min_size=1.*outliers=1"),
        ({"max_clusters": 2}, "takes 3 clusters.*max_clusters=3.*outliers=1"),
        ({"min_size": 2, "capacity": 2, "outliers": 1}, "2 points would be left over.*outliers=2"),
    ],
)
def test_counting_names_the_obstacle_and_a_way_out(arguments, message, locations):
    with pytest.raises(Infeasible, match=message):
        solve(Problem(range(6), strata=list("aaabbc"), locations=locations, **arguments), workers=0)


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        ("region", "one label per point"),
        ([1, 2], "2 labels for 3 points"),
        ([1, math.nan, 2], "row 1 is missing"),
        ([[1, 1], [1, 2], [1, None]], "row 2 is missing"),
        ([{}, {}, {}], "must be one label"),
    ],
)
def test_bad_strata_are_refused(strata, message):
    with pytest.raises(InvalidInput, match=message):
        Problem(range(3), strata=strata)


def test_verify_rechecks_members_centres_and_the_witness():
    points = [0, 1, 2, 50]
    solution = solve(Problem(points, max_clusters=2), workers=0)
    with pytest.raises(VerificationFailed, match=r"mixes strata: point 0 .* its centre"):
        verify(Problem(points, strata=list("abba")), solution)
    with pytest.raises(VerificationFailed, match=r"mixes strata: point 1 .* its member 0"):
        verify(Problem(points, strata=list("abba"), locations=points), solution)
    problem = Problem(points, strata=list("abba"), max_clusters=2)
    solution = solve(problem, workers=0)
    verify(problem, solution)
    with pytest.raises(VerificationFailed, match="witness"):
        verify(Problem(points, max_clusters=2), replace(solution, factor=None))


def test_they_are_stored_only_if_given():
    problem = Problem(range(4), strata=pd.DataFrame({"a": list("xxyy"), "b": [1, 2, 1, 1]}))
    assert problem_from(problem_record(problem), []).strata.tolist() == [0, 1, 2, 2]
    assert "strata" not in problem_record(Problem(range(4)))
    assert instance_of(Problem(range(4), strata=[7] * 4)).strata is None


def test_a_job_takes_several_columns_and_does_not_cluster_by_them(tmp_path):
    rows = pd.DataFrame({"x": range(8), "sex": list("fm") * 4, "year": [1, 1, 2, 2] * 2})
    rows.to_csv(table := tmp_path / "rows.csv", index=False)
    run_job(Job(str(table), min_size=2, strata="sex,year", workers=0, out=str(tmp_path / "run")))
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["columns"], summary["strata"]) == (["x"], ["sex", "year"])
    assert (summary["clusters"], summary["radius"]) == (4, 4)
    with pytest.raises(InvalidInput, match=r"--strata: .*'yaer'"):
        run_job(Job(str(table), strata="sex,yaer"))
    with pytest.raises(InvalidInput, match="does not take strata"):
        run_sharded(Job(str(table), strata="sex", sharded=True, out=str(tmp_path / "shards")))
