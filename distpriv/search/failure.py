"""Says why a search ended without a clustering, and what would work."""

import math
from functools import partial

import numpy as np

from distpriv.bounds.valid_centers import Demands
from distpriv.model.effort import Effort
from distpriv.model.errors import DistprivError, Infeasible, NotFound
from distpriv.model.pool import InProcessPool
from distpriv.model.problem import Problem
from distpriv.rules.feasibility import NO_REMEDY, advice, passes_counting, remedies
from distpriv.rules.instance import Bound, Instance
from distpriv.rules.wording import listing, number
from distpriv.search.driver import Driver
from distpriv.search.job import SearchJob
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState

# Up to this many pairs, each suggested setting is tried by a search of its own.
TRIED_PAIRS = 5_000
# Rows that no valid centre reaches are looked for until there are this many.
ENOUGH_ROWS = 100
LARGEST_RADIUS = float(np.finfo(float).max)
NO_TIME = "The time_limit ended the search for limits that would work."


def failure(
    problem: Problem, job: SearchJob, state: SearchState, stopped: str | None
) -> DistprivError:
    """Return the error for a search that ended without a valid clustering.

    It is `Infeasible` if the bound exceeds every radius that is allowed, and otherwise `NotFound`.
    """
    instance, ways = job.instance, _ways_out(problem, job, state, stopped)
    if state.bound.value > min(instance.max_radius, LARGEST_RADIUS):
        return Infeasible(f"{_condition(problem, instance, state.bound)} {ways}".rstrip())
    more = "a longer time_limit" if stopped else 'effort="high" or another seed'
    exact = "" if job.settings.method == "exact" else ' method="exact" on a small problem,'
    return NotFound(
        f"The search found no valid clustering{_within(problem, instance)}, and no proof that "
        f"there is none. Try {more},{exact} or limits with more play: a larger capacity, a "
        f"smaller min_size, or some outliers. {ways}".rstrip()
    )


def _ways_out(problem: Problem, job: SearchJob, state: SearchState, stopped: str | None) -> str:
    """Return a sentence with settings for which a clustering is found within the time limit."""
    instance, changes = job.instance, []
    reachable = state.best is not None and state.radius <= instance.points.longest_reachable
    if problem.max_radius is not None and reachable:
        changes.append(f"max_radius={_rounded_up(state.radius)}")
    if stopped or instance.n * len(instance.locations) > TRIED_PAIRS:
        return advice("It works with", changes)
    effort = Effort("low", job.effort.deadline)
    changes += remedies(problem, instance, partial(_is_solved, effort=effort))[0]
    return advice("It works with", changes) or (NO_TIME if effort.expired() else NO_REMEDY)


def _within(problem: Problem, instance: Instance) -> str:
    """Return the limit on distances that is in effect, as the end of a phrase."""
    if instance.max_radius == problem.max_radius:
        return f" within max_radius={number(instance.max_radius)}"
    return "" if instance.max_radius == math.inf else " along reachable pairs"


def _condition(problem: Problem, instance: Instance, bound: Bound) -> str:
    """Return a sentence that says why no valid clustering exists, naming rows where it can."""
    cap, within = min(instance.max_radius, LARGEST_RADIUS), _within(problem, instance)
    rows = np.sort(Demands(instance).unserved(np.arange(instance.n), cap, ENOUGH_ROWS))
    if instance.too_many(rows):
        names = listing(list(map(str, rows)))
        subject = f"Row {names} has" if len(rows) == 1 else f"Rows {names} have"
        where = within if cap == problem.max_radius else " in reach"
        return (
            f"{subject} no location{where} that could hold a valid cluster, with "
            f"outliers={number(problem.outliers)}."
        )
    if cap == problem.max_radius and bound.value < LARGEST_RADIUS:
        return (
            f"max_radius={number(cap)}, but every valid clustering has a radius of more, at least "
            f"{number(bound.value)} ({bound.proof})."
        )
    kind = "valid, connected" if instance.connected else "valid"
    largest = min(instance.limits.upper.max(), instance.total)
    fewest = f"at least {instance.min_clusters} and " if instance.min_clusters else ""
    return (
        f"The {instance.n} points, of weight {number(instance.total)} in all, cannot be dealt "
        f"whole{within} to {fewest}at most {instance.max_clusters} {kind} clusters of "
        f"{number(instance.smallest)} to {number(largest)} ({bound.proof})."
    )


def _is_solved(problem: Problem, instance: Instance, effort: Effort) -> bool:
    """Whether a short search finds a valid clustering. None starts once the time is up."""
    if effort.expired() or not passes_counting(problem, instance):
        return False
    job = SearchJob(instance, Settings(effort=effort.level), effort)
    driver = Driver(job, SearchState(), None)
    driver.run(InProcessPool(), until_valid=True)
    return driver.state.best is not None and driver.state.radius <= instance.max_radius


def _rounded_up(radius: float) -> str:
    """Return the radius as text of six digits that is no smaller, so it works as `max_radius`."""
    text = f"{radius:.6g}"
    return text if float(text) >= radius else f"{radius * (1 + 1e-5):.6g}"
