"""The stages that each method goes through: what the probes do, and where they go."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from distpriv.exact import is_small
from distpriv.improve.centers.cover import has_many_clusters
from distpriv.improve.centers.descent import descent_applies
from distpriv.objectives import Phase
from distpriv.rules.costs import Costs
from distpriv.search import probe, regions, thresholds
from distpriv.search.job import SearchJob
from distpriv.search.launch import Launch, LaunchByBlocks, LaunchWhereWide
from distpriv.search.state import SearchState


@dataclass(frozen=True)
class Stage:
    """One step of a search: rounds of probes, until its rule gives no more thresholds."""

    name: str  # stored in checkpoints and traces
    thresholds: Callable[[SearchJob, SearchState], list[float]]
    works: tuple[probe.Work, ...]  # of a round's probes in turn; the last serves all the rest
    required: bool = False  # however short the time, there must be a clustering and a bound
    needs_best: bool = False
    aims: bool = False  # whether a probe fails unless it meets its threshold
    needs_valid: bool = False  # whether the best clustering must be within `max_radius`
    effort: str | None = None  # in place of the job's
    keeps_count: bool = False  # whether it lowers the radius of as many clusters as the best has
    # Whether a round's earlier results leave nothing to learn at this threshold, which ends it.
    is_needless: Callable[[SearchJob, SearchState, float], bool] = lambda *_: False
    launch: type[Launch] = Launch
    keeps_ties: bool = False  # whether a clustering as good as the best replaces it
    # Whether its one round starts after the first of the stage before, and runs beside the rest.
    starts_early: bool = False

    def works_for(self, count: int) -> list[probe.Work]:
        """Return the work of each of a round's `count` probes."""
        return [self.works[min(index, len(self.works) - 1)] for index in range(count)]


def _on_best(
    name: str, rule: Callable[..., list[float]], *works: probe.Work, aims: bool = True
) -> Stage:
    """Return a stage that starts from the best clustering, and is skipped without one."""
    return Stage(name, rule, works, needs_best=True, aims=aims)


def _on_valid(name: str, rule: Callable[..., list[float]], *works: probe.Work) -> Stage:
    """Return a stage that runs only once the best clustering is within `max_radius`."""
    return Stage(name, rule, works, needs_best=True, needs_valid=True)


FIRST_BOUND = Stage("first bound", thresholds.once, (probe.bound_quickly,), required=True)
START = Stage(
    "first bound and clustering",
    thresholds.twice,
    (probe.bound_quickly, probe.cluster_quickly),
    required=True,
)
COVER = Stage(
    "greedy cover",
    thresholds.upwards,
    (probe.cover_greedily,),
    required=True,
    is_needless=thresholds.is_met,
)
FIRST_CLUSTERING = Stage("first clustering", thresholds.until_found, (probe.cluster_quickly,), True)
ANY = Stage("any clustering, by integer program", thresholds.if_none_found, (probe.decide_exactly,))
DESCEND = replace(
    _on_best("descent", thresholds.from_several_starts, probe.descend_on_sample),
    launch=LaunchByBlocks,
    keeps_ties=True,
)
LOOP = replace(
    _on_best("recompute loop", thresholds.downwards, probe.recompute),
    is_needless=thresholds.is_met,
    launch=LaunchWhereWide,
    keeps_ties=True,
)
TIGHTEN = replace(
    _on_best("bounding", thresholds.below_the_radius, probe.tighten), starts_early=True
)
TIGHTEN_AGAIN = _on_best("closing the gap", thresholds.at_the_radius, probe.tighten)
WITHIN = _on_best("max_radius, by integer program", thresholds.if_too_wide, probe.decide_exactly)
EXACT = _on_best("integer program", thresholds.until_optimal, probe.decide_exactly)
PAPER = Stage("paper's loop", thresholds.until_narrow, (probe.apply_theorem,))
PROVE = _on_best("proving the factor", thresholds.until_proven, probe.apply_theorem, aims=False)

FIRST_TOTAL = _on_valid("first total", thresholds.one_round(1), probe.start_on_total)
STARTS = _on_valid("starts", thresholds.starts, probe.start_on_total)
GUIDED_STARTS = _on_valid("bound and starts", thresholds.starts, probe.bound_and_start)
GROUP = _on_valid("fine groups", thresholds.one_round(1), probe.improve_total)
LOWER = _on_valid("lowering the total", thresholds.one_round(1), probe.improve_total)
LOWER_AND_TIGHTEN = _on_valid(
    LOWER.name, thresholds.one_round(2), probe.improve_total, probe.tighten_on_total
)
BOUND_TOTAL = _on_valid(
    "bounding the total", thresholds.one_round(2), probe.bound_objective, probe.improve_total
)
CLOSE = _on_valid("closing centres", thresholds.one_round(1), probe.close_centers)
BOUND_COUNT = _on_valid("bounding the count", thresholds.one_round(1), probe.bound_objective)
CLOSE_MORE = _on_valid("closing more centres", thresholds.starts, probe.close_centers)
OPTIMISE = _on_valid(
    "integer program on the objective", thresholds.one_round(1), probe.optimise_exactly
)

CONNECT = Stage("first connected clustering", regions.if_none, (regions.connect,), required=True)
RECONNECT = Stage("connected, from new starts", regions.until_connected, (regions.reconnect,))
NARROW_REGIONS = replace(
    _on_best("narrowing regions", regions.while_narrowing, regions.narrow, aims=False),
    keeps_ties=True,
)
BOUND_REGIONS = _on_best("bounding along borders", regions.at_the_top, regions.bound_along_borders)
LOWER_REGIONS = _on_valid(
    "lowering the total of regions",
    regions.lowering_rounds,
    regions.lower_total,
    regions.lower_total,
    regions.lower_total_afresh,
)
MERGE_REGIONS = _on_valid("merging regions", regions.lowering_rounds, regions.thin_out)


def stages_of(job: SearchJob) -> list[Stage]:
    """Return the job's stages in order: those of each phase that its objective names.

    Within a phase cheap ones lead, as all are skipped once value and bound meet.
    """
    stages_by_phase = {
        Phase.LOWER_RADIUS: _lowering_the_radius,
        Phase.MEET_MAX_RADIUS: _meeting_max_radius,
        Phase.LOWER_TOTAL: _lowering_the_total,
        Phase.CLOSE_CENTERS: _closing_centers,
        Phase.LOWER_RADIUS_AT_COUNT: _lowering_the_radius_at_count,
    }
    phases = job.instance.objective.phases
    return [stage for phase in phases for stage in stages_by_phase[phase](job)]


def _lowering_the_radius(job: SearchJob) -> list[Stage]:
    """Return the stages that minimise the radius, and prove the method's factor if it has one."""
    if job.settings.method == "paper":
        return [FIRST_BOUND, PAPER, FIRST_CLUSTERING, PROVE]
    stages = _for_the_radius(job)
    return stages if job.guarantee is None else [*stages, PROVE]


def _meeting_max_radius(job: SearchJob) -> list[Stage]:
    """Return the stages that find a clustering, and narrow it only as far as `max_radius`."""
    return _for_the_radius(job) if job.instance.max_radius < math.inf else _first_steps(job)


def _lowering_the_total(job: SearchJob) -> list[Stage]:
    """Return the stages that lower a sum of distances or of their squares, and bound it."""
    instance = job.instance
    if instance.connected:
        stages = [LOWER_REGIONS]
    elif instance.free_k and instance.opening_costs is None:
        stages = [GROUP, BOUND_TOTAL]
    elif Costs(instance).to_means:
        stages = [STARTS, BOUND_TOTAL]
    else:
        stages = [FIRST_TOTAL, GUIDED_STARTS, LOWER_AND_TIGHTEN]
    if _by_program(job) and not instance.objective.is_k_means(instance):
        stages.append(OPTIMISE)
    return stages


def _closing_centers(job: SearchJob) -> list[Stage]:
    """Return the stages that lower the number of clusters, and bound it."""
    stages = [MERGE_REGIONS] if job.instance.connected else [CLOSE, BOUND_COUNT, CLOSE_MORE]
    return [*stages, OPTIMISE] if _by_program(job) else stages


def _lowering_the_radius_at_count(job: SearchJob) -> list[Stage]:
    """Return the stages that lower the radius of as many clusters as the best clustering has."""
    narrowing = [NARROW_REGIONS if job.instance.connected else LOOP]
    if _by_program(job):
        narrowing.append(EXACT)
    return [
        replace(stage, name=f"{stage.name}, at that count", keeps_count=True, needs_valid=True)
        for stage in narrowing
    ]


def _first_steps(job: SearchJob) -> list[Stage]:
    """Return the stages that find a first bound and a first valid clustering."""
    instance, has_base = job.instance, job.settings.base is not None
    if instance.connected:  # the bound is that of the search without the rule
        return [CONNECT, RECONNECT, ANY]
    by_cover = has_many_clusters(instance) and not instance.limits.has_shares
    by_cover = by_cover and instance.opening_costs is None
    stages = [FIRST_BOUND if by_cover or has_base else START]
    if has_base:
        stages.append(PAPER)
    if by_cover:
        stages.append(COVER)
    return [*stages, FIRST_CLUSTERING, ANY]


def _for_the_radius(job: SearchJob) -> list[Stage]:
    """Return the stages that lower the radius and raise its bound, from nothing."""
    stages = _first_steps(job)
    if job.instance.connected:
        stages += [BOUND_REGIONS, NARROW_REGIONS, WITHIN]
        return [*stages, EXACT] if _by_program(job) else stages
    if job.effort.level == "high":
        # Normal effort often proves the optimum, which then spares the long searches.
        stages = [
            replace(stage, name=f"{stage.name}, first pass", effort="normal")
            for stage in [*stages, *_closing_the_gap(job.at("normal"))]
        ]
        stages.append(replace(FIRST_BOUND, required=False))
    return [*stages, *_closing_the_gap(job)]


def _closing_the_gap(job: SearchJob) -> list[Stage]:
    """Return the stages that bring a first clustering and a first bound nearer together."""
    stages = [DESCEND, LOOP] if descent_applies(job.instance, job.effort) else [LOOP]
    if job.effort.level != "low":
        # Where strata share locations the radius falls slowly, so an early bound aims too high.
        early = not job.instance.has_shared_sites
        stages += [replace(TIGHTEN, starts_early=early), TIGHTEN_AGAIN]
    stages.append(WITHIN)
    if _by_program(job):
        stages.append(EXACT)
    return stages


def _by_program(job: SearchJob) -> bool:
    """Whether the integer program is to run."""
    return job.settings.method == "exact" or is_small(job.instance, job.effort)
