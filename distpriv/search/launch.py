"""Turns a probe into tasks of a pool, and their results into the probe's outcome."""

from dataclasses import replace

import numpy as np

from distpriv.improve.regions import (
    BLOCK_CLUSTERS,
    Region,
    blocks_around_wide_clusters,
    blocks_of_all_clusters,
    splice,
)
from distpriv.model.pool import Pool
from distpriv.rules.instance import Instance, Outcome
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe, run_probe

# A probe of the loop takes on so many of the widest clusters for each of the settings' `probes`, so
# that a round ends in seconds however many clusters there are.
WIDE_PER_PROBE = 32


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
    """A probe with a task for each block of clusters. The results are spliced together."""

    _blocks: list[Region]

    def _tasks(self) -> list[Probe]:
        """Return a probe for each block, with a seed of its own."""
        probe = self.probe
        instance = self.job.at(probe.effort, probe.clusters).instance
        self._blocks = self._cut(instance)
        seeds = np.random.SeedSequence(probe.seed).generate_state(len(self._blocks))
        return [
            replace(probe, best=block.start, block=block, seed=int(seed))
            for block, seed in zip(self._blocks, seeds, strict=True)
        ]

    def _joined(self, outcomes: tuple[Outcome, ...]) -> Outcome:
        """Return one outcome, with the blocks' new clusters spliced into the incumbent."""
        changed = [
            (block, outcome.clustering)
            for block, outcome in zip(self._blocks, outcomes, strict=True)
            if outcome.clustering is not None
        ]
        spliced = splice(self.job.instance, self.probe.incumbent, changed) if changed else None
        regions = sum(outcome.regions for outcome in outcomes)
        return Outcome(spliced, regions=regions, work=sum(outcome.work for outcome in outcomes))

    def _cut(self, instance: Instance) -> list[Region]:
        """Split the incumbent's clusters into blocks."""
        return blocks_of_all_clusters(
            instance, self.probe.incumbent, BLOCK_CLUSTERS, self.probe.rng()
        )


class LaunchWhereWide(LaunchByBlocks):
    """A probe with blocks only around the widest clusters that exceed its threshold."""

    def _cut(self, instance: Instance) -> list[Region]:
        most = WIDE_PER_PROBE * self.job.settings.probes
        return blocks_around_wide_clusters(instance, self.probe.incumbent, self.probe.tau, most)
