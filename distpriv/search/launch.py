"""Turns a probe into tasks of a pool, and their results into the probe's outcome."""

from dataclasses import replace

import numpy as np

from distpriv.improve.regions import Region, blocks_around_wide_clusters, splice
from distpriv.model.pool import Pool
from distpriv.rules.instance import Outcome
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe, run_probe


class Launch:
    """A probe that a pool has been given as one task, and may be working on."""

    def __init__(self, job: SearchJob, probe: Probe, pool: Pool) -> None:
        self.job, self.probe = job, probe
        self._results = pool.map(run_probe, job, self._tasks())

    def wait(self) -> tuple[Outcome, float]:
        """The outcome, and the seconds that the tasks took together."""
        outcomes, seconds = zip(*self._results, strict=True)
        return self._joined(outcomes), sum(seconds)

    def close(self) -> None:
        """Drop the tasks that have not ended."""
        self._results.close()

    def _tasks(self) -> list[Probe]:
        return [self.probe]

    def _joined(self, outcomes: tuple[Outcome, ...]) -> Outcome:
        return outcomes[0]


class LaunchByBlocks(Launch):
    """A probe with a task for each block of clusters in which some are wider than its threshold."""

    _blocks: list[Region]

    def _tasks(self) -> list[Probe]:
        probe = self.probe
        instance = self.job.at(probe.effort, probe.clusters).instance
        self._blocks = blocks_around_wide_clusters(instance, probe.incumbent, probe.tau)
        seeds = np.random.SeedSequence(probe.seed).generate_state(len(self._blocks))
        return [
            replace(probe, best=block.start, block=block, seed=int(seed))
            for block, seed in zip(self._blocks, seeds, strict=True)
        ]

    def _joined(self, outcomes: tuple[Outcome, ...]) -> Outcome:
        changed = [
            (block, outcome.clustering)
            for block, outcome in zip(self._blocks, outcomes, strict=True)
            if outcome.clustering is not None
        ]
        spliced = splice(self.job.instance, self.probe.incumbent, changed) if changed else None
        regions = sum(outcome.regions for outcome in outcomes)
        return Outcome(spliced, regions=regions, work=sum(outcome.work for outcome in outcomes))
