"""The loop runs by blocks, the bound runs beside it, and neither depends on the pool."""

from dataclasses import replace

import numpy as np
import pytest

from distpriv import Problem, verify
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool, local_pool
from distpriv.rules.instance import Clustering
from distpriv.search.patience import idle_work_after
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search

POINTS = np.random.default_rng(0).random((4_000, 2))
PROBLEM = Problem(POINTS, max_clusters=280, min_size=5, outliers=10)


class Counting(InProcessPool):
    def __init__(self):
        self.most_tasks = 0

    def map(self, work, shared, tasks):
        self.most_tasks = max(self.most_tasks, len(tasks))
        return super().map(work, shared, tasks)


@pytest.fixture(scope="module")
def run():
    pool, records = Counting(), []
    solution = run_search(
        PROBLEM, Settings(), pool=pool, on_round=lambda state: records.append(state.to_record())
    )
    return solution, pool, records


def timeless(solution):
    return [replace(step, seconds=0) for step in solution.trace]


def test_the_loop_lowers_the_radius_by_regions_in_several_tasks(run):
    solution, pool, _ = run
    verify(PROBLEM, solution)
    steps = [step for step in solution.trace if step.regions]
    assert all("loop" in step.stage for step in steps)
    assert max(step.regions for step in steps) > 1
    assert steps[-1].radius < 0.95 * solution.trace[1].radius
    assert pool.most_tasks > 1


def test_threads_give_the_same_search(run):
    with local_pool(3) as pool:
        solution = run_search(PROBLEM, Settings(), pool=pool)
    assert np.array_equal(solution.labels, run[0].labels)
    assert timeless(solution) == timeless(run[0])


def test_a_run_resumes_while_the_bound_is_under_way(run):
    whole, _, records = run
    record = [record for record in records if record["branch"]][-1]
    resumed = run_search(PROBLEM, Settings(), resume=SearchState.from_record(record))
    assert np.array_equal(resumed.labels, whole.labels)
    assert timeless(resumed) == timeless(whole)


def test_only_a_gain_pays_off_idle_work():
    def at(radius):
        return SearchState(best=Clustering(np.arange(1), np.zeros(1, int), radius), idle_work=3.0)

    assert idle_work_after(at(1.0), at(1.0), 4.0, Effort()) == 7
    assert 0 < idle_work_after(at(1.0), at(0.999), 4.0, Effort()) < 7
    assert idle_work_after(at(1.0), at(0.9), 4.0, Effort()) == 0
