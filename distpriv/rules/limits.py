"""The limits on one cluster, to which every rule comes down."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import inner
from distpriv.model.arrays import Bools, Floats, Ints

# Sums of fractional weights depend on their order, so limits on them are widened by this share.
WEIGHT_TOLERANCE = 1e-9
ALL_COLORS = -1


class Row(NamedTuple):
    """One limit as a linear inequality on a cluster's loads.

    `own`·(the load of `color`) + `total`·(the whole load) + `slack` ≥ `limit`.
    """

    color: int
    own: float
    total: float
    limit: float | Floats  # one, or one per location
    slack: float = 0.0


@by_reference
class Limits(NamedTuple):
    """The limits that make a cluster valid, by location and by colour.

    A cluster's *loads* are its members' weights, summed by colour; T is their total.

    At location i it is valid if `lower[i] ≤ T ≤ upper[i]`, if each colour's load lies within
    `least` and `most` and less than `slack` outside `low`·T to `high`·T, and if at least `variety`
    loads are above 0.
    """

    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    low: Floats
    high: Floats
    slack: Floats
    variety: int = 0
    step: int = 1  # every valid total is a multiple of this, if it is above 1

    @classmethod
    def none(cls, n_locations: int, n_colors: int) -> "Limits":
        """Return limits that admit every cluster."""
        lower, upper = np.zeros(n_locations), np.full(n_locations, math.inf)
        least, most = np.zeros(n_colors), np.full(n_colors, math.inf)
        low, high, slack = np.zeros(n_colors), np.ones(n_colors), np.ones(n_colors)
        return cls(lower, upper, least, most, low, high, slack)

    def at(self, locations: Ints) -> "Limits":
        """Return the limits at some locations, in arrays of their own."""
        by_color = self.least, self.most, self.low, self.high, self.slack
        least, most, low, high, slack = (np.array(part, np.float64) for part in by_color)
        lower, upper = self.lower[locations], self.upper[locations]
        return Limits(lower, upper, least, most, low, high, slack, self.variety, self.step)

    def scaled(self, rate: float) -> "Limits":
        """Return the limits for a sample that has the share `rate` of the points.

        Every point must weigh 1. A sample is too small to show whole multiples or rare colours, so
        `step` and `variety` are dropped.
        """
        lower, least = np.floor(rate * self.lower), np.floor(rate * self.least)
        upper, most = np.ceil(rate * self.upper), np.ceil(rate * self.most)
        return Limits(lower, upper, least, most, self.low, self.high, np.full(len(least), 2.0))

    @property
    def has_shares(self) -> bool:
        """Whether some colour's share of a cluster is limited."""
        return bool(self.low.any() or (self.high < 1).any())

    @property
    def has_exact_shares(self) -> bool:
        """Whether the shares leave no room for rounding."""
        return self.has_shares and bool(self.slack.max() < 1 and (self.low == self.high).all())

    @property
    def has_color_limits(self) -> bool:
        """Whether some colour's amount, or the number of colours, is limited."""
        return bool(self.least.any() or np.isfinite(self.most).any() or self.variety)

    def rows(self) -> Iterator[Row]:
        """Yield the limits that can bind, as linear inequalities. `variety` is not among them."""
        if self.lower.any():
            yield Row(ALL_COLORS, 0, 1, self.lower)
        if np.isfinite(self.upper).any():
            yield Row(ALL_COLORS, 0, -1, -self.upper)
        exact = self.step > 1  # then the lower shares imply every other limit on colours
        by_color = zip(self.least, self.most, self.low, self.high, self.slack, strict=True)
        for color, (least, most, low, high, slack) in enumerate(by_color):
            if least > 0 and not exact:
                yield Row(color, 1, 0, least)
            if most < math.inf:
                yield Row(color, -1, 0, -most)
            if low > 0:
                yield Row(color, 1, -low, 0, slack)
            if high < 1 and not exact:
                yield Row(color, -1, high, 0, slack)

    def admit(self, loads: Floats) -> Bools:
        """Whether row i of `loads` is valid at location i."""
        totals = loads.sum(axis=1)
        low, high = np.outer(totals, self.low), np.outer(totals, self.high)
        valid = (self.least <= loads) & (loads <= self.most)
        valid &= (low - self.slack < loads) & (loads < high + self.slack)
        fits = (self.lower <= totals) & (totals <= self.upper)
        if self.step > 1:  # a huge total can come within rounding of the shares without this
            fits &= totals % self.step == 0
        return np.asarray(valid.all(axis=1) & fits & ((loads > 0).sum(axis=1) >= self.variety))

    def whole_range(self, totals: Floats) -> tuple[Ints, Ints]:
        """Return the least and the most whole load that the shares admit, by total and colour."""
        fewest = np.floor(np.outer(totals, self.low) - self.slack) + 1
        most = np.ceil(np.outer(totals, self.high) + self.slack) - 1
        return fewest.astype(np.int64), most.astype(np.int64)


@inner
def violation(
    limits: Limits, loads: Floats, cluster: int, location: int, typical_weight: float
) -> float:
    """Return about how many typical points a cluster is from valid; 0 exactly if it is valid.

    Amounts weigh more than shares, so a new cluster can draw its first points from valid ones. The
    root makes two small violations dearer than one large, so that they meet and cancel.
    """
    lower, upper = limits.lower[location], limits.upper[location]
    if len(limits.low) == 1 and not limits.variety:
        return _size_violation(loads[cluster, 0], lower, upper) / typical_weight
    return _color_violation(limits, loads, cluster, lower, upper, typical_weight)


@inner
def _size_violation(total: float, lower: float, upper: float) -> float:
    """Return how far a total is outside its limits, with a small discount.

    The discount makes a cluster first get the colours that it lacks, and then its size.
    """
    return max(0.95 * (lower - total), 0.9 * (total - upper), 0.0)


@inner
def _color_violation(
    limits: Limits, loads: Floats, cluster: int, lower: float, upper: float, typical_weight: float
) -> float:
    """Return `violation` for a cluster with limits on its colours."""
    total, amounts, present, shares = 0.0, 0.0, 0, False
    for color in range(len(limits.low)):
        load = loads[cluster, color]
        total += load
        amounts += max(limits.least[color] - load, load - limits.most[color], 0.0)
        present += (
            load > typical_weight * WEIGHT_TOLERANCE
        )  # less is what rounding left of a departure
        shares |= limits.low[color] > 0 or limits.high[color] < 1
    amounts += _size_violation(total, lower, upper)
    amounts = amounts / typical_weight + max(limits.variety - present, 0)
    if not shares:
        return amounts
    # Exact shares are measured against the whole numbers of fairlets below and above the total.
    below = above = 0.0
    multiple = float(int(total / limits.step) * limits.step)
    for color in range(len(limits.low)):
        load, low, slack = loads[cluster, color], limits.low[color], limits.slack[color]
        if limits.step > 1:
            below += abs(load - float(int(low * multiple + 0.5)))
            above += abs(load - float(int(low * (multiple + limits.step) + 0.5)))
        else:
            outside = max(low * total - load, load - limits.high[color] * total)
            below = above = below + max(outside - slack * (1 - WEIGHT_TOLERANCE), 0.0)
    ratios = min(below, above) / typical_weight
    return 2 * amounts + 0.7 * ratios + 0.3 * math.sqrt(ratios)
