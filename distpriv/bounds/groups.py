"""The things that carry weight in the covering bound: points, or small groups of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distpriv.model.arrays import SLACK, Floats, Ints


@dataclass(frozen=True, eq=False)
class Groups:
    """Disjoint groups of `masses` points, each within its margin of the point that heads it."""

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

    def weight_due(self, weights: Ints, outliers: int) -> int:
        """The weight of the groups that are served, at least."""
        droppable = np.flatnonzero(self.masses <= outliers)
        gains = weights[droppable] / self.masses[droppable]
        droppable = droppable[np.argsort(-gains, kind="stable")]
        masses = self.masses[droppable]
        dropped = np.clip(outliers - (np.cumsum(masses) - masses), 0, masses)
        return int(weights.sum() + (-weights[droppable] * dropped // masses).sum())
