"""Hands out rounds of probes, and keeps the smallest radius and the highest bound."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import cycle

import numpy as np

from distpriv.instance import Bound, Outcome
from distpriv.model.solution import Step
from distpriv.search.job import SearchJob
from distpriv.search.pool import Pool
from distpriv.search.probe import Probe, run_probe
from distpriv.search.stages import Stage, stages_of
from distpriv.search.state import SearchState


class Driver:
    """`state` is valid at every moment, so an interrupt loses only unfinished work."""

    def __init__(
        self, job: SearchJob, state: SearchState, on_round: Callable[[SearchState], None] | None
    ) -> None:
        self.job, self.state, self.on_round = job, state, on_round

    def run(self, pool: Pool) -> None:
        stages = stages_of(self.job)
        names = [stage.name for stage in stages]
        for stage in stages[names.index(self.state.stage) if self.state.stage in names else 0 :]:
            self.state = self.state.entering(stage.name)
            job = self.job.at(stage.effort)
            while self._has_time_for(stage) and (taus := stage.thresholds(job, self.state)):
                self._play_round(pool, stage, taus)
                # A round that the clock cut short would not repeat, so no run resumes from it.
                if self.on_round is not None and not self.job.effort.expired():
                    self.on_round(self.state)

    def _has_time_for(self, stage: Stage) -> bool:
        return stage.required or not self.job.effort.expired()

    def _play_round(self, pool: Pool, stage: Stage, taus: list[float]) -> None:
        self.state = replace(self.state, round=self.state.round + 1)
        seeds = np.random.SeedSequence([self.job.settings.seed, self.state.round])
        best = self.state.best if stage.needs_best else None
        works = cycle([stage.work, stage.beside or stage.work])
        probes = [
            Probe(next(works), float(tau), int(seed), best, self.state.bound.value, stage.effort)
            for tau, seed in zip(taus, seeds.generate_state(len(taus)), strict=True)
        ]
        # Results are read in the order of the probes, whichever finishes first.
        results = pool.map(run_probe, self.job, probes)
        with closing(results):
            for probe, (outcome, seconds) in zip(probes, results, strict=True):
                self.state = self._learn(stage, probe.tau, outcome, seconds)
                if self.state.optimal or (
                    self.job.effort.expired() and self.state.best is not None
                ):
                    break

    def _learn(self, stage: Stage, tau: float, outcome: Outcome, seconds: float) -> SearchState:
        state, found, bound = self.state, outcome.clustering, outcome.bound
        if found is not None and found.radius < state.radius:
            state = replace(state, best=found)
        if bound is not None and bound.value > state.bound.value:
            state = replace(state, bound=self._rounded_up(bound))
        if bound is not None and bound.value > tau:
            verdict = "refuted"
        # A probe that starts from the best clustering has succeeded only if it met its target.
        elif found is not None and (found.radius <= tau or not stage.needs_best):
            verdict = "clustering"
        else:
            verdict = "undecided"
        step = Step(state.round, tau, verdict, state.radius, state.bound.value, seconds)
        return replace(state, trace=(*state.trace, step))

    def _rounded_up(self, bound: Bound) -> Bound:
        return replace(bound, value=self.job.distance_at_least(bound.value))
