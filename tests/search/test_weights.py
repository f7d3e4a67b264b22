"""Points that weigh nothing, points that nearly fill a cluster, and limits that count weight."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brute_force import mixed_case, optima

from distpriv import DistprivWarning, Infeasible, InvalidInput, Problem, anonymize, solve, verify
from distpriv.bounds.valid_centers import fixed_center_bound
from distpriv.exact import decide, is_small
from distpriv.exact.size import is_packing
from distpriv.improve.finishing import with_weightless_at_nearest
from distpriv.model.effort import Effort
from distpriv.rules.feasibility import passes_counting
from distpriv.rules.packing import packing_obstacle
from distpriv.rules.translation import instance_of
from distpriv.search import failure
from distpriv.search.job import SearchJob
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState

ORDERS = Path(__file__).parents[1] / "fixtures" / "weights"
TRUCKS = "--id order --metric haversine --point-weights litres --min-size 28800 --capacity 36000"


def line(*positions):
    return np.array(positions, float)[:, None]


@pytest.mark.parametrize("objective", ["radius", "distance", "squared"])
def test_a_point_of_weight_0_goes_to_its_nearest_centre(objective):
    points = line(3, 9, 15, 20, 21, 24, 29)
    weights = [1, 4, 0, 2, 3, 3, 2]
    problem = Problem(
        points, point_weights=weights, min_size=7, max_clusters=2, objective=objective
    )
    found = solve(problem)
    assert found.labels[2] == np.abs(points[found.centers, 0] - 15).argmin()


def test_a_fixed_centre_keeps_one_of_its_weightless_members():
    problem = Problem(
        line(0, 1, 2), point_weights=[1, 0, 0], min_size=0, locations=line(0, 9), fixed_centers=[1]
    )
    instance = instance_of(problem)
    start = instance.clustering(np.array([0, 1]), np.array([0, 1, 1]))
    assert with_weightless_at_nearest(instance, start).labels.tolist() == [0, 0, 1]


@pytest.mark.parametrize("weighted", [False, True])
def test_with_every_centre_fixed_the_farthest_point_is_the_bound(weighted):
    rng = np.random.default_rng(0)
    table = rng.random((205, 16))
    weights = rng.integers(137, 9_000, 205) if weighted else None
    fixed = [1, 11, 12, 13]
    problem = Problem(
        table, metric="precomputed", point_weights=weights, fixed_centers=fixed, max_clusters=4
    )
    found = solve(problem, effort="low")
    assert found.radius == found.lower_bound == table[:, fixed].min(axis=1).max()


def test_weights_that_no_limit_counts_leave_the_integer_program_its_size():
    points, weights = np.zeros((200, 1)), np.arange(1, 201)
    plain = Problem(points, point_weights=weights, max_clusters=4)
    assert is_small(instance_of(plain), Effort())
    assert not is_small(instance_of(Problem(points, point_weights=weights, min_size=900)), Effort())


def test_the_bound_of_fixed_centres_never_exceeds_the_optimum():
    rng = np.random.default_rng(0)
    for _ in range(300):
        points, arguments, table = mixed_case(rng)
        fixed = rng.permutation(table.shape[1])[: rng.integers(1, 4)].tolist()
        arguments |= {"fixed_centers": fixed, "max_clusters": len(fixed)}
        problem = Problem(points, **arguments)
        if passes_counting(problem, instance := instance_of(problem)):
            best = optima(points, arguments, table)[0]
            assert fixed_center_bound(instance).value <= best * (1 + 1e-9)


def test_packing_refutes_only_what_enumeration_cannot_solve():
    rng, refuted = np.random.default_rng(0), 0
    for _ in range(400):
        n, unit = rng.integers(2, 8), rng.choice([1, 0.1, 0.7])
        points = np.zeros((n, 1))
        arguments = {
            "point_weights": rng.integers(0, 11, n) * unit,
            "min_size": rng.integers(0, 11) * unit,
            "capacity": 10 * unit,
            "outliers": rng.choice([0, 0, 6, 9, 14]) * unit,
            "max_clusters": int(rng.integers(2, 8)),
            "colors": np.zeros(n, int),
            "objective": "radius",
        }
        problem = Problem(points, **arguments)
        if packing_obstacle(problem, instance_of(problem)):
            refuted += 1
            assert optima(points, arguments, np.zeros((n, n)))[0] == np.inf
    assert refuted > 30


def test_listing_the_clusters_of_a_packing_agrees_with_enumeration():
    rng, solved = np.random.default_rng(0), 0
    for _ in range(300):
        n, m, unit = rng.integers(3, 7), rng.integers(2, 5), rng.choice([1, 0.1, 0.7])
        table = rng.integers(0, 9, (n, m)).astype(float)
        arguments = {
            "metric": "precomputed",
            "point_weights": rng.integers(0, 8, n) * unit,
            "min_size": rng.integers(3, 8, m) * unit,
            "capacity": rng.integers(7, 12, m) * unit,
            "max_clusters": int(rng.integers(2, 5)),
            "colors": np.arange(n) % 2,
            "objective": "radius",
        }
        arguments |= [{}, {}, {"fixed_centers": [1]}, {"min_colors": 2}][rng.integers(4)]
        if not is_packing(instance := instance_of(Problem(table, **arguments))):
            continue
        best = optima(table, arguments, table)[0]
        solved += best < np.inf
        for tau in np.unique(table):
            outcome = decide(instance, tau, Effort())
            assert (outcome.bound is None) == (outcome.clustering is not None) == (tau >= best)
    assert solved > 50


def test_orders_that_cannot_fill_their_trucks_are_refused_by_counting(cli):
    answer = cli(f"solve {TRUCKS} --time-limit 0", ORDERS / "fuel-orders-40.csv")
    assert answer.code == 3
    message = " ".join(answer.err.split())
    assert "lack 121200 in all" in message and "weigh only 87000" in message


def test_orders_that_barely_fill_their_trucks_get_the_optimum():
    orders = pd.read_csv(ORDERS / "fuel-orders-80.csv")
    problem = Problem(
        orders[["lat", "lon"]],
        metric="haversine",
        point_weights=orders["litres"],
        min_size=28_800,
        capacity=36_000,
    )
    found = solve(problem)
    verify(problem, found)
    assert found.lower_bound <= 16.4865 and found.radius <= 1.1 * 16.4865


def test_no_search_for_advice_starts_after_the_time_limit(monkeypatch):
    problem = Problem(line(0, 1, 2, 3, 4), point_weights=[4] * 5, min_size=9, capacity=10)
    job = SearchJob(instance_of(problem), Settings(), Effort(deadline=0.0))
    monkeypatch.setattr(failure, "Driver", None)
    assert failure.NO_TIME in str(failure.failure(problem, job, SearchState(), None))


def test_an_infeasible_run_does_not_block_the_corrected_one(cli):
    Path("in.csv").write_text("x\n0\n1\n8\n9\n")
    assert cli("solve in.csv --min-size 2 --max-radius 0.5 --out run").code == 3
    assert not Path("run").exists()
    assert cli("solve in.csv --min-size 2 --max-radius 1 --out run").code == 0
    assert cli("solve in.csv --min-size 2 --max-radius 0.5 --out run --overwrite").code == 3
    assert cli("verify run").code == 0 and not Path("run/checkpoint.msgpack").exists()


def test_a_share_of_outliers_is_refused_with_its_count(cli):
    with pytest.raises(InvalidInput, match=r"29% of 100 rows would be outliers=29\."):
        Problem(line(*range(100)), outliers=0.29)
    with pytest.raises(InvalidInput, match="is no share: 5% of"):
        anonymize(pd.DataFrame({"age": range(40)}), min_size=3, outliers=0.05)
    Path("in.csv").write_text("x\n0\n1\n8\n9\n")
    assert "no share" in " ".join(cli("solve in.csv --outliers 0.05").err.split())


def test_outliers_below_every_weight_get_a_warning():
    points = line(*range(40))
    with pytest.warns(DistprivWarning, match=r"5% of the total weight of 80, give outliers=4\."):
        solve(Problem(points, point_weights=[2] * 40, outliers=0.05), effort="low")
    with warnings.catch_warnings():
        warnings.simplefilter("error", DistprivWarning)
        solve(Problem(points, point_weights=[0.025] * 40, min_size=0, outliers=0.05), effort="low")


def test_heavy_points_that_outnumber_the_clusters_are_named():
    problem = Problem(line(0, 1, 2), point_weights=[6, 6, 6], capacity=10, max_clusters=2)
    with pytest.raises(Infeasible, match=r"as in 3 rows.*at most 2 valid clusters"):
        solve(problem)
