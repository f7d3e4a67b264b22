"""What `solve` returns."""

import math
from dataclasses import dataclass, field

import numpy as np

from distpriv.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Witness:
    """The points, perhaps weighted, from which `verify` can recheck a lower bound.

    `kind` is "covering", and `points` are distinct rows. `weights` are whole numbers with a sum
    below 2^53, or None for all 1. They state the inequality of weighted points, of which valid
    centres and separated points are special cases.
    """

    kind: str
    points: Ints
    weights: Floats | None = None


@dataclass(frozen=True)
class Step:
    """One probe of the search, with the best radius and bound known after it."""

    round: int
    threshold: float
    outcome: str  # "clustering", "refuted" or "undecided"
    radius: float
    lower_bound: float
    seconds: float
    stage: str = ""
    regions: int = 0  # how many sets of neighbouring clusters the probe recomputed


@dataclass(eq=False)
class Solution:
    """A clustering, and the proof of how good it is.

    Attributes:
        labels: Per point, in input order, an index into `centers`, or -1 for an outlier.
        centers: Distinct indices into the locations (the points, if none were given).
        radius: The largest distance from a point to its centre.
        lower_bound: No valid clustering has a smaller radius.
        factor: `objective_value <= factor * objective_bound`; None where no theorem applies.
        proof: The name of the argument behind `lower_bound`.
        witness: Evidence for `lower_bound`, where it is short.
        method: The method that was asked for.
        stopped: "time limit" or "interrupt" if the search was cut short.
        trace: The probes of the search, in order.
        objective: What was minimised.
        mean_distance: From a served point to its centre, by weight.
        disconnected_clusters: With borders or a network, how many clusters are not in one piece.
    """

    labels: Ints
    centers: Ints
    radius: float
    lower_bound: float
    factor: float | None
    proof: str = ""
    witness: Witness | None = field(default=None, repr=False)
    method: str = "auto"
    stopped: str | None = None
    trace: tuple[Step, ...] = field(default=(), repr=False)
    objective: str = "radius"
    mean_distance: float | None = None
    # The value and the bound of an objective other than the radius.
    _score: tuple[float, float] | None = field(default=None, repr=False)
    _point_weights: Floats | None = field(default=None, repr=False)
    disconnected_clusters: int | None = None

    @property
    def objective_value(self) -> float:
        """What the objective comes to; for "radius", the radius."""
        return self.radius if self._score is None else self._score[0]

    @property
    def objective_bound(self) -> float:
        """No valid clustering has a smaller `objective_value`."""
        return self.lower_bound if self._score is None else self._score[1]

    @property
    def weights(self) -> Floats:
        """The total weight of each cluster."""
        totals = np.bincount(self.labels + 1, self._point_weights, len(self.centers) + 1)
        return totals[1:].astype(np.float64)

    @property
    def sizes(self) -> Ints:
        """The number of points in each cluster."""
        return np.bincount(self.labels[self.labels >= 0], minlength=len(self.centers))

    @property
    def optimal(self) -> bool:
        """Whether the objective's value is proven to be the smallest possible."""
        return self.objective_value <= self.objective_bound

    @property
    def ratio(self) -> float:
        """The objective's value over its bound: at most this many times the optimum."""
        if self.optimal:
            return 1.0
        return self.objective_value / self.objective_bound if self.objective_bound else math.inf

    def __str__(self) -> str:
        sizes = self.sizes
        clusters = f"{len(sizes):,}"
        if len(sizes):
            clusters += f" of {sizes.min():,} to {sizes.max():,} points"
        if outliers := len(self.labels) - int(sizes.sum()):
            clusters += f", {outliers:,} left out"
        rows = {"clusters": clusters}
        if self._point_weights is not None and len(sizes):
            rows["weights"] = f"{self.weights.min():,.10g} to {self.weights.max():,.10g}"
        if self.disconnected_clusters:
            rows["in pieces"] = f"{self.disconnected_clusters:,} cluster(s) are not connected"
        rows["radius"] = f"{self.radius:.6g}"
        if self.mean_distance is not None:
            rows["radius"] += f" (mean distance {self.mean_distance:.6g})"
        rows["lower bound"] = f"{self.lower_bound:.6g}" + (f" ({self.proof})" if self.proof else "")
        if self._score is not None:
            rows[self.objective] = f"{self._score[0]:.8g}, proven at least {self._score[1]:.8g}"
        rows["ratio"] = "1 (optimal)" if self.optimal else f"{self.ratio:.4f}"
        rows["guarantee"] = "none" if self.factor is None else f"factor {self.factor:g}"
        if self.stopped:
            rows["stopped by"] = self.stopped
        return "\n".join(f"{name:<12} {value}" for name, value in rows.items())
