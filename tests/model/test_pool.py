"""The pools of this process: order, dropped tasks, and how many threads there are."""

import threading

import numpy as np
import pytest

from distpriv import Problem
from distpriv.model import pool
from distpriv.model.caching import cached_property
from distpriv.model.effort import Effort
from distpriv.search.settings import Settings
from distpriv.solver.run import run_search


def test_results_come_in_the_order_of_the_tasks_whichever_ends_first():
    second_is_done = threading.Event()

    def work(_, task):
        assert second_is_done.set() is None if task else second_is_done.wait(30)
        return task

    with pool.local_pool(2) as threads:
        assert list(threads.map(work, None, [0, 1])) == [0, 1]


def test_a_task_starts_unasked_and_stops_when_it_is_dropped():
    began, ended = threading.Event(), threading.Event()

    def work(effort, _):
        began.set()
        while not effort.expired():
            ended.wait(0.001)
        ended.set()

    with pool.local_pool(2) as threads:
        results = threads.map(work, Effort(), [0])
        assert began.wait(30)
        assert list(threads.map(lambda effort, _: effort.expired(), Effort(), [0])) == [False]
        results.close()
        assert ended.wait(30)


@pytest.mark.parametrize(
    ("quota", "omp", "threads"),
    [
        ("max 100000", "", 8),
        ("-1 100000", "0", 8),
        ("250000 100000", "", 3),
        ("max 100000", "2,1", 2),
        ("200000 100000", "64", 2),
        ("max 100000", "many", 8),
    ],
)
def test_threads_keep_to_the_cpus_the_quota_and_omp_num_threads(
    quota, omp, threads, monkeypatch, tmp_path
):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(pool, "CPU_QUOTA_FILES", [[tmp_path / "cpu.max"]])
    monkeypatch.setattr(pool.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    assert pool.usable_threads() == threads


def test_a_cached_value_is_computed_once_and_blocks_no_other_object():
    both, calls = threading.Barrier(2, timeout=30), []

    class Slow:
        @cached_property
        def value(self):
            both.wait()
            calls.append(self)
            return id(self)

    objects = [Slow(), Slow()] * 2
    with pool.local_pool(4) as threads:
        assert list(threads.map(lambda _, x: x.value, None, objects)) == list(map(id, objects))
    assert len(calls) == 2


@pytest.mark.parametrize(
    "rules",
    [
        {"max_clusters": 8, "min_size": 60, "outliers": 5},
        {"max_clusters": 150, "capacity": 6},
        {"max_clusters": 8, "objective": "distance"},
        {"min_size": 5},
    ],
    ids=lambda rules: "-".join(rules),
)
def test_the_labels_do_not_depend_on_the_number_of_threads(rules):
    problem, found = Problem(np.random.default_rng(0).random((700, 2)), **rules), []
    for count in (1, 5):
        with pool.local_pool(count) as threads:
            found.append(run_search(problem, Settings(), pool=threads))
    assert np.array_equal(found[0].labels, found[1].labels)
    assert found[0].objective_bound == found[1].objective_bound
