"""Takes a problem through its checks, the search and the polish to a verified solution."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from distpriv.cluster.pools import open_pool
from distpriv.exact import check_size
from distpriv.model.effort import Effort
from distpriv.model.errors import InvalidInput
from distpriv.model.pool import Pool, local_pool, usable_threads
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.objectives import OBJECTIVES
from distpriv.paper.facility import check_facility_applies, without_capacity
from distpriv.rules.feasibility import check_feasible, check_packing
from distpriv.rules.instance import Instance
from distpriv.rules.translation import instance_of
from distpriv.search.driver import Driver
from distpriv.search.failure import failure
from distpriv.search.finish import polished, solution_of
from distpriv.search.interrupts import clean_interrupts
from distpriv.search.job import SearchJob
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState
from distpriv.solver.measuring import measured
from distpriv.solver.memory import check_memory
from distpriv.summary.in_memory import search_by_summary

# Unless the objective sums over the points, the typical point is seen to last, so the search gets
# only this share of a time limit.
SEARCH_SHARE = 0.75


def run_search(
    problem: Problem,
    settings: Settings,
    *,
    pool: Pool | None = None,
    resume: SearchState | None = None,
    on_round: Callable[[SearchState], None] | None = None,
) -> Solution:
    """Return a verified solution, as `solve` does.

    A caller may lend its own `pool`, `resume` from a saved state, and have `on_round` called with
    the state after each round.
    """
    effort = Effort(settings.effort, _deadline(settings, 1.0))
    asked, job = _prepare(problem, settings)
    room = check_memory(problem, asked, settings)
    driver = Driver(job, resume or SearchState(), on_round)
    clustering, stopped = None, None
    try:
        with (
            clean_interrupts(),
            nullcontext(pool) if pool else _pool_for(settings, room) as opened,
        ):
            job = job if effort == job.effort else replace(job, effort=effort)
            clustering = search_by_summary(driver, opened)
            if clustering is None:
                driver.run(opened)
                if driver.state.best is not None and driver.state.radius <= asked.max_radius:
                    clustering = polished(job, driver.state.best, opened)
    except KeyboardInterrupt:
        driver.fall_back()
        if driver.state.best is None or driver.state.radius > asked.max_radius:
            raise
        clustering, stopped = driver.state.best, "interrupt"
    solution = None if clustering is None else solution_of(asked, job, driver.state, clustering)
    stopped = stopped or ("time limit" if driver.cut_short or effort.expired() else None)
    if solution is None:
        raise failure(problem, job, driver.state, stopped)
    return measured(problem, replace(solution, stopped=stopped))


def _prepare(problem: Problem, settings: Settings) -> tuple[Instance, SearchJob]:
    """Return the instance that was asked for, and the job of its search.

    What cannot be done is refused here, before any work starts.
    """
    if not isinstance(problem, Problem):
        raise InvalidInput(
            f"solve takes a Problem, not {type(problem).__name__}: solve(Problem(points, ...))."
        )
    if problem.connected and (settings.method == "paper" or settings.base is not None):
        subject = 'method="paper"' if settings.base is None else "base"
        way_out = 'Use method="auto"' if settings.base is None else "Leave out base"
        raise InvalidInput(f"{subject} has no algorithm for connected. {way_out}.")
    objective = OBJECTIVES[problem.objective]
    deadline = _deadline(settings, 1.0 if objective.sums_prices else SEARCH_SHARE)
    searched = asked = instance_of(problem)
    if settings.base is not None and not objective.minimises_radius:
        raise InvalidInput(
            f'base minimises the radius; leave it out with objective="{problem.objective}".'
        )
    check_feasible(problem, asked)
    check_packing(problem, asked)
    if settings.method == "exact":
        check_size(asked)
    if settings.method == "paper" and not objective.minimises_radius:
        check_facility_applies(asked)
        searched = without_capacity(asked)
    job = SearchJob(searched, settings, Effort(settings.effort, deadline))
    _ = job.guarantee  # raises if the paper has no algorithm for this problem
    return asked, job


def _deadline(settings: Settings, share: float) -> float | None:
    """Return the time at which this share of the time limit is up, if there is a limit."""
    return None if settings.time_limit is None else time.time() + share * settings.time_limit


def _pool_for(settings: Settings, room: int) -> AbstractContextManager[Pool]:
    """Ray if the settings ask for it; else threads, as many as the memory has `room` for."""
    if settings.workers or settings.address is not None:
        return open_pool(settings.workers, settings.address)
    return local_pool(max(min(usable_threads(), room), 1))
