"""The stages that each method goes through: what the probes do, and where they go."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from distpriv.exact import is_small
from distpriv.improve.centers.cover import has_many_clusters
from distpriv.improve.centers.descent import descent_applies
from distpriv.rules.costs import Costs
from distpriv.search import probe, thresholds
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState


@dataclass(frozen=True)
class Stage:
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

    def works_for(self, count: int) -> list[probe.Work]:
        return [self.works[min(index, len(self.works) - 1)] for index in range(count)]


def _on_best(
    name: str, rule: Callable[..., list[float]], *works: probe.Work, aims: bool = True
) -> Stage:
    return Stage(name, rule, works, needs_best=True, aims=aims)


def _on_valid(name: str, rule: Callable[..., list[float]], *works: probe.Work) -> Stage:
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
LOOP = _on_best("recompute loop", thresholds.across_the_gap, probe.loop_and_improve, aims=False)
DESCEND = _on_best("descent", thresholds.from_several_starts, probe.descend_on_sample)
IMPROVE = replace(
    _on_best("improving", thresholds.downwards, probe.improve), is_needless=thresholds.is_met
)
TIGHTEN = _on_best("bounding", thresholds.below_the_radius, probe.tighten)
WITHIN = _on_best("max_radius, by integer program", thresholds.if_too_wide, probe.decide_exactly)
EXACT = _on_best("integer program", thresholds.until_optimal, probe.decide_exactly)
PAPER = Stage("paper's loop", thresholds.until_narrow, (probe.apply_theorem,))
PROVE = _on_best("proving the factor", thresholds.until_proven, probe.apply_theorem, aims=False)

FIRST_TOTAL = _on_valid("first total", thresholds.one_round(1), probe.start_on_total)
STARTS = _on_valid("starts", thresholds.starts, probe.start_on_total)
GUIDED_STARTS = _on_valid("bound and starts", thresholds.starts, probe.bound_and_start)
GROUP = _on_valid("fine groups", thresholds.one_round(1), probe.improve_total)
LOWER = _on_valid("lowering the total", thresholds.one_round(1), probe.improve_total)
BOUND_TOTAL = _on_valid(
    "bounding the total", thresholds.one_round(2), probe.bound_total, probe.improve_total
)
CLOSE = _on_valid("closing centres", thresholds.one_round(1), probe.close_centers)
BOUND_COUNT = _on_valid("bounding the count", thresholds.one_round(1), probe.bound_count)
CLOSE_MORE = _on_valid("closing more centres", thresholds.starts, probe.close_centers)
OPTIMISE = _on_valid(
    "integer program on the objective", thresholds.one_round(1), probe.optimise_exactly
)


def stages_of(job: SearchJob) -> list[Stage]:
    """Cheap stages come first, as each stage is skipped once its value and bound have met."""
    instance, objective = job.instance, job.instance.objective
    if job.settings.method == "paper" and objective == "radius":
        return [FIRST_BOUND, PAPER, FIRST_CLUSTERING, PROVE]
    if objective == "radius":
        return [*_for_the_radius(job), *[PROVE] * (job.guarantee is not None)]
    # Another objective needs the radius only to come within `max_radius`.
    stages = _for_the_radius(job) if instance.max_radius < math.inf else _first_steps(job)
    by_program = [OPTIMISE] * (
        _by_program(job) and not (objective == "squared" and instance.has_means)
    )
    if objective != "count":
        return [*stages, *_for_a_total(job), *by_program]
    narrowing = [
        replace(stage, name=f"{stage.name}, at that count", keeps_count=True, needs_valid=True)
        for stage in [IMPROVE, *[EXACT] * _by_program(job)]
    ]
    return [*stages, CLOSE, BOUND_COUNT, CLOSE_MORE, *by_program, *narrowing]


def _for_a_total(job: SearchJob) -> list[Stage]:
    if job.instance.free_k and job.instance.opening_costs is None:
        return [GROUP, BOUND_TOTAL]
    return (
        [STARTS, BOUND_TOTAL]
        if Costs(job.instance).to_means
        else [FIRST_TOTAL, GUIDED_STARTS, LOWER]
    )


def _first_steps(job: SearchJob) -> list[Stage]:
    instance, has_base = job.instance, job.settings.base is not None
    by_cover = has_many_clusters(instance) and not instance.limits.has_shares
    by_cover = by_cover and instance.opening_costs is None
    first = [FIRST_BOUND if by_cover or has_base else START]
    return [*first, *[PAPER] * has_base, *[COVER] * by_cover, FIRST_CLUSTERING, ANY]


def _for_the_radius(job: SearchJob) -> list[Stage]:
    stages = [*_first_steps(job), *[LOOP] * (not job.terms.uncovered)]
    if job.effort.level == "high":
        # Normal effort often proves the optimum, which then spares the long searches.
        stages = [
            replace(stage, name=f"{stage.name}, first pass", effort="normal")
            for stage in [*stages, *_closing_the_gap(job.at("normal"))]
        ]
        stages.append(replace(FIRST_BOUND, required=False))
    return [*stages, *_closing_the_gap(job)]


def _closing_the_gap(job: SearchJob) -> list[Stage]:
    instance, exact = job.instance, [EXACT] * _by_program(job)
    if job.effort.level == "low":
        return [*[IMPROVE, WITHIN] * (instance.max_radius < math.inf), *exact]
    return [*[DESCEND] * descent_applies(instance, job.effort), IMPROVE, TIGHTEN, WITHIN, *exact]


def _by_program(job: SearchJob) -> bool:
    return job.settings.method == "exact" or is_small(job.instance, job.effort)
