"""The limits and totals of all rows, which is what a summary's search knows of the rules."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.objectives import Objective
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits

# A sum of weights may be too large by this share, which must not call for one more cluster.
SUM_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    """A problem without its rows: the objective, the limits, and the totals of the weights.

    `limits` has one location, which stands for every row.
    """

    limits: Limits
    max_clusters: int  # no valid clustering has more
    planned: int  # the search opens no more
    outliers: float
    total: float  # the weight of all rows
    mean_weight: float
    has_unit_loads: bool
    grain: int  # every weight is a multiple of this; 0 if they are not whole
    objective: Objective
    opening_cost: float | None
    max_radius: float

    @classmethod
    def of(cls, whole: Instance) -> "ProblemSpec":
        """Return the spec of an instance without opening costs, whose locations are all alike."""
        return cls(
            whole.limits.at(np.zeros(1, np.int64)),
            whole.max_clusters,
            whole.max_clusters,
            whole.outliers,
            whole.total,
            whole.mean_weight,
            whole.has_unit_loads,
            grain_of(whole.weights) if whole.has_whole_loads else 0,
            whole.objective,
            None,
            whole.max_radius,
        )

    @property
    def width(self) -> int:
        """The number of colours that the limits tell apart."""
        return len(self.limits.least)

    @property
    def fewest_clusters(self) -> int:
        """How many clusters it takes to hold the weight that must be served."""
        due = (self.total - self.outliers) * (1 - SUM_ERROR)
        return max(math.ceil(due / self.limits.upper[0]), 1) if due > 0 else 0

    @property
    def finds_count(self) -> bool:
        """Whether the objective decides the number of clusters."""
        return self.objective.counts_centers or self.opening_cost is not None

    @property
    def is_capped(self) -> bool:
        """Whether the objective might want more clusters than the search opens."""
        return self.finds_count and self.planned < self.max_clusters

    def limits_for(self, count: int) -> Limits:
        """Return the limits for so many locations."""
        return self.limits.at(np.zeros(count, np.int64))

    def may_serve_all(self, clusters: int) -> bool:
        """Whether there are outliers, and so many clusters could do without them."""
        return bool(self.outliers and clusters * self.limits.upper[0] >= self.total)

    def without_colors(self) -> "ProblemSpec":
        """Return the relaxation in which only the limits on a cluster's total remain."""
        limits = Limits.none(1, 1)._replace(lower=self.limits.lower, upper=self.limits.upper)
        return replace(self, limits=limits)


def grain_of(weights: Floats) -> int:
    """The greatest common divisor of the weights, or -1 unless all are whole."""
    if (weights != np.floor(weights)).any():
        return -1
    if weights.max() >= 2**53 or (weights == 1).any():
        return 1
    return int(np.gcd.reduce(weights.astype(np.int64)))
