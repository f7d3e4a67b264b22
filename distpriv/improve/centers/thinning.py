"""Chooses the points and locations that a cover has to look at.

Where data is dense a sample says all there is to say, and where it is sparse everything is kept.
So the pairs within τ grow linearly with the points, however many of them one ball holds.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import row_of_each_entry
from distpriv.bounds.validity import holds_cluster, valid_mask
from distpriv.model.arrays import Bools, Ints
from distpriv.rules.instance import Instance
from distpriv.space import Places
from distpriv.space.ordering import tree_ranks

FIRST_BATCH = 128
# A ball with this many times its minimum, and a few points more, is in no danger of running dry.
PLENTY, FEW_MORE = 3, 16
# Pairs of a place and a member of its ball that are listed at once.
LISTED_PAIRS = 1 << 22


class Thinning:
    """Growing sets of points and of valid locations. A point is offered about `choices` centres."""

    def __init__(
        self, instance: Instance, tau: float, choices: int, rng: np.random.Generator
    ) -> None:
        self.instance, self.tau, self.choices, self.rng = instance, tau, choices, rng
        self.points = np.zeros(instance.n, bool)
        self.locations = np.zeros(len(instance.locations), bool)
        self._plenty = PLENTY * instance.smallest_size + FEW_MORE
        everywhere = np.arange(len(instance.locations))
        self.locations[self._sample(instance.locations, everywhere, choices, self._valid)] = True
        self.locations[instance.fixed] = True

    def including(self, points: Ints) -> tuple[Ints, Ints, csr_array]:
        """Take in a sample of these points, centres for them, and members for those centres.

        Returns all points so far, in spatial order, all locations, and their balls.
        """
        instance, colors = self.instance, self.instance.colors[points]
        if not instance.color_needs.any() and instance.width > 10 * instance.limits.variety:
            colors = np.zeros_like(colors)
        for color in np.flatnonzero(np.bincount(colors)):
            sample = self._sample(instance.points, points[colors == color], self._plenty)
            self.points[sample] = True
        self._offer_centers(points[self.points[points]])
        self._offer_members()
        points, sites = np.flatnonzero(self.points), np.flatnonzero(self.locations)
        points = points[np.argsort(tree_ranks(instance.points)[points])]  # kind to the cache
        return points, sites, instance.locations[sites].within(instance.points[points], self.tau)

    def _sample(
        self, places: Places, among: Ints, enough: int, fit: Callable[[Ints], Bools] | None = None
    ) -> Ints:
        """Go through random batches, keeping each place that has under `enough` kept neighbours."""
        among = among[np.argsort(tree_ranks(places)[among])]  # kind to the cache
        turns, kept = self.rng.permutation(len(among)), among[:0]
        start, stop = 0, max(FIRST_BATCH, enough)
        while start < len(among):
            batch = among[(start <= turns) & (turns < stop)]
            if len(kept):
                batch = batch[places[batch].count_within(places[kept], self.tau, enough) < enough]
            kept = np.append(kept, batch if fit is None else batch[fit(batch)])
            start, stop = stop, 2 * stop
        return kept

    def _valid(self, locations: Ints) -> Bools:
        return valid_mask(self.instance, self.tau, locations)

    def _offer_centers(self, points: Ints) -> None:
        instance, enough = self.instance, self.choices // 2
        if self.locations.any():
            offered = instance.locations[np.flatnonzero(self.locations)]
            points = points[
                instance.points[points].count_within(offered, self.tau, enough) < enough
            ]
        tested, valid = self.locations.copy(), self.locations.copy()
        for balls in self._balls(instance.points, points, instance.locations):
            fresh = np.zeros(len(tested), bool)
            fresh[balls.indices] = True
            untested = np.flatnonzero(fresh & ~tested)
            tested[untested], valid[untested] = True, self._valid(untested)
            rows = row_of_each_entry(balls)[valid[balls.indices]]
            options = balls.indices[valid[balls.indices]]
            # One draw for each location, so that points with the same ball share their centres.
            lucky = (
                self.rng.random(len(valid))[options] * np.bincount(rows)[rows] < 2 * self.choices
            )
            self.locations[options[lucky]] = True

    def _offer_members(self) -> None:
        """A ball that is poor in the sample gets all its points."""
        instance, centers = self.instance, np.flatnonzero(self.locations)
        if self.points.all() or not len(centers):
            return
        sample = instance.restrict(np.flatnonzero(self.points))
        poor = ~holds_cluster(sample, centers, np.full(len(centers), self.tau), 2)
        for balls in self._balls(instance.locations, centers[poor], instance.points):
            self.points[balls.indices] = True

    def _balls(self, places: Places, among: Ints, others: Places) -> Iterator[csr_array]:
        start, count = 0, FIRST_BATCH
        while start < len(among):
            balls = places[among[start : start + count]].within(others, self.tau)
            yield balls
            start += count
            count = min(8 * count, max(count * LISTED_PAIRS // (balls.nnz + 1), 1))
