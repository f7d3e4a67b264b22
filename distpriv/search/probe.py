"""The work done at one threshold. The same code runs in this process and in a Ray actor."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distpriv.bounds import quick_bound, tighten_bound
from distpriv.improve.cover import cover_at
from distpriv.improve.descent import descend
from distpriv.improve.first import first_clustering
from distpriv.improve.settle import settle
from distpriv.improve.shrink import shrink
from distpriv.instance import Clustering, Effort, Outcome
from distpriv.search.job import SearchJob

# Branch-and-bound nodes that `auto` allows the integer program, by effort.
NODE_LIMITS = (0, 200, 2_000)
# Once time is up, the greedy cover aims at this multiple of its threshold.
EASIER = 1.4

Work = Callable[[SearchJob, "Probe"], Outcome]


@dataclass(frozen=True, eq=False)
class Probe:
    work: Work
    tau: float
    seed: int
    best: Clustering | None
    lower_bound: float
    effort: str | None

    @property
    def incumbent(self) -> Clustering:
        assert self.best is not None
        return self.best


def run_probe(job: SearchJob, probe: Probe) -> tuple[Outcome, float]:
    """The outcome, and the seconds that it took."""
    start = time.perf_counter()
    outcome = probe.work(job.at(probe.effort), probe)
    return outcome, time.perf_counter() - start


def bound_quickly(job: SearchJob, probe: Probe) -> Outcome:
    return Outcome(bound=quick_bound(job.instance, job.effort))


def cluster_quickly(job: SearchJob, probe: Probe) -> Outcome:
    return Outcome(first_clustering(job.instance, job.effort, np.random.default_rng(probe.seed)))


def cover_greedily(job: SearchJob, probe: Probe) -> Outcome:
    """The quickest way to many clusters, so when time is up it goes on, with an easier target."""
    found = cover_at(job.instance, probe.tau, job.effort, probe.seed)
    if found is None and job.effort.expired():
        found = cover_at(job.instance, EASIER * probe.tau, Effort("low"), probe.seed)
    return Outcome(found)


def loop_and_improve(job: SearchJob, probe: Probe) -> Outcome:
    """The paper's network and recompute loop, as a start for improvement."""
    found = job.paper.attempt(probe.tau).clustering
    return Outcome(None if found is None else settle(job.instance, found, job.effort))


def glide(job: SearchJob, probe: Probe) -> Outcome:
    rng = np.random.default_rng(probe.seed)
    return Outcome(descend(job.instance, probe.incumbent, job.effort, rng))


def improve(job: SearchJob, probe: Probe) -> Outcome:
    if job.instance.has_fairness:
        from distpriv.improve.fair import improve_fair

        return Outcome(
            improve_fair(job.instance, probe.incumbent, probe.tau, job.effort, probe.seed)
        )
    rng = np.random.default_rng(probe.seed)
    return Outcome(shrink(job.instance, probe.incumbent, probe.tau, job.effort, rng))


def tighten(job: SearchJob, probe: Probe) -> Outcome:
    bound = tighten_bound(
        job.instance, probe.tau, probe.incumbent, job.effort, probe.seed, probe.lower_bound
    )
    return Outcome(bound=bound)


def decide_exactly(job: SearchJob, probe: Probe) -> Outcome:
    from distpriv.exact import decide

    limit = None if job.settings.method == "exact" else job.effort.pick(*NODE_LIMITS)
    return decide(job.instance, probe.tau, job.effort, node_limit=limit)


def apply_theorem(job: SearchJob, probe: Probe) -> Outcome:
    assert job.guarantee is not None
    outcome = job.guarantee.attempt(probe.tau)
    if outcome.bound is not None and not job.instance.points.is_metric:
        return Outcome(outcome.clustering)  # the refutation rests on the triangle inequality
    return outcome
