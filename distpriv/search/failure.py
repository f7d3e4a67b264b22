"""Says why a search ended without a clustering, and what would work."""

import math

import numpy as np

from distpriv.bounds.valid_centers import Demands
from distpriv.model.effort import Effort
from distpriv.model.errors import DistprivError, Infeasible, NotFound
from distpriv.model.pool import InProcessPool
from distpriv.model.problem import Problem
from distpriv.rules.feasibility import passes_counting, remedies
from distpriv.rules.instance import Instance
from distpriv.rules.wording import listing, number
from distpriv.search.driver import Driver
from distpriv.search.job import SearchJob
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState

# Up to this many pairs, each suggested setting is tried by a search of its own.
TRIED_PAIRS = 5_000
# Rows that no valid centre reaches are looked for until there are this many.
ENOUGH_ROWS = 100


def failure(
    problem: Problem, job: SearchJob, state: SearchState, stopped: str | None
) -> DistprivError:
    """`Infeasible` if the bound exceeds every radius that is allowed; otherwise `NotFound`."""
    instance, cap = job.instance, job.instance.max_radius
    widest = math.inf if problem.max_radius is None else instance.points.longest_reachable
    ways = []
    if problem.max_radius is not None and state.radius <= widest and state.best is not None:
        ways.append(f"It works with max_radius={_rounded_up(state.radius)}.")
    if instance.n * len(instance.locations) <= TRIED_PAIRS and not stopped:
        changes = remedies(problem, instance, _is_solved)
        ways += [changes] * (not ways or changes.startswith("It works"))
    if state.bound.value > min(cap, np.finfo(float).max):
        return Infeasible(" ".join([_condition(problem, instance, state), *ways]))
    goal = (
        ""
        if cap == math.inf
        else " within max_radius"
        if cap == problem.max_radius
        else " by reachable pairs"
    )
    more = "a longer time_limit" if stopped else 'effort="high" or another seed'
    return NotFound(
        " ".join(
            [
                f"The search found no valid clustering{goal}, and no proof that there is none. Try {more}, "
                'method="exact" on a small problem, or limits with more play: a larger capacity, a smaller '
                "min_size, or some outliers.",
                *ways,
            ]
        )
    )


def _condition(problem: Problem, instance: Instance, state: SearchState) -> str:
    cap = min(instance.max_radius, float(np.finfo(float).max))
    is_asked = cap == problem.max_radius
    rows = np.sort(Demands(instance).unserved(np.arange(instance.n), cap, ENOUGH_ROWS))
    if instance.too_many(rows):
        subject = (
            f"Row {rows[0]} has" if len(rows) == 1 else f"Rows {listing(list(map(str, rows)))} have"
        )
        where = f"within max_radius={number(cap)}" if is_asked else "in reach"
        return (
            f"{subject} no location {where} that could hold a valid cluster, with "
            f"outliers={number(problem.outliers)}."
        )
    if is_asked:
        return (
            f"max_radius={number(cap)}, but every valid clustering has a radius of more"
            + (f", at least {number(state.bound.value)}" if state.bound.value < np.inf else "")
            + f" ({state.bound.proof})."
        )
    limits, pairs = (
        instance.limits,
        "" if instance.max_radius == math.inf else " along reachable pairs",
    )
    return (
        f"The {instance.n} points, of weight {number(instance.total)} in all, cannot be dealt whole{pairs} "
        f"to at most {instance.max_clusters} valid clusters of {number(instance.smallest)} to "
        f"{number(min(limits.upper.max(), instance.total))} ({state.bound.proof})."
    )


def _is_solved(problem: Problem, instance: Instance) -> bool:
    if not passes_counting(problem, instance):
        return False
    job = SearchJob(instance, Settings(effort="low"), Effort("low"))
    driver = Driver(job, SearchState(), None)
    driver.run(InProcessPool(), until_valid=True)
    return driver.state.best is not None and driver.state.radius <= instance.max_radius


def _rounded_up(radius: float) -> str:
    text = f"{radius:.6g}"
    return text if float(text) >= radius else f"{radius * (1 + 1e-5):.6g}"
