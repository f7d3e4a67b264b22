"""The things that carry weight in the covering bound: points, or small bundles of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.rules.instance import Instance


@dataclass(frozen=True, eq=False)
class Bundles:
    """Disjoint sets of points, each within its margin of the point that heads it.

    Leaving one out takes its mass of the outliers.
    """

    heads: Ints
    masses: Floats
    margins: Floats
    are_points: bool = False

    @classmethod
    def single(cls, instance: Instance, points: Ints) -> Self:
        return cls(points, instance.outlier_costs[points], np.zeros(len(points)), True)

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, positions: Ints) -> Self:
        parts = self.heads[positions], self.masses[positions], self.margins[positions]
        return type(self)(*parts, self.are_points)

    def reach(self, tau: float) -> Floats:
        """A centre within `tau` of any point of a bundle is this near its head."""
        return np.where(self.margins > 0, (tau + self.margins) * (1 + SLACK), tau)

    def weight_due(self, weights: Ints, outliers: float) -> int:
        """The weight of the bundles that are served, at least: a fractional knapsack goes."""
        droppable = np.flatnonzero((self.masses <= outliers) & (weights > 0))
        droppable = droppable[
            np.argsort(self.masses[droppable] / weights[droppable], kind="stable")
        ]
        masses, weights_there = self.masses[droppable], weights[droppable]
        left = outliers - (np.cumsum(masses) - masses)
        whole = left >= masses
        dropped = weights_there[whole].sum()
        for i in np.flatnonzero(~whole & (left > 0))[:1]:
            dropped += int(weights_there[i] * left[i] / masses[i] * (1 + 1e-9)) + 1
        return int(weights.sum() - dropped)
