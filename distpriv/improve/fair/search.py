"""Sets the local search up on all the points, or on a sample that stands in for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpriv.backends.compiled import random_stream
from distpriv.feasibility.rules import (
    colors_of,
    is_valid,
    largest_sizes,
    least_counts,
    share_range,
)
from distpriv.improve.fair.annealing import anneal
from distpriv.improve.fair.repair import empty_chains
from distpriv.improve.fair.state import LIMIT, LOWEST, Rules, first_state
from distpriv.improve.swap.sampling import even_sample
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Bools, Ints
from distpriv.space import Places

# The most point-candidate pairs in one search, and the rows from which they are estimated.
MOST_PAIRS, SAMPLED_ROWS = 2_000_000, 200
# Around the points that are hardest to reach, every one of this many locations is a candidate.
HARD_POINTS, NEAR_LOCATIONS = 30, 15
# The heat, in misplaced points, falls from warm to cold in stages, and does so several times.
WARM, COLD, STAGES, CYCLES = 0.9, 0.25, 8, 3


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """A search for at most `slots` centres that serve the points fairly within `tau`."""

    instance: Instance
    slots: int
    tau: float
    effort: Effort
    rng: np.random.Generator

    def on_all(self, centers: Ints, labels: Ints, work: float) -> tuple[Ints, Clustering | None]:
        """The best centres found from this start, and their clustering if it has no fault."""
        instance, everyone = self.instance, np.arange(self.instance.n)
        hardest = np.argsort(-instance.distances_to_centers(centers, labels), kind="stable")
        centers, found = self._run(centers, labels, everyone, colors_of(instance), hardest, 1, work)
        if found is None or not is_valid(instance, centers, found):
            return centers, None
        return centers, instance.clustering(centers, found)

    def sample(self, size: int) -> Ints:
        """About `size` points, with each colour spread evenly."""
        rate, parts = size / self.instance.n, []
        for members, places in self._by_color:
            parts.append(members[even_sample(places, round(rate * len(members)), self.rng)])
        return np.concatenate(parts)

    def on_sample(self, centers: Ints, sample: Ints, hard: Ints, work: float) -> Ints:
        """Centres that are fair to the sample and also cover the `hard` points, or come nearest."""
        instance, points = self.instance, np.append(sample, hard)
        colorless = np.full(len(hard), len(instance.color_counts))
        colors = np.append(colors_of(instance)[sample], colorless)
        labels = instance.points[points].nearest(instance.locations[centers])[0]
        rate = len(sample) / instance.n
        return self._run(centers, labels, points, colors, hard[::-1], rate, work)[0]

    @cached_property
    def _by_color(self) -> list[tuple[Ints, Places]]:
        """Each colour's points, kept because their places hold a search tree."""
        colors, codes = colors_of(self.instance), range(len(self.instance.color_counts))
        members = [np.flatnonzero(colors == code) for code in codes]
        return [(some, self.instance.points[some]) for some in members]

    def _run(
        self,
        centers: Ints,
        labels: Ints,
        points: Ints,
        colors: Ints,
        hardest: Ints,
        rate: float,
        work: float,
    ) -> tuple[Ints, Ints | None]:
        instance, candidates = self.instance, self._candidates(centers, points, hardest)
        rules = _rules(instance, candidates, rate, len(centers))
        balls = instance.locations[candidates].within(instance.points[points], self.tau)
        start = np.searchsorted(candidates, centers)
        state = first_state(balls, colors, len(rules.low), start, start[labels])
        best = np.append(start, np.full(self.slots - len(start), -1))
        chains, stream = empty_chains(len(candidates)), random_stream(self.rng)
        for heat in np.tile(np.linspace(WARM, COLD, STAGES), CYCLES):
            if not self.effort.expired():
                state.totals[LIMIT] += int(work / (STAGES * CYCLES))
                anneal(state, rules, chains, best, heat, stream)
        best = np.sort(best[best >= 0])
        labels = np.searchsorted(best, state.labels)
        return candidates[best] if len(best) else centers, None if state.totals[LOWEST] else labels

    def _candidates(self, centers: Ints, points: Ints, hardest: Ints) -> Ints:
        """The present centres and as many usable locations as there is room for, in order."""
        instance, locations, m = (
            self.instance,
            self.instance.locations,
            len(self.instance.locations),
        )
        chosen = np.ones(m, bool)
        if m * len(points) > MOST_PAIRS:
            rows = locations[self.rng.integers(0, m, SAMPLED_ROWS)]
            ball = max(rows.count_within(instance.points[points], self.tau).mean(), 1.0)
            chosen = self.rng.random(m) * m < min(MOST_PAIRS / ball, 2 * len(points))
            hard = instance.points[hardest[:HARD_POINTS]]
            chosen[hard.neighbors(locations, min(NEAR_LOCATIONS, m))[0]] = True
        chosen &= largest_sizes(instance) > 0
        chosen[chosen] = self._reach_every_color(np.flatnonzero(chosen))
        chosen[centers] = True
        return np.flatnonzero(chosen)

    def _reach_every_color(self, candidates: Ints) -> Bools:
        """Which have the points of each colour within reach that the smallest cluster needs."""
        instance, enough = self.instance, np.ones(len(candidates), bool)
        for (_, members), need in zip(self._by_color, implied_minimums(instance), strict=True):
            if enough.any():
                places = instance.locations[candidates[enough]]
                enough[enough] = places.count_within(members, self.tau, limit=need) >= need
        return enough


def implied_minimums(instance: Instance) -> Ints:
    """How many points of each colour a cluster within the true range must be able to draw on."""
    by_share = np.ceil(share_range(instance)[0] * instance.min_size - 1e-9).astype(np.int64)
    return np.maximum(least_counts(instance), by_share)


def _rules(instance: Instance, candidates: Ints, rate: float, n_clusters: int) -> Rules:
    """The constraints, scaled to a sample of this `rate` and loosened by its noise.

    A range too narrow to hold a whole number at the typical size is widened to one point, which
    amounts to rounding to the nearest.
    """
    low, high = share_range(instance)
    widths = (high - low) * rate * instance.n / n_clusters
    noise = 0.0 if rate == 1 else 0.5
    return Rules(
        fairlet=instance.fairlet * (instance.fair and rate == 1),
        low=low,
        high=high,
        allowance=(np.maximum(1 - widths, 0.0) + noise) / 2,
        least=least_counts(instance).astype(np.float64) * (0 if instance.fair else rate) - noise,
        smallest=rate * instance.smallest_cluster - noise,
        largest=largest_sizes(instance)[candidates].astype(np.float64) * rate + noise,
    )
