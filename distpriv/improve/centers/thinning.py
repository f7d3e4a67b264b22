"""Chooses the points and locations that a cover has to look at.

Where data is dense a sample says all there is to say, and where it is sparse everything is kept.
So the pairs within τ grow linearly with the points, however many of them one ball holds.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from distpriv.backends.grouping import row_of_each_entry
from distpriv.bounds.validity import holds_cluster, valid_mask
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.effort import Effort
from distpriv.rules.instance import Instance
from distpriv.space import Places
from distpriv.space.ordering import tree_ranks
from distpriv.space.vectors import VectorPlaces

# Batches grow from a small one, as each is tested only against those before it. The deadline is
# looked at after counting for so many places.
FIRST_BATCH, COUNTED_AT_ONCE = 128, 1 << 16
# A ball with this many times its minimum, and a few points more, is sure to fill its cluster.
PLENTY, FEW_MORE = 3, 16
# A place within this share of τ of a crowded one is not counted for, once one in so many is known
# to be crowded.
BESIDE, CROWDED_SHARE = 0.6, 64
# Pairs of a place and a member of its ball that are listed at once, which bounds memory.
LISTED_PAIRS = 1 << 22
# Each colour is sampled by itself, unless a cluster needs only any few out of so many times more.
SPARE_COLORS = 10


class Thinning:
    """Growing sets of points and of valid locations, with about `choices` in reach of a point."""

    def __init__(
        self, instance: Instance, tau: float, choices: int, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.effort = effort
        self.instance, self.tau, self.choices, self.rng = instance, tau, choices, rng
        self.points = np.zeros(instance.n, bool)
        self.locations = np.zeros(len(instance.locations), bool)
        self._plenty = PLENTY * instance.smallest_size + FEW_MORE
        everywhere = np.arange(len(instance.locations))
        self.locations[self._sample(instance.locations, everywhere, choices, self._valid)] = True
        self.locations[instance.fixed] = True

    def including(self, points: Ints) -> tuple[Ints, Ints, csr_array] | None:
        """Take in a sample of these points, centres for them, and members for those centres.

        Returns all points so far, in spatial order, all locations, and their balls; or None if
        there is no location or no time.
        """
        instance, colors = self.instance, self.instance.colors[points]
        if (
            not instance.color_needs.any()
            and instance.width > SPARE_COLORS * instance.limits.variety
        ):
            colors = np.zeros_like(colors)
        for color in np.flatnonzero(np.bincount(colors)):
            sample = self._sample(instance.points, points[colors == color], self._plenty)
            self.points[sample] = True
        if not self.effort.expired():
            self._add_centers(points[self.points[points]])
            self._add_members()
        points, sites = np.flatnonzero(self.points), np.flatnonzero(self.locations)
        points = points[np.argsort(tree_ranks(instance.points)[points])]  # kind to the cache
        members = instance.points[points]
        if isinstance(members, VectorPlaces):
            members.lasting = True
        balls = list(self._balls(instance.locations, sites, members))
        if self.effort.expired() or not len(sites):
            return None
        return points, sites, vstack(balls, format="csr")

    def _sample(
        self,
        places: Places,
        among: Ints,
        enough: int,
        is_fit: Callable[[Ints], Bools] | None = None,
    ) -> Ints:
        """Return a sample of `among` that is thin where they are dense.

        Goes through random batches, and keeps each place that `is_fit` and has under `enough` kept
        ones within τ. One that has enough is *crowded*.
        """
        among = among[np.argsort(tree_ranks(places)[among])]  # kind to the cache
        turns, kept = self.rng.permutation(len(among)), among[:0]
        stop = max(FIRST_BATCH, enough)
        while len(among) and not self.effort.expired():
            now = turns < stop
            batch, needless = np.flatnonzero(now), np.zeros(len(among), bool)
            if len(kept):
                counts = self._counts(places, among[batch], places[kept], enough)
                batch, crowded = batch[counts < enough], batch[counts >= enough]
                needless = self._beside_crowded(places, among, crowded)
            fresh, pending = among[batch], ~(now | needless)
            kept = np.append(kept, fresh if is_fit is None else fresh[is_fit(fresh)])
            among, turns, stop = among[pending], turns[pending], 2 * stop
        return kept

    def _counts(self, places: Places, among: Ints, others: Places, enough: int) -> Floats:
        """Count the `others` within τ of each of `among`, up to `enough`.

        Once time is up, there seem to be that many.
        """
        counts = np.full(len(among), float(enough))
        for start in range(0, len(among), COUNTED_AT_ONCE):
            if not self.effort.expired():
                some = slice(start, start + COUNTED_AT_ONCE)
                counts[some] = places[among[some]].count_within(others, self.tau, enough)
        return counts

    def _beside_crowded(self, places: Places, among: Ints, crowded: Ints) -> Bools:
        """Return which places are close to a crowded one that is next to them in the order."""
        close = np.zeros(len(among), bool)
        if len(crowded) * CROWDED_SHARE >= len(among) and isinstance(places, VectorPlaces):
            after = np.searchsorted(crowded, np.arange(len(among)))
            for side in (after - 1, after % len(crowded)):
                close |= places.between(among, places, among[crowded[side]]) <= BESIDE * self.tau
        return close

    def _valid(self, locations: Ints) -> Bools:
        """Return which locations have enough points within τ to be a centre."""
        return valid_mask(self.instance, self.tau, locations)

    def _add_centers(self, points: Ints) -> None:
        """Keep more valid locations around those of these points that have few in reach."""
        instance, enough = self.instance, self.choices // 2
        if self.locations.any():
            kept = instance.locations[np.flatnonzero(self.locations)]
            points = points[self._counts(instance.points, points, kept, enough) < enough]
        tested, valid = self.locations.copy(), self.locations.copy()
        for balls in self._balls(instance.points, points, instance.locations):
            fresh = np.zeros(len(tested), bool)
            fresh[balls.indices] = True
            untested = np.flatnonzero(fresh & ~tested)
            tested[untested], valid[untested] = True, self._valid(untested)
            rows = row_of_each_entry(balls)[valid[balls.indices]]
            options = balls.indices[valid[balls.indices]]
            # One draw for each location, so that points with the same ball share their centres.
            is_drawn = (
                self.rng.random(len(valid))[options] * np.bincount(rows)[rows] < 2 * self.choices
            )
            self.locations[options[is_drawn]] = True

    def _add_members(self) -> None:
        """Keep all points of each ball whose sample holds less than twice its minimums."""
        instance, centers = self.instance, np.flatnonzero(self.locations)
        if self.points.all() or not len(centers):
            return
        sample = instance.restrict(np.flatnonzero(self.points))
        poor = ~holds_cluster(sample, centers, np.full(len(centers), self.tau), 2)
        for balls in self._balls(instance.locations, centers[poor], instance.points):
            self.points[balls.indices] = True

    def _balls(self, places: Places, among: Ints, others: Places) -> Iterator[csr_array]:
        """Yield the `others` within τ of each of `among`, in batches, until time is up."""
        start, count = 0, FIRST_BATCH
        while start < len(among) and not self.effort.expired():
            balls = places[among[start : start + count]].within(others, self.tau)
            yield balls
            start += count
            count = min(8 * count, max(count * LISTED_PAIRS // (balls.nnz + 1), 1))
