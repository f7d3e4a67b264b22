"""Times one job in a process of its own, and prints rows of results against their targets."""

import re
import time
from dataclasses import dataclass

import numpy as np
from numba.core import event
from processes import isolated, peak_gib

from distpriv import Problem, solve

missed_targets = []


@dataclass
class Options:
    rows: str = ""
    cap: float | None = None


options = Options()


def chosen(name):
    return bool(re.search(options.rows, name))


@dataclass(frozen=True)
class Result:
    radius: float
    bound: float
    factor: float | None
    seconds: float
    gib: float
    labels: np.ndarray
    trace: tuple
    value: float
    value_bound: float
    mean_distance: float

    @property
    def ratio(self):
        return self.radius / self.bound if self.radius > self.bound else 1.0

    @property
    def gap(self):
        """`ratio`, for any objective."""
        if self.value <= self.value_bound:
            return 1.0
        return self.value / self.value_bound if self.value_bound else np.inf

    @property
    def clusters(self):
        return int(self.labels.max()) + 1

    def __str__(self):
        return f"radius {self.radius:.6g}, {self.ratio:.3f} x bound, {self.seconds:.2f} s"


def solved(points, constraints, settings=None):
    """The clock covers checking the input, solving and verifying, but not Numba's compiler."""
    with event.install_listener("numba:compiler_lock", event.TimingListener()) as compiler:
        start = time.perf_counter()
        problem = Problem(points, **constraints)
        solution = solve(problem, **(settings or {}))
        seconds = time.perf_counter() - start
    return problem, solution, seconds - (compiler.duration if compiler.done else 0)


def result_of(solution, seconds):
    figures = solution.radius, solution.lower_bound, solution.factor, seconds, peak_gib()
    totals = solution.objective_value, solution.objective_bound, solution.mean_distance
    return Result(*figures, solution.labels, solution.trace, *totals)


def timed(points, constraints, settings=None):
    return result_of(*solved(points, constraints, settings)[1:])


def warm_up():
    """Import the libraries and load the compiled code."""
    points = np.random.default_rng(0).random((2_000, 2))
    timed(points, {"min_size": 190, "max_clusters": 10})
    timed(points, {"min_size": 5})


def measured(points, constraints, settings=None):
    return isolated(timed, points, constraints, settings)


def report(name, figures, target="", met=None):
    verdict = "" if met is None else f"  [{'met' if met else 'MISSED'}: {target}]"
    print(f"{name:<44} {figures}{verdict}", flush=True)
    if met is not None and not met:
        missed_targets.append(name)


def blobs(n, dimensions):
    """Like embeddings: 300 standard normal centres, and noise of 0.7 around them."""
    rng = np.random.default_rng(0)
    points = rng.normal(scale=0.7, size=(n, dimensions))
    for rows in np.array_split(points, 100):
        rows += gaussian(300, dimensions)[rng.integers(300, size=len(rows))]
    return points


def plane(n):
    return np.random.default_rng(1).random((n, 2))


def gaussian(n, dimensions):
    return np.random.default_rng(2).normal(size=(n, dimensions))
