"""Times one job in a process of its own, and prints rows of results against their targets."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import distpriv

missed_targets = []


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
    def clusters(self):
        return int(self.labels.max()) + 1

    def __str__(self):
        return f"radius {self.radius:.6g}, {self.ratio:.3f} x bound, {self.seconds:.2f} s"


def isolated(function, *arguments):
    """Run in a new process, so that the peak memory is this job's."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as process:
        return process.submit(function, *arguments).result()


def peak_gib():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def timed(points, constraints, settings=None):
    """The clock covers checking the input, solving and verifying."""
    start = time.perf_counter()
    solution = distpriv.solve(distpriv.Problem(points, **constraints), **(settings or {}))
    seconds = time.perf_counter() - start
    figures = solution.radius, solution.lower_bound, solution.factor, seconds, peak_gib()
    totals = solution.objective_value, solution.objective_bound, solution.mean_distance
    return Result(*figures, solution.labels, solution.trace, *totals)


def warm_up():
    """Import the libraries and load the compiled code."""
    points = np.random.default_rng(0).random((2_000, 2))
    timed(points, {"min_size": 190, "max_clusters": 10})
    timed(points, {"min_size": 5})


def warm_and_timed(points, constraints, settings):
    warm_up()
    return timed(points, constraints, settings)


def measured(points, constraints, settings=None):
    return isolated(warm_and_timed, points, constraints, settings)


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
