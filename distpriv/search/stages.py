"""The stages that each method goes through: what the probes do, and where they go."""

from collections.abc import Callable
from dataclasses import dataclass

from distpriv.improve.first import has_many_clusters
from distpriv.instance import Outcome
from distpriv.search import probe, thresholds
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState


@dataclass(frozen=True)
class Stage:
    name: str  # stored in checkpoints
    work: Callable[[SearchJob, probe.Probe], Outcome]
    thresholds: Callable[[SearchJob, SearchState], list[float]]
    needs_best: bool = False


FIRST_BOUND = Stage("first bound", probe.bound_quickly, thresholds.once)
COVER = Stage("greedy cover", probe.cover_greedily, thresholds.upwards)
FIRST_CLUSTERING = Stage("first clustering", probe.cluster_quickly, thresholds.unless_found)
LOOP = Stage("recompute loop", probe.loop_and_improve, thresholds.across_the_gap)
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
    wanted = {
        FIRST_BOUND: True,
        PAPER: settings.base is not None,
        COVER: many and not instance.has_fairness,
        FIRST_CLUSTERING: True,
        LOOP: thorough
        and only_minimums
        and instance.smallest_cluster > 1
        and not many
        and instance.n <= thresholds.LARGE,
        IMPROVE: thorough,
        TIGHTEN: thorough,
        EXACT: settings.method == "exact" or (thorough and _is_small(job)),
        PROVE: job.guarantee is not None,
    }
    return [stage for stage in wanted if wanted[stage]]


def _is_small(job: SearchJob) -> bool:
    from distpriv.exact import is_small

    return is_small(job.instance, job.effort)
