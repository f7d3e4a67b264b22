"""Turns the end of a search into a solution."""

from distpriv.improve.compact import compacted
from distpriv.improve.membership import with_centers_inside
from distpriv.instance import Clustering
from distpriv.model.arrays import SLACK
from distpriv.model.solution import Solution
from distpriv.search.job import SearchJob
from distpriv.search.pool import Pool
from distpriv.search.state import SearchState
from distpriv.search.thresholds import is_proven

# Up to this many points, a matrix is always tested for the triangle inequality.
ALWAYS_TESTED = 2_000


def polished(job: SearchJob, state: SearchState, pool: Pool) -> Clustering:
    """Serve the typical point better, with the radius as a cap."""
    instance, settings, best = job.instance, job.settings, state.best
    assert best is not None
    if settings.method != "paper" and instance.free_k and len(best.centers):
        from distpriv.improve.groups import refine_groups

        best = refine_groups(instance, best, job.effort, settings.seed, pool.map)
    elif settings.method != "paper":
        best = compacted(instance, best, job.effort)
    return with_centers_inside(instance, best)


def solution_of(
    job: SearchJob, state: SearchState, clustering: Clustering | None, stopped: str | None
) -> Solution:
    assert clustering is not None
    return Solution(
        labels=clustering.labels.copy(),
        centers=clustering.centers.copy(),
        radius=float(clustering.radius),
        lower_bound=float(state.bound.value),
        factor=_factor(job, state),
        proof=state.bound.proof,
        witness=state.bound.witness,
        method=job.settings.method,
        stopped=stopped,
        trace=state.trace,
    )


def _factor(job: SearchJob, state: SearchState) -> float | None:
    """The method's factor, if its theorem applies and this result is shown to meet it."""
    if job.settings.method == "exact" and state.optimal:
        return 1.0
    # The search aims at the factor itself, but the theorems' code allows for rounding.
    if job.guarantee is None or not is_proven(job.guarantee.factor, state, 5 * SLACK):
        return None
    if job.instance.n <= ALWAYS_TESTED and not job.instance.points.is_metric:
        return None
    if is_proven(job.guarantee.first_factor, state):
        return job.guarantee.first_factor
    return job.guarantee.factor
