"""What suites are made of: timing a job, and reporting its row against targets.

A suite is a function of the data folder, whose docstring states its settings. The runner calls it
once for each seed, and merges the rows that have the same name.
"""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
from clock import clocked
from processes import Unfinished, isolated, peak_gib
from release import USUAL_PACE
from table_writer import Precise, Row

from distpriv import Problem, solve

CAP_SECONDS = 300
# Loading kernels takes less. A job that compiled them is run again, as the compiler takes memory.
COMPILED_SECONDS = 1.5


@dataclass
class Options:
    seed: int = 0
    rows: str = ""
    cap: float | None = None
    pace: float | None = None


options, rows = Options(), []


@dataclass(frozen=True)
class Result:
    radius: float
    bound: float
    factor: float | None
    value: float
    value_bound: float
    mean_distance: float
    labels: np.ndarray
    trace: tuple
    seconds: float
    compiling: float
    gib: float
    afterwards: object

    @property
    def ratio(self):
        return _ratio(self.radius, self.bound)

    @property
    def gap(self):
        """`ratio`, for any objective."""
        return _ratio(self.value, self.value_bound)

    @property
    def clusters(self):
        return int(self.labels.max()) + 1

    @property
    def cells(self):
        return {
            "Value": Precise(self.value),
            "÷ bound": Precise(self.gap),
            "Seconds": self.seconds,
            "GiB": round(self.gib, 2),
        }

    def __str__(self):
        return f"radius {self.radius:.6g}, {self.ratio:.3f} x bound, {self.seconds:.2f} s"


def _ratio(value, bound):
    if value <= bound:
        return 1.0
    return value / bound if bound else np.inf


def timed(points, constraints, settings=None, afterwards=None):
    """The clock covers checking the input, solving and verifying.

    `afterwards(problem, solution)` runs off the clock, and its answer is part of the result.
    """

    def run():
        problem = Problem(points, **constraints)
        return problem, solve(problem, **with_seed(settings))

    timing = clocked(run)
    problem, found = timing.value
    return Result(
        *(found.radius, found.lower_bound, found.factor),
        *(found.objective_value, found.objective_bound, found.mean_distance),
        *(found.labels, found.trace, timing.seconds, timing.compiling, peak_gib()),
        afterwards and afterwards(problem, found),
    )


def with_seed(settings=None):
    return {"seed": options.seed, "workers": 0} | (settings or {})


def apart(function, *arguments, cap=CAP_SECONDS):
    """The `Result` of a function, from a warm process of its own."""
    run = partial(isolated, function, *arguments, cap=options.cap or scaled(cap), warm=True)
    result = run()
    return run() if result.compiling > COMPILED_SECONDS else result


def measured(points, constraints, settings=None):
    """`timed`, with a cap and with a peak memory that is this job's."""
    return apart(timed, points, constraints, with_seed(settings))


def scaled(seconds):
    return seconds * (options.pace or USUAL_PACE) / USUAL_PACE


def within(seconds, limit):
    """A target in seconds, for `report`."""
    return {f"{scaled(limit):.3g} s": seconds <= scaled(limit)}


def report(name, figures, target="", met=None, losses=None):
    """`figures` is text or {column: value}. `target` is text, with `met`, or {target: met}."""
    cells = {"Result": figures} if isinstance(figures, str) else figures
    if isinstance(target, str):
        target = {} if met is None else {target: met}
    rows.append(Row(name, cells, target, losses or {}))
    print(rows[-1], flush=True)


def for_each(jobs, measure):
    """`measure(name, job)` for the jobs that the user picked. One that does not end is a miss."""
    for name, job in jobs.items():
        if re.search(options.rows, name):
            try:
                measure(name, job)
            except Unfinished as why:
                report(name, {}, {f"an answer ({why})": False})
