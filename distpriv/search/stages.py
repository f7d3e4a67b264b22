"""The stages that each method goes through: what the probes do, and where they go."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from distpriv.improve.descent import descent_applies
from distpriv.improve.first import has_many_clusters
from distpriv.search import probe, thresholds
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState


@dataclass(frozen=True)
class Stage:
    name: str  # stored in checkpoints
    work: probe.Work
    thresholds: Callable[[SearchJob, SearchState], list[float]]
    needs_best: bool = False
    beside: probe.Work | None = None  # what every second probe does instead
    effort: str | None = None  # in place of the job's
    required: bool = False  # however short the time, there must be a clustering and a bound


FIRST_BOUND = Stage("first bound", probe.bound_quickly, thresholds.once, required=True)
START = Stage(
    "first bound and clustering",
    probe.bound_quickly,
    thresholds.twice,
    beside=probe.cluster_quickly,
    required=True,
)
COVER = Stage("greedy cover", probe.cover_greedily, thresholds.upwards, required=True)
FIRST_CLUSTERING = Stage(
    "first clustering", probe.cluster_quickly, thresholds.unless_found, required=True
)
LOOP = Stage("recompute loop", probe.loop_and_improve, thresholds.across_the_gap)
DESCEND = Stage("descent", probe.glide, thresholds.from_several_starts, needs_best=True)
IMPROVE = Stage("improving", probe.improve, thresholds.downwards, needs_best=True)
TIGHTEN = Stage("bounding", probe.tighten, thresholds.below_the_radius, needs_best=True)
EXACT = Stage("integer program", probe.decide_exactly, thresholds.until_optimal)
PAPER = Stage("paper's algorithm", probe.apply_theorem, thresholds.until_narrow)
PROVE = Stage("proving the factor", probe.apply_theorem, thresholds.until_proven)


def stages_of(job: SearchJob) -> list[Stage]:
    """Cheap stages come first, as each stage is skipped once radius and bound have met."""
    instance, settings = job.instance, job.settings
    if settings.method == "paper":
        return [FIRST_BOUND, PAPER, FIRST_CLUSTERING, PROVE]
    thorough = settings.effort != "low"
    many = has_many_clusters(instance)
    only_minimums = not (instance.outliers or instance.has_fairness) and instance.capacity is None
    by_cover = many and not instance.has_fairness
    needs_bound_first = by_cover or settings.base is not None
    wanted = {
        FIRST_BOUND if needs_bound_first else START: True,
        PAPER: settings.base is not None,
        COVER: by_cover,
        FIRST_CLUSTERING: True,
        LOOP: thorough
        and only_minimums
        and instance.smallest_cluster > 1
        and not many
        and job.size <= thresholds.LARGE,
    }
    stages = [stage for stage in wanted if wanted[stage]]
    if settings.effort == "high":
        # Normal effort often proves the optimum, which then spares the long searches.
        first_pass = [*stages, *_closing_the_gap(job.at("normal"))]
        stages = [
            replace(stage, name=f"{stage.name}, first pass", effort="normal")
            for stage in first_pass
        ]
        stages.append(replace(FIRST_BOUND, required=False))
    return [*stages, *_closing_the_gap(job), *[PROVE] * (job.guarantee is not None)]


def _closing_the_gap(job: SearchJob) -> list[Stage]:
    from distpriv.exact import is_small

    if job.effort.level == "low":
        return [EXACT] * (job.settings.method == "exact")
    by_program = job.settings.method == "exact" or is_small(job.instance, job.effort)
    return [
        *[DESCEND] * descent_applies(job.instance, job.effort),
        IMPROVE,
        TIGHTEN,
        *[EXACT] * by_program,
    ]
