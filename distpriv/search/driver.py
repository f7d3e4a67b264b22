"""Hands out rounds of probes, and keeps the best clustering and the highest bounds."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from distpriv.model.pool import Pool
from distpriv.model.solution import Step
from distpriv.rules.instance import Outcome
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe, run_probe
from distpriv.search.stages import Stage, stages_of
from distpriv.search.state import SearchState


class Driver:
    """`state` is valid at every moment, so an interrupt loses only unfinished work."""

    def __init__(
        self, job: SearchJob, state: SearchState, on_round: Callable[[SearchState], None] | None
    ) -> None:
        self.job, self.state, self.on_round = job, state, on_round
        self._repeatable, self.cut_short = state, False

    def run(self, pool: Pool, until_valid: bool = False, stages: list[Stage] | None = None) -> None:
        """Play the stages to their end, or only until there is a valid clustering."""
        self._play(pool, until_valid, stages or stages_of(self.job))
        self.cut_short = self.job.effort.expired()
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

    def _play(self, pool: Pool, until_valid: bool, stages: list[Stage]) -> None:
        names = [stage.name for stage in stages]
        for stage in stages[names.index(self.state.stage) if self.state.stage in names else 0 :]:
            self.state = self.state.entering(stage.name)
            while self._may_play(stage):
                best = self.state.best
                if until_valid and best and best.radius <= self.job.instance.max_radius:
                    return
                clusters = len(best.centers) if best and stage.keeps_count else None
                if not (taus := stage.thresholds(self.job.at(stage.effort, clusters), self.state)):
                    break
                self._play_round(pool, stage, taus, clusters)
                # A round that the clock cut short would not repeat, so no run resumes from it.
                if not self.job.effort.expired():
                    self._report(self.state)

    def _report(self, state: SearchState) -> None:
        self._repeatable = state
        if self.on_round is not None:
            self.on_round(state)

    def _may_play(self, stage: Stage) -> bool:
        best, cap = self.state.best, self.job.instance.max_radius
        if (stage.needs_best and best is None) or (stage.needs_valid and self.state.radius > cap):
            return False
        return stage.required or not self.job.effort.expired()

    def _play_round(
        self, pool: Pool, stage: Stage, taus: list[float], clusters: int | None
    ) -> None:
        state = self.state = replace(self.state, round=self.state.round + 1)
        seeds = np.random.SeedSequence([self.job.settings.seed, state.round]).generate_state(
            len(taus)
        )
        best, bounds = (
            state.best if stage.needs_best else None,
            (state.bound.value, state.objective_bound),
        )
        probes = [
            Probe(work, float(tau), int(seed), best, *bounds, stage.effort, clusters)
            for work, tau, seed in zip(stage.works_for(len(taus)), taus, seeds, strict=True)
        ]
        # Results are read in the order of the probes, whichever finishes first.
        results = pool.map(run_probe, self.job, probes)
        with closing(results):
            next_taus = [*taus[1:], math.nan]
            for probe, (outcome, seconds), following in zip(
                probes, results, next_taus, strict=True
            ):
                self.state = state = self._learn(stage, probe.tau, outcome, seconds)
                done = state.optimal and self.job.at(None, clusters).instance.objective == "radius"
                late = self.job.effort.expired() and state.best is not None and not stage.required
                if done or late or stage.is_needless(self.job, state, following):
                    break

    def _learn(self, stage: Stage, tau: float, outcome: Outcome, seconds: float) -> SearchState:
        job, state, found, bound = self.job, self.state, outcome.clustering, outcome.bound
        if found is not None and (state.best is None or job.rank(found) < job.rank(state.best)):
            state = replace(state, best=found)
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
        step = Step(state.round, tau, verdict, state.radius, state.bound.value, seconds, stage.name)
        objective_bound = max(state.objective_bound, outcome.objective_bound)
        return replace(state, objective_bound=objective_bound, trace=(*state.trace, step))
