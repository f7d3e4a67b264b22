"""What `solve` returns."""

import math
from dataclasses import dataclass, field

import numpy as np

from distpriv.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Witness:
    """The points, perhaps weighted, from which `verify` can recheck a lower bound."""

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


@dataclass(eq=False)
class Solution:
    """A clustering, and the proof of how good it is.

    Attributes:
        labels: Per point, in input order, an index into `centers`, or -1 for an outlier.
        centers: Distinct indices into the locations (the points, if none were given).
        radius: The largest distance from a point to its centre.
        lower_bound: No valid clustering has a smaller radius.
        factor: `radius <= factor * lower_bound`; None where no theorem applies.
        proof: The name of the argument behind `lower_bound`.
        witness: Evidence for `lower_bound`, where it is short.
        method: The method that was asked for.
        stopped: "time limit" or "interrupt" if the search was cut short.
        trace: The probes of the search, in order.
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

    @property
    def sizes(self) -> Ints:
        """The number of points in each cluster."""
        return np.bincount(self.labels[self.labels >= 0], minlength=len(self.centers))

    @property
    def optimal(self) -> bool:
        """Whether the radius is proven to be the smallest possible."""
        return self.radius <= self.lower_bound

    @property
    def ratio(self) -> float:
        """Radius over lower bound: at most this many times the optimum."""
        if self.optimal:
            return 1.0
        return self.radius / self.lower_bound if self.lower_bound > 0 else math.inf

    def __str__(self) -> str:
        sizes = self.sizes
        clusters = f"{len(sizes):,}"
        if len(sizes):
            clusters += f" of {sizes.min():,} to {sizes.max():,} points"
        if outliers := len(self.labels) - int(sizes.sum()):
            clusters += f", {outliers:,} left out"
        rows = {
            "clusters": clusters,
            "radius": f"{self.radius:.6g}",
            "lower bound": f"{self.lower_bound:.6g}" + (f" ({self.proof})" if self.proof else ""),
            "ratio": "1 (optimal)" if self.optimal else f"{self.ratio:.4f}",
            "guarantee": "none" if self.factor is None else f"factor {self.factor:g}",
        }
        if self.stopped:
            rows["stopped by"] = self.stopped
        return "\n".join(f"{name:<12} {value}" for name, value in rows.items())
