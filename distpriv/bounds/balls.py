"""Weighs sets of points against every valid location, for the covering bound.

Weights are whole numbers, so that their sums are exact. A location's *rank* is its place in the
order of a k-d tree.
"""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import kernel
from distpriv.bounds.validity import Validity
from distpriv.model.arrays import SLACK, Bools, Floats, Ints, distinct
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance
from distpriv.space.ordering import in_tree_order, tree_order
from distpriv.space.stratified import unstratified
from distpriv.space.vectors import VectorPlaces


@dataclass(frozen=True, eq=False)
class Bundles:
    """Disjoint sets of points that carry weight, each within its margin of the point at its head.

    Leaving one out takes its mass of the outliers.
    """

    heads: Ints
    masses: Floats
    margins: Floats
    are_points: bool = False

    @classmethod
    def single(cls, instance: Instance, points: Ints) -> Self:
        """Return these points as bundles of one each."""
        return cls(points, instance.outlier_costs[points], np.zeros(len(points)), True)

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, positions: Ints) -> Self:
        parts = self.heads[positions], self.masses[positions], self.margins[positions]
        return type(self)(*parts, self.are_points)

    def reach(self, tau: float) -> Floats:
        """Return how near each head is to any centre within `tau` of a point of its bundle."""
        return np.where(self.margins > 0, (tau + self.margins) * (1 + SLACK), tau)

    def weight_due(self, weights: Ints, outliers: float) -> int:
        """Return the least weight of the bundles that any clustering serves.

        The outliers take the bundles with the most weight for their mass: a fractional knapsack.
        """
        droppable = np.flatnonzero((self.masses <= outliers) & (weights > 0))
        droppable = droppable[
            np.argsort(self.masses[droppable] / weights[droppable], kind="stable")
        ]
        masses, weights_there = self.masses[droppable], weights[droppable]
        left = outliers - (np.cumsum(masses) - masses)
        whole = left >= masses
        dropped = weights_there[whole].sum()
        if (in_part := ~whole & (left > 0)).any():
            i = in_part.argmax()
            dropped += int(weights_there[i] * left[i] / masses[i] * (1 + 1e-9)) + 1
        return int(weights.sum() - dropped)


# Rows of start and stop. In an order that keeps near locations together, a ball is a few runs.
Runs: TypeAlias = NDArray[np.int32]

# About this many pairs of a point and a location are listed at a time, to bound the memory.
PAIRS_AT_ONCE = 1 << 20
# The search for a ball's heaviest location skips blocks of this many that hold none heavier.
BLOCK = 32
# Tests of validity may take this share of the remaining work at a time, or be this many. They only
# sharpen the bound, so they must not starve the LP.
TESTING_SHARE, FEWEST_TESTS = 0.02, 300
# Work to list a pair from a k-d tree and from a graph, to pass over a run, and per ball.
LISTING_WORK, SEARCHING_WORK, RUN_WORK, BALL_WORK = 2, 50, 5, 1_000


@dataclass(frozen=True, eq=False)
class Weighing:
    """The weight that each location reaches, by rank, and each ball's heaviest rank, or -1.

    An invalid location has the load 0, unless its load is harmless or testing would cost too much.
    """

    loads: Ints
    heaviest: Ints

    @property
    def peaks(self) -> Ints:
        """The load of each ball's heaviest location; 0 if it has none."""
        return np.where(self.heaviest < 0, 0, self.loads[self.heaviest])


class Balls:
    """For each of a list of bundles, the locations that reach it at `tau`."""

    def __init__(self, validity: Validity, tau: float, budget: Budget) -> None:
        self.validity, self.instance = validity, validity.instance
        self.tau, self.budget = tau, budget
        self.order = tree_order(self.instance.locations)
        self.listing_work = 0.0
        self._invalid = np.flatnonzero(validity.known_invalid(tau)[self.order])
        self._balls: list[Runs] = []
        self._pairs = 0

    def extend(self, bundles: Bundles) -> None:
        """List the balls of more bundles."""
        points, locations = self.instance.points, in_tree_order(self.instance.locations)
        radii, start = bundles.reach(self.tau), 0
        while start < len(bundles):
            # The balls so far show how many more fit into memory at once.
            count = min(PAIRS_AT_ONCE * len(self._balls) // (self._pairs + 1), 1_000) + 4
            rows, start = slice(start, start + count), start + count
            near = points[bundles.heads[rows]].within(locations, radii[rows])
            runs, ends = _runs(near.indptr.astype(np.int64), np.asarray(near.indices, np.int32))
            self._balls += np.split(runs[: ends[-1]].copy(), ends[:-1])
            self._pairs += near.nnz
            work = listing_work(self.validity, near.shape[0], near.nnz) + RUN_WORK * int(ends[-1])
            self.listing_work += work
            self.budget.spend(work)

    def search_work(self, points: int, locations: int) -> float:
        """Return the work to find the near pairs among so many places, besides listing them."""
        places = self.instance.points
        if isinstance(unstratified(places), VectorPlaces):
            return 100 * (points + locations) + places.scan_width * points * locations / 4
        return SEARCHING_WORK * min(points, locations) * self._pairs / max(len(self._balls), 1)

    def weigh(self, weights: Ints, harmless: int) -> Weighing:
        """Return the weight that each location reaches, if the bundles have these weights.

        A location with a load of at most `harmless` need not be tested for validity.
        """
        changes = np.zeros(len(self.order) + 1, np.int64)
        for ball, weight in zip(self._balls, weights.tolist(), strict=True):
            _add(changes, ball, weight)
        loads = np.cumsum(changes[:-1])
        loads[self._invalid] = 0
        best = self._heaviest(loads, self._balls)
        self._unload_invalid(distinct(best[best >= 0]), loads)
        # Testing is costly, so it goes on only in the balls whose best location was invalid.
        if len(rows := np.flatnonzero((best >= 0) & (loads[best] == 0))):
            changes[:] = 0
            for row in rows:
                _add(changes, self._balls[row], 1)
            self._unload_invalid(
                np.flatnonzero((np.cumsum(changes[:-1]) > 0) & (loads > harmless)), loads
            )
            rows = np.flatnonzero((best >= 0) & (loads[best] == 0))
            best[rows] = self._heaviest(loads, [self._balls[row] for row in rows])
        return Weighing(loads, best)

    def overloaded(self, weighing: Weighing, limit: int, count: int) -> Ints:
        """Return up to `count` ranks with loads above `limit`, from all over, and no two alike."""
        loads = weighing.loads
        size = max(len(loads) // (4 * count), 1)
        blocks = loads[: len(loads) // size * size].reshape(-1, size)
        ranks = blocks.argmax(axis=1) + size * np.arange(len(blocks))
        ranks = ranks[loads[ranks] > limit]
        ranks = ranks[np.unique(-loads[ranks], return_index=True)[1][:count]]
        self._unload_invalid(ranks, loads)
        return np.asarray(ranks[loads[ranks] > 0])

    def refuted_by(self, bundles: Bundles, weights: Ints) -> bool:
        """Whether the centres that are not fixed cannot reach the weight that is due."""
        weights = weights * self.beyond_fixed(bundles)
        due = bundles.weight_due(weights, self.instance.outliers)
        if due <= 0 or not (free := self.instance.max_clusters - len(self.instance.fixed)):
            return due > 0
        most = (due - 1) // free
        return bool(self.weigh(weights, most).loads.max() <= most)

    def beyond_fixed(self, bundles: Bundles) -> Bools:
        """Return which bundles no fixed centre reaches."""
        instance = self.instance
        if not len(instance.fixed):
            return np.ones(len(bundles), bool)
        distances = instance.points[bundles.heads].nearest(instance.locations[instance.fixed])[1]
        return distances > bundles.reach(self.tau)

    def _heaviest(self, loads: Ints, balls: list[Runs]) -> Ints:
        """Return the rank with the largest load in each ball, or -1 if none has a load."""
        tops = np.maximum.reduceat(loads, np.arange(0, len(loads), BLOCK))
        work = 2 * RUN_WORK * sum(map(len, balls)) + BALL_WORK * len(balls)
        self.budget.spend(work + 4 * len(loads))
        return np.array([_heaviest(loads, tops, ball) for ball in balls], np.int64)

    def _unload_invalid(self, ranks: Ints, loads: Ints) -> None:
        """Set the load of invalid locations to 0. If there are too many, test the heaviest only."""
        test_work = self.validity.test_work
        ranks = ranks[~self.validity.known_valid(self.tau, self.order[ranks])]
        affordable = int(max(self.budget.left * TESTING_SHARE / test_work, FEWEST_TESTS))
        if len(ranks) > affordable:
            ranks = ranks[np.argsort(-loads[ranks], kind="stable")[:affordable]]
        self.budget.spend(test_work * len(ranks))
        invalid = ranks[~self.validity.mask(self.tau, self.order[ranks])]
        loads[invalid], self._invalid = 0, np.append(self._invalid, invalid)


def listing_work(validity: Validity, balls: int, pairs: float) -> float:
    """Return the work of listing so many balls, with so many pairs in all."""
    points, locations = validity.instance.points, validity.instance.locations
    per_pair = LISTING_WORK if isinstance(unstratified(points), VectorPlaces) else SEARCHING_WORK
    return per_pair * pairs + balls * (BALL_WORK + points.scan_width * len(locations) / 4)


@kernel
def _runs(offsets: Ints, members: NDArray[np.int32]) -> tuple[Runs, Ints]:
    """Return the runs of consecutive ranks in all rows of a sparse matrix, and each row's end."""
    runs, ends = np.empty((len(members), 2), np.int32), np.empty(len(offsets) - 1, np.int64)
    count = 0
    for row in range(len(ends)):
        stop = -1
        for entry in range(offsets[row], offsets[row + 1]):
            rank = members[entry]
            if rank != stop:
                runs[count, 0] = rank
                count += 1
            stop = runs[count - 1, 1] = rank + 1
        ends[row] = count
    return runs, ends


@kernel
def _add(changes: Ints, ball: Runs, weight: int) -> None:
    """Add `weight` to a ball's ranks in `changes`, whose running sum is the loads."""
    for run in range(len(ball)):
        changes[ball[run, 0]] += weight
        changes[ball[run, 1]] -= weight


@kernel
def _heaviest(loads: Ints, tops: Ints, ball: Runs) -> int:
    """Return the ball's rank with the largest load, or -1. `tops` has each block's largest load."""
    best, most = -1, 0
    for run in range(len(ball)):
        start, stop = ball[run, 0], ball[run, 1]
        for block in range(start // BLOCK, (stop - 1) // BLOCK + 1):
            if tops[block] > most:
                for rank in range(max(start, block * BLOCK), min(stop, (block + 1) * BLOCK)):
                    if loads[rank] > most:
                        best, most = rank, loads[rank]
    return best
