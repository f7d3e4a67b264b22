"""Hands out rounds of probes, and keeps the best clustering and the highest bounds."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from distpriv.model.pool import Pool
from distpriv.model.solution import Step
from distpriv.rules.instance import Clustering, Outcome
from distpriv.search.job import SearchJob
from distpriv.search.launch import Launch
from distpriv.search.patience import idle_work_after
from distpriv.search.probe import Probe
from distpriv.search.stages import Stage, stages_of
from distpriv.search.state import SearchState
from distpriv.search.thresholds import is_settled


class Driver:
    """`state` is valid at every moment, so an interrupt loses only unfinished work."""

    def __init__(
        self, job: SearchJob, state: SearchState, on_round: Callable[[SearchState], None] | None
    ) -> None:
        self.job, self.state, self.on_round = job, state, on_round
        self._repeatable, self.cut_short = state, False
        self._was_hurried = False  # whether the clock has cut the relaxation short

    def run(self, pool: Pool, until_valid: bool = False, stages: list[Stage] | None = None) -> None:
        """Play the stages to their end, or only until there is a valid clustering."""
        if self.job.instance.connected and not self.state.round:
            self._relax(pool, until_valid)
        self._play(pool, until_valid, stages or stages_of(self.job))
        self.cut_short = self._is_late()
        if self.cut_short:
            self.fall_back()
            self._report(replace(self._repeatable, stopgap=replace(self.state, stopgap=None)))

    def adopt(self, state: SearchState) -> None:
        """Go on from a state that was reached outside the stages, and report it as a round."""
        self.state, self.cut_short = state, self.job.effort.expired()
        if self.cut_short:
            self.fall_back()
            state = replace(self._repeatable, stopgap=replace(self.state, stopgap=None))
        self._report(state)

    def fall_back(self) -> None:
        """Take what an earlier run found after its last whole round, if that is better."""
        if self.state.stopgap is not None:
            self.state = self.state.with_best_of(self.state.stopgap, self.job.rank)

    def _relax(self, pool: Pool, until_valid: bool) -> None:
        """Search without `connected`. Its bounds hold with the rule, and its clustering guides.

        A bound that holds only for so many clusters is not drawn, as the rule may call for more.
        """
        job = self.job.without_borders()
        relaxed = Driver(job, SearchState(), None)
        relaxed.run(pool, until_valid, [x for x in stages_of(job) if not x.keeps_count])
        found, self._was_hurried = relaxed.state, relaxed.cut_short
        # No radius in its trace is that of a valid clustering.
        trace = tuple(
            replace(
                step,
                outcome="refuted" if step.outcome == "refuted" else "undecided",
                radius=math.inf,
                stage=f"{step.stage}, without connected",
            )
            for step in found.trace
        )
        stopgap = self.state.stopgap
        self.state = replace(
            found, stage="", best=None, guide=found.best, trace=trace, stopgap=stopgap
        )
        if not self._is_late():
            self._report(self.state)

    def _is_late(self) -> bool:
        """Whether the clock has changed the course of the search, which then would not repeat."""
        return self._was_hurried or self.job.effort.expired()

    def _play(self, pool: Pool, until_valid: bool, stages: list[Stage]) -> None:
        """Run the stages in order, from the one that the state is in, or else from the first."""
        names = [stage.name for stage in stages]
        first = names.index(self.state.stage) if self.state.stage in names else 0
        for stage, following in zip_longest(stages[first:], stages[first + 1 :]):
            self.state = self.state.entering(stage.name)
            beside = following if following is not None and following.starts_early else None
            self._play_stage(pool, stage, beside, until_valid)

    def _play_stage(
        self, pool: Pool, stage: Stage, beside: Stage | None, until_valid: bool
    ) -> None:
        """Play the stage's rounds. After its first, the round of `beside` runs along with them."""
        with ExitStack() as whole_stage:
            early: list[Launch] = []
            while self._may_play(stage):
                if until_valid and self.state.best and self._is_within_max_radius():
                    return
                if beside is not None and self.state.stage_rounds and not early:
                    self.state = self.state.with_branch()
                    assert self.state.branch is not None
                    early = self._launch(pool, beside, self.state.branch, whole_stage)
                with ExitStack() as this_round:
                    if not (launches := self._launch(pool, stage, self.state, this_round)):
                        break
                    self._collect(stage, launches)
            if beside is not None and early and not is_settled(self.job, self.state):
                self.state = self.state.entering(beside.name)
                self._collect(beside, early)

    def _report(self, state: SearchState) -> None:
        """Keep the state as the last that a rerun would reach, and pass it to `on_round`."""
        self._repeatable = state
        if self.on_round is not None:
            self.on_round(state)

    def _may_play(self, stage: Stage) -> bool:
        """Whether the stage has the clustering that it needs, and is required or has time left."""
        best, cap = self.state.best, self.job.instance.max_radius
        if (stage.needs_best and best is None) or (stage.needs_valid and self.state.radius > cap):
            return False
        return stage.required or not self.job.effort.expired()

    def _is_within_max_radius(self) -> bool:
        return self.state.radius <= self.job.instance.max_radius

    def _job_for(self, stage: Stage) -> tuple[SearchJob, int | None]:
        """Return the job at the stage's effort, and the number of clusters that it must keep."""
        best = self.state.best
        clusters = len(best.centers) if best and stage.keeps_count else None
        return self.job.at(stage.effort, clusters), clusters

    def _launch(
        self, pool: Pool, stage: Stage, state: SearchState, running: ExitStack
    ) -> list[Launch]:
        """Start the probes of the round that follows `state`. Closing `running` drops them."""
        job, clusters = self._job_for(stage)
        taus = stage.thresholds(job, state)
        sequence = np.random.SeedSequence([job.settings.seed, state.round + 1])
        best = state.best if stage.needs_best else state.guide
        bounds = state.bound.value, state.objective_bound
        probes = [
            Probe(work, float(tau), int(seed), best, *bounds, stage.effort, clusters)
            for work, tau, seed in zip(
                stage.works_for(len(taus)), taus, sequence.generate_state(len(taus)), strict=True
            )
        ]
        return [
            running.enter_context(closing(stage.launch(self.job, probe, pool))) for probe in probes
        ]

    def _collect(self, stage: Stage, launches: list[Launch]) -> None:
        """Learn from a round's probes in their order, whichever finishes first."""
        job, before, work = self._job_for(stage)[0], self.state, 0.0
        self.state = replace(before, round=before.round + 1)
        next_taus = [*(launch.probe.tau for launch in launches[1:]), math.nan]
        for launch, following in zip(launches, next_taus, strict=True):
            outcome, seconds = launch.wait()
            self.state = state = self._learn(stage, launch.probe.tau, outcome, seconds)
            work += max(outcome.work, 1.0)
            done = state.optimal and job.instance.objective.minimises_radius
            late = job.effort.expired() and state.best is not None and not stage.required
            if done or late or stage.is_needless(self.job, state, following):
                break
        self.state = replace(state, idle_work=idle_work_after(before, state, work, job.effort))
        # A round that the clock cut short would not repeat, so no run resumes from it.
        if not self._is_late():
            self._report(self.state)

    def _is_better(self, stage: Stage, found: Clustering) -> bool:
        """Whether to keep `found`. Blocks narrow clusters even while the widest stays as it is."""
        if (best := self.state.best) is None:
            return True
        new, old = self.job.rank(found), self.job.rank(best)
        return new < old or (new == old and stage.keeps_ties)

    def _learn(self, stage: Stage, tau: float, outcome: Outcome, seconds: float) -> SearchState:
        """Return the state with a probe's better clustering or bound, and its step in the trace."""
        job, state, found, bound = self.job, self.state, outcome.clustering, outcome.bound
        if found is not None and self._is_better(stage, found):
            state = replace(state, best=found, guide=None)
        if bound is not None and bound.value > state.bound.value:
            state = replace(state, bound=replace(bound, value=job.distance_at_least(bound.value)))
        if (
            bound is not None and bound.value > tau
        ) or outcome.objective_bound > state.objective_bound:
            verdict = "refuted"
        # A probe that aims at its threshold has succeeded only if it met it.
        elif found is not None and (found.radius <= tau or not stage.aims):
            verdict = "clustering"
        else:
            verdict = "undecided"
        step = Step(
            state.round,
            tau,
            verdict,
            state.radius,
            state.bound.value,
            seconds,
            stage.name,
            outcome.regions,
        )
        objective_bound = max(state.objective_bound, outcome.objective_bound)
        return replace(state, objective_bound=objective_bound, trace=(*state.trace, step))
