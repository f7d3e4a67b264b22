"""Where a better bound is sought."""

import math
from dataclasses import dataclass
from typing import Self

from distpriv.rules.instance import Bound


@dataclass(frozen=True)
class Span:
    """The optimum lies from `known` to `radius`; `start` is the threshold to try first."""

    known: float
    start: float
    radius: float

    @property
    def top(self) -> float:
        """Refuting this threshold proves `radius` optimal."""
        return math.nextafter(self.radius, 0)

    @property
    def tau(self) -> float:
        """`start`, unless it is refuted already."""
        if self.start < self.known:
            return min((self.known + self.radius) / 2, self.top)
        return min(self.start, self.top)

    def above(self, bound: Bound) -> Self:
        return type(self)(max(bound.value, self.known), self.start, self.radius)
