"""What a search that the clock cuts short returns, and leaves for a later run."""

import json
import time
from types import SimpleNamespace

import numpy as np
import pytest

from distpriv import Problem, solve, verify
from distpriv.cli import execute
from distpriv.model import effort
from distpriv.search.finish import polished
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search

N = 60_000
POINTS = np.random.default_rng(0).random((N, 2))
LEANING = np.argsort(np.argsort(POINTS[:, 0] + np.random.default_rng(1).normal(size=N))) < N // 3
SIZES = {"max_clusters": 20, "min_size": 2_400}


@pytest.mark.parametrize(
    ("rules", "fewest"),
    [
        ({"min_size": 10}, N // 10),
        ({"min_size": 10, "outliers": 100}, N // 10),
        ({"min_size": 5, "colors": np.arange(N) % 500, "min_colors": 3}, N // 20),
        (SIZES, 15),
        (SIZES | {"colors": LEANING, "fair_tolerance": 0.1}, 15),
        (SIZES | {"colors": LEANING, "fair": True}, 15),
        (SIZES | {"point_weights": 1 + LEANING, "capacity": 5_000}, 15),
    ],
)
def test_a_large_job_without_time_still_gets_a_good_clustering(rules, fewest):
    assert N > effort.FINISHED_ANYWAY
    problem = Problem(POINTS, **rules)
    solution = solve(problem, time_limit=0, workers=0)
    verify(problem, solution)
    assert solution.stopped == "time limit"
    assert solution.ratio <= 3 and len(solution.centers) >= fewest


def last_state(problem, resume=None, **settings):
    states = []
    found = run_search(problem, Settings(**settings), resume=resume, on_round=states.append)
    return found, SearchState.from_record(states[-1].to_record())


def test_a_run_stopped_in_its_first_round_resumes_to_the_labels_of_a_whole_one():
    problem = Problem(POINTS[:300], min_size=30, max_clusters=8)
    stopped, state = last_state(problem, time_limit=0)
    assert state.round == 0 and state.stopgap.radius >= stopped.radius
    assert np.array_equal(last_state(problem, state)[0].labels, solve(problem).labels)


def test_a_run_that_is_stopped_again_keeps_what_was_found_before():
    problem = Problem(POINTS[:300], min_size=30, max_clusters=8)
    whole, end = last_state(problem)
    assert whole.radius < solve(problem, time_limit=0).radius
    again, state = last_state(problem, SearchState(stopgap=end), time_limit=0)
    assert (again.radius, again.lower_bound) == (whole.radius, whole.lower_bound)
    assert state.stopgap.radius == end.radius and state.stopgap.stopgap is None


def test_an_early_stop_leaves_a_checkpoint(tmp_path):
    np.save(tmp_path / "points.npy", POINTS[:200])
    out = tmp_path / "run"
    command = ["solve", str(tmp_path / "points.npy"), "--min-size", "20", "--out", str(out)]
    assert execute([*command, "--time-limit", "0"]) == 0
    assert (out / "checkpoint.msgpack").exists()
    assert execute([*command, "--resume"]) == 0
    assert json.loads((out / "summary.json").read_text())["stopped"] is None
    assert not (out / "checkpoint.msgpack").exists()


def test_a_finished_count_has_the_bound_of_a_run_without_a_limit(monkeypatch):
    def slowly(*arguments):
        found, later = polished(*arguments), time.time() + 800
        monkeypatch.setattr(effort, "time", SimpleNamespace(time=lambda: later))
        return found

    problem = Problem(POINTS[:150], min_size=8, max_radius=0.4, objective="count")
    whole = solve(problem)
    monkeypatch.setattr("distpriv.solver.run.polished", slowly)
    limited = solve(problem, time_limit=1_000)
    assert (limited.stopped, limited.lower_bound) == (None, whole.lower_bound)
