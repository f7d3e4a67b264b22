"""The path through a summary, for a large instance that this process holds."""

import time
from contextlib import closing, nullcontext
from dataclasses import replace

import numpy as np

from distpriv.bounds import quick_bound, tighten_bound
from distpriv.improve.finishing import with_centers_inside, with_weightless_at_nearest
from distpriv.improve.members.preference import prefer_connected
from distpriv.model.errors import NotFound
from distpriv.model.pool import Pool
from distpriv.model.solution import Step
from distpriv.rules.instance import Bound, Clustering, Instance
from distpriv.search.driver import Driver
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState
from distpriv.search.thresholds import is_proven
from distpriv.space.graph import GraphPlaces
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.centers import CenterSearch
from distpriv.summary.held import SummarisedArrays
from distpriv.summary.network import SummarisedNetwork
from distpriv.summary.spec import ProblemSpec

# The name of its step in a trace, and of the stage of a state that needs no further search.
STAGE = "recompute loop, on a summary"
# By effort: the cells for each cluster. A third of these give the same radius once rows are added,
# but a bound loses the width of a cell. A network's bound does not rest on its cells.
CELLS_OF_GRID, CELLS_OF_NETWORK = (400, 1_500, 5_000), (100, 200, 800)
# Few clusters get the cells of so many, and each colour of a cluster gets at least so many cells.
FEWEST_CLUSTERS, CELLS_PER_COLOR = 25, 50
# With fewer points for each cell, the search on all of them is about as quick.
POINTS_PER_CELL = 8
# Cells wider than this share of the radius cost a bound too much, so above low effort it is drawn
# from all points.
WIDEST_CELLS = 0.1
# Unless all points need between these multiples of the summary's radius, it has misjudged their
# limits. That happens where crowds lie apart and just fit their clusters.
EXPECTED_RADIUS = (0.75, 1.1)
# A radius this near its bound may be optimal, which only the search on all points can show.
NEARLY_OPTIMAL = 1.1


def search_by_summary(driver: Driver, pool: Pool) -> Clustering | None:
    """The finished clustering, if the job has a summary and that is enough; else None.

    The driver's state takes whatever is found, so that its own stages can go on from there.
    """
    job, before = driver.job, driver.state
    if before.stage == STAGE and before.best is not None:
        return before.best
    cells = cells_for(job)
    if cells is None or any(step.stage == STAGE for step in before.trace):
        return None
    began = time.perf_counter()
    try:
        best, bound, regions = _summarised(job, cells, pool)
    except NotFound:
        return None
    state = before.with_best_of(SearchState(best=best, bound=bound), job.rank)
    figures = state.radius, state.bound.value, time.perf_counter() - began
    step = Step(state.round + 1, best.radius, "clustering", *figures, STAGE, regions)
    is_enough = state.best is best and _is_enough(job, state)
    stage = STAGE if is_enough else ""
    driver.adopt(replace(state, round=step.round, stage=stage, trace=(*state.trace, step)))
    return driver.state.best if is_enough else None


def cells_for(job: SearchJob) -> int | None:
    """The most cells of the job's summary, or None if it is searched directly."""
    whole, settings = job.instance, job.settings
    if (
        settings.method != "auto"
        or settings.base is not None
        or not whole.objective.minimises_radius
    ):
        return None
    if whole.min_clusters or whole.strata is not None:  # a summary knows neither rule
        return None
    if whole.connected:  # a cell says nothing of the borders within it
        return None
    if isinstance(whole.points, GraphPlaces):
        per_cluster = job.effort.pick(*CELLS_OF_NETWORK)
    elif type(whole.points) is VectorPlaces and whole.points.categorical is None:
        per_cluster = job.effort.pick(*CELLS_OF_GRID)
    else:
        return None
    per_cluster = max(per_cluster, CELLS_PER_COLOR * whole.width)
    cells = per_cluster * max(whole.max_clusters, FEWEST_CLUSTERS)
    return cells if whole.n >= POINTS_PER_CELL * cells and _are_sites_alike(whole) else None


def _are_sites_alike(whole: Instance) -> bool:
    """Whether any point can stand for those near it as a centre too, of a set number of them."""
    limits = whole.limits
    same_limits = np.ptp(limits.lower) == 0 and limits.upper.min() == limits.upper.max()
    is_open = whole.is_center and not len(whole.fixed) and whole.opening_costs is None
    return bool(is_open and same_limits and not whole.free_k and whole.total > whole.outliers)


def _summarised(job: SearchJob, cells: int, pool: Pool) -> tuple[Clustering, Bound, int]:
    """Summarise, search the summary, and assign all points. Raises NotFound.

    Returns the clustering, a bound for all points, and the number of regions recomputed.
    """
    whole, spec, seed = job.instance, ProblemSpec.of(job.instance), job.settings.seed
    summary: SummarisedArrays | SummarisedNetwork
    if isinstance(whole.points, GraphPlaces):
        summary = SummarisedNetwork(whole, cells, seed, job.effort)
    else:
        summary = SummarisedArrays(whole, spec, cells, seed, pool)
    search = CenterSearch(summary, spec, job.settings, job.effort, lambda: nullcontext(pool))
    draft, proven = search.run(), search.proven
    assert proven is not None
    bound = Bound(proven.radius, proven.proof, proven.witness)
    is_coarse = summary.cell_width > WIDEST_CELLS * draft.radius and job.effort.level != "low"
    guide = Clustering(draft.centers.numbers, np.empty(0, np.int64), draft.radius)
    guides = [guide] if is_coarse or not bound.value else []
    with closing(pool.map(_bound_on_all, job, guides)) as bounds:
        best = _finished(job, summary.assign(draft), draft.radius)
        return best, max([bound, *bounds], key=lambda bound: bound.value), search.regions


def _finished(job: SearchJob, found: Clustering, expected: float) -> Clustering:
    """The clustering with the last touches of a polish. Raises NotFound if it will not do."""
    whole, (least, most) = job.instance, EXPECTED_RADIUS
    if not whole.is_valid(found.centers, found.labels) or found.radius > whole.max_radius:
        raise NotFound("The summary's centres do not serve all points within the limits.")
    if not (least * expected <= found.radius <= most * expected or job.effort.expired()):
        raise NotFound("The summary's limits do not stand for those of all points.")
    found = with_weightless_at_nearest(whole, with_centers_inside(whole, found))
    return prefer_connected(whole, found, job.effort)


def _bound_on_all(job: SearchJob, guide: Clustering) -> Bound:
    """The usual bounds, below the radius of a guide that has centres but no labels."""
    bound = quick_bound(job.instance, job.effort)
    if job.effort.level == "low" or bound.value >= guide.radius:
        return bound
    tau, seed = (bound.value + guide.radius) / 2, job.settings.seed
    return tighten_bound(job.instance, tau, guide, job.effort, seed, bound.value) or bound


def _is_enough(job: SearchJob, state: SearchState) -> bool:
    """Whether the search on all points is needed neither for the factor nor for an optimum."""
    if job.guarantee is not None and not is_proven(job.guarantee.factor, state):
        return False
    is_open = state.bound.value < state.radius <= NEARLY_OPTIMAL * state.bound.value
    return not is_open or job.effort.level == "low" or job.effort.expired()
