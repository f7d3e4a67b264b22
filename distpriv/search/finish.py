"""Turns the end of a search into a solution."""

import math
from dataclasses import replace

import numpy as np

from distpriv.bounds import quick_bound
from distpriv.improve.finishing import with_centers_inside, with_weightless_at_nearest
from distpriv.improve.members.connected import ConnectedSearch
from distpriv.improve.members.preference import prefer_connected
from distpriv.improve.polish import polish_within_radius
from distpriv.improve.site_strata import allotted
from distpriv.model.arrays import SLACK
from distpriv.model.pool import Pool
from distpriv.model.solution import Solution
from distpriv.paper.facility import split_to_fit
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState
from distpriv.search.thresholds import is_proven


def polished(job: SearchJob, best: Clustering, pool: Pool) -> Clustering:
    """Return a clustering that is as good by the objective, and serves the typical point well."""
    if job.instance.connected:
        return _tightened_regions(job, best, pool)
    if job.instance.has_shared_sites:
        rng = np.random.default_rng(job.settings.seed)
        job = replace(job, instance=allotted(job.instance, best, rng))
    found = with_weightless_at_nearest(job.instance, _tightened(job, best, pool))
    if job.settings.method == "paper":
        return found
    return prefer_connected(job.instance, found, job.effort)


def _tightened_regions(job: SearchJob, best: Clustering, pool: Pool) -> Clustering:
    """Return connected clusters of no larger a radius or count, with points nearer to centres."""
    if job.instance.objective.sums_prices:
        return best
    if job.instance.objective.counts_centers:
        job = job.at(None, len(best.centers))
    rng = np.random.default_rng(job.settings.seed)
    return ConnectedSearch(job.instance, job.effort, rng, pool).lower_total(best, best.radius)


def _tightened(job: SearchJob, best: Clustering, pool: Pool) -> Clustering:
    """Return `best` with centres inside their clusters, where that costs nothing.

    Where the radius or the count is minimised, the points are first brought nearer to their
    centres, except by the paper's method.
    """
    if job.instance.objective.counts_centers:
        job = job.at(None, len(best.centers))
    instance, settings = job.instance, job.settings
    if not instance.objective.minimises_radius:
        return min(with_centers_inside(instance, best), best, key=lambda found: job.rank(found)[:2])
    if settings.method != "paper":
        best = polish_within_radius(instance, best, job.effort, settings.seed, pool)
    return with_centers_inside(instance, best)


def solution_of(
    asked: Instance, job: SearchJob, state: SearchState, clustering: Clustering
) -> Solution:
    """Return the solution with this clustering, and the bounds and factor that the search proved.

    `asked` is the user's instance. It differs from the job's only in the paper's facility location,
    which searches without the capacity, and whose clusters are split here to fit it.
    """
    bound, factor, score = state.bound, _factor(job, state), None
    if asked.objective.counts_centers:  # the search's last bound held only for so many clusters
        bound = quick_bound(asked, job.effort)
    if not asked.objective.minimises_radius:
        costs, least = Costs(asked), state.objective_bound
        first_value = costs.value(clustering)
        factor = 1.0 if job.settings.method == "exact" and first_value <= least else None
        if asked is not job.instance:
            clustering = split_to_fit(asked, clustering)
            factor = 2 * first_value / least + 1 if least else None
            fewest_centers = math.ceil(asked.n / asked.room[0])
            least = max(least, float(costs.opening[0]) * fewest_centers * (1 - SLACK))
        value = costs.value(clustering)
        score = value, min(least, value) if least <= value * (1 + SLACK) else least
        factor = factor if factor is not None and value <= factor * least else None
    return Solution(
        labels=clustering.labels.copy(),
        centers=clustering.centers.copy(),
        radius=float(clustering.radius),
        lower_bound=float(bound.value),
        factor=factor,
        proof=bound.proof,
        witness=bound.witness,
        method=job.settings.method,
        trace=state.trace,
        objective=asked.objective.name,
        _score=score,
    )


def _factor(job: SearchJob, state: SearchState) -> float | None:
    """Return the method's factor for the radius, if its theorem applies and the result meets it."""
    if job.settings.method == "exact" and state.optimal:
        return 1.0
    # The search aims at the factor itself, but the theorems' code allows for rounding.
    if job.guarantee is None or not is_proven(job.guarantee.factor, state, 5 * SLACK):
        return None
    if job.may_test_metric and not job.instance.points.is_metric:
        return None
    if is_proven(job.guarantee.first_factor, state):
        return job.guarantee.first_factor
    return job.guarantee.factor
