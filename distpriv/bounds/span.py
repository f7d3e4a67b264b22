"""The interval in which a better bound is sought, and the thresholds to try in it."""

import math
from dataclasses import dataclass
from typing import Self

from distpriv.rules.instance import Bound

# From this share of the radius on, the next attempt is to prove it optimal, which is worth more
# than another halving.
NEARLY = 0.993


@dataclass(frozen=True)
class Span:
    """The optimum lies from `known` to `radius`; `start` is the threshold to try first."""

    known: float
    start: float
    radius: float

    @property
    def top(self) -> float:
        """The largest threshold below `radius`. Refuting it proves `radius` optimal."""
        return math.nextafter(self.radius, 0)

    @property
    def tau(self) -> float:
        """The threshold to try first: `start`, unless that is refuted already."""
        if self.start < self.known:
            return self.between(self.known, self.top)
        return min(self.start, self.top)

    def between(self, low: float, high: float) -> float:
        """Return the next threshold of a bisection; the top itself, if that is near and untried."""
        return self.top if high >= self.top and low > NEARLY * self.top else (low + high) / 2

    def above(self, bound: Bound) -> Self:
        """Return the span that is left once `bound` is known."""
        return type(self)(max(bound.value, self.known), self.start, self.radius)
