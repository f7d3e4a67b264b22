"""The work done at one threshold. The same code runs in this process and in a Ray actor."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distpriv.assign.construction import even_clustering
from distpriv.bounds import budget_for, quick_bound, tighten_bound
from distpriv.bounds.covering import centers_needed
from distpriv.bounds.site_copies import clustering_in, relaxations
from distpriv.bounds.totals import centers_for_room, tighten_total
from distpriv.exact import decide, optimise
from distpriv.improve.centers.closing import with_fewer_clusters
from distpriv.improve.centers.cover import cover_at
from distpriv.improve.centers.descent import descend
from distpriv.improve.centers.first import first_clustering
from distpriv.improve.centers.opening import with_enough_clusters
from distpriv.improve.loop import recompute_loop
from distpriv.improve.polish import polish
from distpriv.improve.regions import Region
from distpriv.improve.site_strata import allotted
from distpriv.improve.totals.search import start_afresh, work_for
from distpriv.model.effort import Budget, Effort
from distpriv.model.pool import InProcessPool
from distpriv.objectives import BoundMethod
from distpriv.rules.instance import Bound, Clustering, Instance, Outcome
from distpriv.search.job import SearchJob

# Branch-and-bound nodes that `auto` allows the integer program, by effort. Up to TINY_PAIRS nodes
# are cheap, and there are ten times as many.
NODE_LIMITS, TINY_PAIRS = (20, 200, 2_000), 2_000
# Tightening the bound on a total may take the work of so many starts. Most end with less.
TIGHTENING_WORK = 8
# Once time is up, the greedy cover aims at this multiple of its threshold.
EASIER = 1.4

Work = Callable[[SearchJob, "Probe"], Outcome]


@dataclass(frozen=True, eq=False)
class Probe:
    """One task of a round: the work to do at the threshold `tau`, and what is known so far."""

    work: Work
    tau: float
    seed: int
    best: Clustering | None
    lower_bound: float
    objective_bound: float
    effort: str | None
    clusters: int | None
    block: Region | None = None  # the part of the job that `best` clusters, if not all of it

    @property
    def incumbent(self) -> Clustering:
        """The best clustering so far, in a stage that needs one."""
        assert self.best is not None
        return self.best

    def instance_in(self, job: SearchJob) -> Instance:
        """Return what a local search works on: the job's instance, or that of the probe's block.

        Locations that any stratum may use are allotted, so this is no instance for a proof.
        """
        part = job.instance if self.block is None else self.block.instance_in(job.instance)
        return allotted(part, self.best, self.rng())

    def rng(self) -> np.random.Generator:
        """Return a new generator of the probe's own random stream."""
        return np.random.default_rng(self.seed)


def run_probe(job: SearchJob, probe: Probe) -> tuple[Outcome, float]:
    """Do the probe's work; return its outcome, and the seconds that it took."""
    start = time.perf_counter()
    job = job.at(probe.effort, probe.clusters)
    outcome = probe.work(job, probe)
    if job.instance.min_clusters and outcome.clustering is not None:
        instance = replace(probe, best=outcome.clustering).instance_in(job)
        found = with_enough_clusters(instance, outcome.clustering, job.effort)
        outcome = replace(outcome, clustering=found)
    return outcome, time.perf_counter() - start


def bound_quickly(job: SearchJob, probe: Probe) -> Outcome:
    """Prove a first, cheap lower bound on the radius."""
    bounds = [quick_bound(relaxed, job.effort) for relaxed in relaxations(job.instance)]
    return Outcome(bound=max(bounds, key=lambda bound: bound.value))


def cluster_quickly(job: SearchJob, probe: Probe) -> Outcome:
    """Look for a first clustering, whatever its radius."""
    return Outcome(first_clustering(probe.instance_in(job), job.effort, probe.rng()))


def cover_greedily(job: SearchJob, probe: Probe) -> Outcome:
    """Look for a clustering by covering the points greedily with balls of the probe's radius.

    When time is up, it makes do with even clusters or an easier target.
    """
    instance = replace(probe.instance_in(job), min_clusters=0)  # `run_probe` adds what lacks
    found = cover_at(instance, probe.tau, job.effort, probe.seed)
    if found is None and job.effort.too_late_for(job.instance.n):
        found = even_clustering(instance)
        found = found if found and found.radius <= job.instance.max_radius else None
    if found is None and job.effort.expired():
        tau = min(EASIER * probe.tau, max(job.instance.max_radius, probe.tau))
        found = cover_at(instance, tau, Effort("low"), probe.seed)
    return Outcome(found)


def descend_on_sample(job: SearchJob, probe: Probe) -> Outcome:
    """Move all centres of the probe's block at once, down a smooth stand-in for the radius."""
    return Outcome(descend(probe.instance_in(job), probe.incumbent, job.effort, probe.rng()))


def recompute(job: SearchJob, probe: Probe) -> Outcome:
    """Run the recompute loop on the probe's block."""
    instance = probe.instance_in(job)
    return recompute_loop(instance, probe.incumbent, probe.tau, job.effort, probe.rng())


def tighten(job: SearchJob, probe: Probe) -> Outcome:
    """Try to raise the lower bound on the radius, as far as the probe's threshold."""
    bound: Bound | None = None
    for relaxed in relaxations(job.instance):
        best = clustering_in(relaxed, job.instance, probe.incumbent)
        found = tighten_bound(relaxed, probe.tau, best, job.effort, probe.seed, probe.lower_bound)
        if found is not None and (bound is None or found.value > bound.value):
            bound = found
    return Outcome(bound=bound)


def decide_exactly(job: SearchJob, probe: Probe) -> Outcome:
    """Ask the integer program for a clustering within the threshold, or a proof of none."""
    return decide(job.instance, probe.tau, job.effort, _node_limit(job))


def apply_theorem(job: SearchJob, probe: Probe) -> Outcome:
    """Run the algorithm with a proven factor, which finds a clustering or refutes the threshold."""
    assert job.guarantee is not None
    outcome = job.guarantee.attempt(probe.tau)
    if outcome.bound is not None and not job.instance.points.is_metric:
        return Outcome(outcome.clustering)  # the refutation rests on the triangle inequality
    return outcome


def start_on_total(job: SearchJob, probe: Probe) -> Outcome:
    """Build a clustering of low total cost from a new start."""
    return Outcome(
        start_afresh(probe.instance_in(job), probe.incumbent, None, job.effort, probe.rng())
    )


def bound_objective(job: SearchJob, probe: Probe) -> Outcome:
    """Bound the value of an objective other than the radius, by the method that it names."""
    methods = {BoundMethod.LAGRANGIAN: _bound_total, BoundMethod.COVERING: _bound_count}
    return methods[job.instance.objective.bound](job, probe)


def _bound_total(job: SearchJob, probe: Probe) -> Outcome:
    """Bound the total cost by its Lagrangian relaxation."""
    known = max(job.relaxation(probe.incumbent).bound, probe.objective_bound)
    return tighten_on_total(job, replace(probe, objective_bound=known))


def tighten_on_total(job: SearchJob, probe: Probe) -> Outcome:
    """Raise the bound on a total by the limits and the pairs that its first relaxation left out."""
    work, bound = TIGHTENING_WORK * work_for(job.instance, job.effort), probe.objective_bound
    for relaxed in relaxations(job.instance):
        best = clustering_in(relaxed, job.instance, probe.incumbent)
        bound = tighten_total(relaxed, best, bound, Budget(work, job.effort))
    return Outcome(objective_bound=bound)


def bound_and_start(job: SearchJob, probe: Probe) -> Outcome:
    """Bound the total cost, and start anew among the locations that the bound finds promising."""
    bound, promising = job.relaxation(best := probe.incumbent)
    if job.rank(best)[1] <= bound:
        return Outcome(objective_bound=bound)
    return Outcome(
        start_afresh(probe.instance_in(job), best, promising, job.effort, probe.rng()), None, bound
    )


def improve_total(job: SearchJob, probe: Probe) -> Outcome:
    """Lower the total cost of the best clustering by local search, within `max_radius`."""
    instance = probe.instance_in(job)
    budget = Budget(
        work_for(instance, job.effort) + job.effort.pick(0, 1e3, 1e4) * instance.n, job.effort
    )
    return Outcome(
        polish(instance, probe.incumbent, instance.max_radius, budget, probe.seed, InProcessPool())
    )


def close_centers(job: SearchJob, probe: Probe) -> Outcome:
    """Close centres of the best clustering, down to the bound on their number at most."""
    fewest = math.ceil(probe.objective_bound)
    return Outcome(
        with_fewer_clusters(
            probe.instance_in(job), probe.incumbent, fewest, job.effort, probe.rng()
        )
    )


def _bound_count(job: SearchJob, probe: Probe) -> Outcome:
    """Bound the number of clusters by the centres needed to reach the points and to hold them."""
    instance = replace(job.instance, max_clusters=len(probe.incumbent.centers))
    needed = max(
        centers_needed(relaxed, probe.tau, budget_for(instance, job.effort), probe.rng())
        for relaxed in relaxations(instance)
    )
    must_open = instance.too_many(np.arange(instance.n))
    return Outcome(objective_bound=max(needed, centers_for_room(instance), int(must_open)))


def optimise_exactly(job: SearchJob, probe: Probe) -> Outcome:
    """Minimise the objective by the integer program, which also bounds it."""
    return optimise(job.instance, probe.incumbent, job.effort, _node_limit(job))


def _node_limit(job: SearchJob) -> int | None:
    """Return how many branch-and-bound nodes the integer program may take; None for any number."""
    if job.settings.method == "exact":
        return None
    tiny = job.instance.n * len(job.instance.locations) <= TINY_PAIRS
    return job.effort.pick(*NODE_LIMITS) * (10 if tiny else 1)
