"""Weighted points, held against every valid location."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from distpriv.arrays import SLACK, Floats, Ints
from distpriv.bounds.budget import Budget
from distpriv.bounds.cells import scan_width, tree_order, tree_ranks
from distpriv.bounds.validity import Validity
from distpriv.compiled import kernel
from distpriv.instance import Instance
from distpriv.space.vectors import VectorPlaces

# Balls are listed this many at a time.
BATCH = 64
# Work per pair of a point and a location, to list it and to pass over it, and the extra per ball.
LISTING_WORK, SEARCHING_WORK, PASSING_WORK, BALL_WORK = 4, 40, 0.5, 1_000


@dataclass(frozen=True, eq=False)
class Groups:
    """Disjoint groups of `masses` points, each within its `margin` of the point that is its head."""

    heads: Ints
    masses: Ints
    margins: Floats

    @classmethod
    def single(cls, points: Ints) -> Self:
        return cls(points, np.ones(len(points), np.int64), np.zeros(len(points)))

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.heads[positions], self.masses[positions], self.margins[positions])

    def reach(self, tau: float) -> Floats:
        """A centre within `tau` of any point of a group is this near its head."""
        return np.where(self.margins > 0, (tau + self.margins) * (1 + SLACK), tau)

    def weight_due(self, weights: Floats, outliers: int) -> float:
        """The weight of the groups that are served, at least. Exact for whole weights."""
        droppable = np.flatnonzero(self.masses <= outliers)
        droppable = droppable[np.argsort(-weights[droppable] / self.masses[droppable])]
        masses = self.masses[droppable]
        dropped = np.clip(outliers - (np.cumsum(masses) - masses), 0, masses)
        return float(weights.sum() - np.ceil(weights[droppable] * dropped / masses).sum())


class Balls:
    """For each of a list of groups, the locations that reach it at `tau`."""

    def __init__(self, validity: Validity, tau: float, budget: Budget) -> None:
        self.validity, self.tau, self.budget = validity, tau, budget
        self.instance: Instance = validity.instance
        self._order = tree_order(self.instance.locations)
        # Locations go by their ranks in that order, so that a ball touches few cache lines.
        self._balls: list[NDArray[np.int32]] = []
        self.pairs = 0

    def extend(self, groups: Groups) -> None:
        points, locations = self.instance.points, self.instance.locations
        ranks, radii, before = tree_ranks(locations).astype(np.int32), groups.reach(self.tau), self.pairs
        for start in range(0, len(groups), BATCH):
            rows = slice(start, start + BATCH)
            near = points[groups.heads[rows]].within(locations, radii[rows])
            self._balls += np.split(ranks.take(near.indices), near.indptr[1:-1])
            self.pairs += near.nnz
        per_pair = LISTING_WORK if isinstance(points, VectorPlaces) else SEARCHING_WORK
        per_ball = BALL_WORK + scan_width(points) * len(locations) // 4
        self.budget.spend(per_pair * (self.pairs - before) + per_ball * len(groups))

    def search_work(self, points: int, locations: int) -> float:
        """The work to find the near pairs among so many points and locations, besides listing."""
        places = self.instance.points
        if isinstance(places, VectorPlaces):
            return 100 * (points + locations) + scan_width(places) * points * locations / 4
        return SEARCHING_WORK * min(points, locations) * self.pairs / max(len(self._balls), 1)

    def keep(self, positions: Ints) -> None:
        self._balls = [self._balls[position] for position in positions]
        self.pairs = sum(map(len, self._balls))

    def heaviest(self, weights: Floats, harmless: float) -> tuple[Ints, Floats]:
        """For each ball, the valid location in it that reaches most weight, and that weight.

        Where that is at most `harmless`, it may be too high and the location invalid (or -1).
        """
        loads = np.zeros(len(self._order))
        for ball, weight in zip(self._balls, weights.tolist(), strict=True):
            _add(loads, ball, weight)
        heavy = np.flatnonzero(loads > harmless)
        loads[heavy[~self.validity.mask(self.tau, self._order[heavy])]] = 0.0
        best = np.array([_heaviest(loads, ball) for ball in self._balls], np.int64)
        passes = 2 * PASSING_WORK * self.pairs + BALL_WORK * len(best)
        self.budget.spend(passes + 2 * len(loads) + 20 * len(heavy))
        return np.where(best < 0, -1, self._order[best]), np.where(best < 0, 0.0, loads[best])

    def refuted_by(self, groups: Groups, weights: Floats) -> bool:
        """Whether k valid centres cannot reach the weight that is due. Weights must be whole."""
        due = int(groups.weight_due(weights, self.instance.outliers))
        most = (due - 1) // self.instance.max_clusters
        return due > 0 and bool(self.heaviest(weights, most)[1].max() <= most)


@kernel
def _add(loads: Floats, ball: NDArray[np.int32], weight: float) -> None:
    for i in range(len(ball)):
        loads[np.uint32(ball[i])] += weight


@kernel
def _heaviest(loads: Floats, ball: NDArray[np.int32]) -> int:
    best, most = -1, 0.0
    for i in range(len(ball)):
        if loads[np.uint32(ball[i])] > most:
            best, most = ball[i], loads[np.uint32(ball[i])]
    return best
