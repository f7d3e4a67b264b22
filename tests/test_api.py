"""`solve` against brute force, and the promises that it makes for every method."""

import math
import signal

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import KINDS, optimum, random_problem

from distpriv import Infeasible, InvalidInput, Problem, solve, verify
from distpriv.search import stages
from distpriv.search.interrupts import clean_interrupts
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

# The largest factors that each method may report, for k-center and k-supplier.
CEILINGS = {
    "private": {"auto": (2, 3), "paper": (4, 5)},
    "free-k": {"auto": (2, 3), "paper": (4, 5)},
    "outliers": {"auto": (3, 3), "paper": (4, 5)},
    "uniform-capacity": {"auto": (6, 7), "paper": (8, 13)},
    "capacity": {"auto": (9, 11), "paper": (11, 13)},
    "per-color": {"auto": (2, 3), "paper": (4, 5)},
    "fair": {"auto": (5, 7), "paper": (14, 15)},
    "private-fair": {"auto": (5, 7), "paper": (40, 41)},
    "private-fair-capacity": {"auto": (71, 83), "paper": (225, 325)},
}


@pytest.mark.parametrize("supplier", [False, True], ids=["center", "supplier"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_keeps_its_promise(kind, supplier):
    rng = np.random.default_rng([KINDS.index(kind), supplier])
    for _ in range(8):
        problem = random_problem(rng, kind, supplier)
        best = optimum(problem)
        for method, effort in [
            ("auto", "low"),
            ("auto", "normal"),
            ("paper", "normal"),
            ("exact", "low"),
        ]:
            if math.isinf(best):
                with pytest.raises(Infeasible):
                    solve(problem, method=method, effort=effort)
                continue
            solution = solve(problem, method=method, effort=effort)
            verify(problem, solution)
            assert solution.lower_bound <= best * (1 + 1e-12)
            assert best <= solution.radius * (1 + 1e-12)
            assert solution.radius <= solution.factor * solution.lower_bound * (1 + 1e-12)
            assert solution.factor <= CEILINGS[kind].get(method, (1, 1))[supplier]
            refuted = [step.threshold for step in solution.trace if step.outcome == "refuted"]
            assert max(refuted, default=-1) < best


@pytest.mark.parametrize("method", ["auto", "paper", "exact"])
def test_a_matrix_with_shortcuts_gets_no_false_bound_or_factor(method):
    rng = np.random.default_rng(1)
    for _ in range(20):
        cells = np.triu(rng.choice([1.0, 2.0, 30.0, 100.0], (7, 7)), 1)
        cells[0, 1], cells[1, 2], cells[0, 2] = 1, 1, 100
        outliers = int(rng.integers(2))
        problem = Problem(
            cells + cells.T, metric="precomputed", min_size=2, max_clusters=3, outliers=outliers
        )
        solution = solve(problem, method=method)
        verify(problem, solution)
        assert solution.lower_bound <= optimum(problem)
        assert solution.factor == (1 if method == "exact" else None)


def test_any_mix_of_constraints_is_solved_or_refused_by_name():
    rng = np.random.default_rng(2)
    solved = 0
    for _ in range(40):
        options = {"outliers": 1, "capacity": 5, "min_per_color": 1, "fair": True, "min_size": 3}
        chosen = {name: value for name, value in options.items() if rng.random() < 0.5}
        problem = Problem(rng.integers(6, size=(8, 2)), colors=[0, 1] * 4, max_clusters=3, **chosen)
        try:
            solution = solve(problem)
        except InvalidInput as error:
            assert "outliers" in str(error)
            assert "fair" in str(error)
        else:
            solved += 1
            verify(problem, solution)
            assert solution.lower_bound <= optimum(problem) * (1 + 1e-12)
    assert solved > 20


def crowded(n=400):
    return Problem(np.random.default_rng(3).random((n, 2)), min_size=n // 14, max_clusters=12)


@pytest.mark.parametrize(("effort", "stride"), [("normal", 1), ("high", 6)])
def test_a_seed_gives_one_result_and_every_round_resumes_to_it(effort, stride):
    problem, settings, records = crowded(), Settings(effort=effort), []
    whole = run_search(problem, settings, on_round=lambda state: records.append(state.to_record()))
    assert len(records) > 3
    for record in records[stride // 2 :: stride]:
        resumed = run_search(problem, settings, resume=SearchState.from_record(record))
        assert np.array_equal(resumed.labels, whole.labels)
        assert resumed.lower_bound == whole.lower_bound


@pytest.mark.parametrize("method", ["auto", "paper", "exact"])
def test_no_time_at_all_still_gives_a_valid_clustering(method):
    problem = crowded(100)
    solution = solve(problem, method=method, time_limit=0)
    verify(problem, solution)
    assert solution.stopped == "time limit"
    assert solution.lower_bound > 0


def test_an_interrupt_gives_the_best_so_far():
    def interrupt(state):
        if state.stage == stages.LOOP.name:
            radii.append(state.radius)
            raise KeyboardInterrupt

    problem, radii = crowded(), []
    solution = run_search(problem, Settings(), on_round=interrupt)
    verify(problem, solution)
    assert (solution.stopped, [solution.radius]) == ("interrupt", radii)


def test_the_search_stops_once_radius_and_bound_meet():
    solution = solve(Problem([0, 1, 2, 10, 11, 12], min_size=3, max_clusters=2), effort="high")
    assert (solution.radius, solution.lower_bound, solution.centers.tolist()) in [
        (1, 1, [1, 4]),
        (1, 1, [4, 1]),
    ]
    assert len(solution.trace) == 2
    assert "optimal" in str(solution)


def test_spare_clusters_serve_the_typical_point():
    blobs = np.random.default_rng(4).normal(np.repeat([0, 20, 40], 50))
    solution = solve(Problem(np.append(blobs, 1000), min_size=10, max_clusters=4))
    assert solution.optimal
    assert (
        np.median(np.abs(blobs - np.append(blobs, 1000)[solution.centers][solution.labels[:-1]]))
        < 1
    )


def test_centres_belong_to_their_own_clusters():
    rng = np.random.default_rng(5)
    for constraints in ({"min_size": 9}, {"capacity": 11}, {"min_size": 10, "capacity": 10}):
        solution = solve(Problem(rng.random((60, 2)), max_clusters=6, **constraints))
        assert solution.labels[solution.centers].tolist() == list(range(len(solution.centers)))


def test_a_rectangular_matrix_is_points_by_locations():
    rng = np.random.default_rng(6)
    points, sites = rng.random((30, 2)), rng.random((9, 2))
    job = {"min_size": 6, "max_clusters": 4}
    by_matrix = solve(Problem(cdist(points, sites), metric="precomputed", **job), method="exact")
    by_points = solve(Problem(points, locations=sites, **job), method="exact")
    assert by_matrix.radius == pytest.approx(by_points.radius)


@pytest.mark.parametrize("method", ["auto", "paper", "exact"])
def test_all_points_may_be_outliers(method):
    solution = solve(Problem([0, 5, 9], min_size=4, outliers=3), method=method)
    assert (solution.labels.tolist(), solution.radius) == ([-1, -1, -1], 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "exactt"}, "Did you mean 'exact'"),
        ({"effort": 3}, "effort"),
        ({"probes": 0}, "probes"),
        ({"workers": -1}, "workers"),
        ({"seed": 0.5}, "seed"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"workers": 0, "address": "auto"}, "address"),
        ({"method": "exact", "base": (print, 2)}, "base"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(InvalidInput, match=message):
        solve(Problem([0, 1]), **arguments)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("short", [0, 1e-7, 5e-7, 1e-5, 1e-3])
def test_rounding_near_the_antipode_gives_no_false_bound(method, short):
    points = [[0, -90 + short], [0, 0], [0, 90 - short]]
    problem = Problem(points, max_clusters=1, min_size=3, metric="haversine")
    assert solve(problem, method=method).lower_bound <= 10_007.56


def test_rounding_does_not_cost_the_factor():
    problem = Problem(100_000 + np.array([0.5, 0.7, 0, 0.2, 0.6]), max_clusters=3, outliers=1)
    assert solve(problem, method="paper", effort="low").factor is not None


def test_ctrl_c_during_compiled_code_is_a_keyboard_interrupt():
    def unpickle():
        signal.raise_signal(signal.SIGINT)
        finished.append(len(finished))

    finished, like_numba = [], {"__name__": "numba.core.serialize", "unpickle": unpickle}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), clean_interrupts():
            exec("unpickle()", like_numba)
        assert finished == [0]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_many_groups_come_from_the_cover_even_when_time_is_up(monkeypatch):
    monkeypatch.setattr("distpriv.search.probe.first_clustering", None)
    problem = Problem(np.random.default_rng(0).normal(size=(2_000, 3)), min_size=5)
    solution = solve(problem, time_limit=0)
    assert solution.stopped == "time limit"
    assert solution.sizes.min() >= 5


def test_the_first_clustering_gives_up_a_remote_group_too_small_for_a_cluster():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((400, 2)), 50 + rng.random((30, 2)) / 100])
    solution = solve(Problem(points, min_size=40, max_clusters=8, outliers=30), time_limit=0)
    assert solution.radius < 1 and (solution.labels[400:] == -1).all()
