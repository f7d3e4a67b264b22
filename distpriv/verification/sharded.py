"""Checks a clustering whose rows come a shard at a time, by sums that add up across shards."""

import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import VerificationFailed
from distpriv.model.problem import Problem
from distpriv.verification.constraints import (
    HAIR,
    ROUNDING_SLACK,
    constraint_violations,
    tolerated_range,
)
from distpriv.verification.measures import ruler_of

# The solver and this check round a distance differently, by up to this share on the sphere.
DISTANCE_ERROR = 1e-7


class ClusterSums(NamedTuple):
    """Sums over some rows, by cluster. Those of several shards can be added.

    In `counts` and `loads`, which go by colour too, the outliers come first. `distances`, `squares`
    and `offsets` are weighted.
    """

    counts: Ints
    loads: Floats
    distances: Floats
    squares: Floats
    offsets: Floats  # from the centre
    centers_seen: int  # how many of the centres are among the rows
    radii: Floats
    heaviest: float  # the largest weight of a row

    def __add__(self, other: "ClusterSums") -> "ClusterSums":  # type: ignore[override]
        """Join the figures of two sets of rows: add the sums, and keep the larger maxima."""
        sums = map(operator.add, self[:-2], other[:-2])
        maxima = np.maximum(self.radii, other.radii), max(self.heaviest, other.heaviest)
        return ClusterSums._make([*sums, *maxima])

    @property
    def sizes(self) -> Ints:
        """The number of rows in each cluster."""
        return np.asarray(self.counts[1:].sum(axis=1))

    @property
    def weights(self) -> Floats:
        """The weight of each cluster."""
        return np.asarray(self.loads[1:].sum(axis=1))


@dataclass(frozen=True, eq=False)
class Claim:
    """A clustering's centres, and the `rules`, as arguments of `Problem`, that it must meet."""

    rules: dict[str, Any]
    metric: str
    color_names: tuple[str, ...]
    center_rows: Ints
    centers: Floats

    @property
    def width(self) -> int:
        """The number of loads that a cluster has: one for each colour."""
        return max(len(self.color_names), 1)

    def sums_of(
        self, rows: Ints, points: Floats, colors: Ints, weights: Floats, labels: Ints
    ) -> tuple[ClusterSums, Floats]:
        """Return the sums of one shard, whose `rows` ascend, and each row's distance."""
        k, width = len(self.centers), self.width
        if (wrong := (labels < -1) | (labels >= k)).any():
            row = wrong.argmax()
            raise VerificationFailed(
                f"Row {rows[row]} is in cluster {labels[row]}, of {k} clusters."
            )
        distances, served = np.zeros(len(rows)), np.flatnonzero(labels >= 0)
        if k:
            ruler = ruler_of(Problem(points, locations=self.centers, metric=self.metric))
            distances[served] = ruler.paired(served, labels[served])
        bins, radii = labels + 1, np.zeros(k + 1)
        np.maximum.at(radii, bins, distances)

        def by_cluster(values: Floats) -> Floats:
            return np.bincount(bins, weights * values, k + 1)[1:].astype(np.float64)

        origins = np.vstack([np.zeros(points.shape[1]), self.centers]).T
        offsets = [
            by_cluster(x - origin[bins]) for x, origin in zip(points.T, origins, strict=True)
        ]
        cells, shape = bins * width + colors, (k + 1, width)
        return ClusterSums(
            counts=np.bincount(cells, None, (k + 1) * width).reshape(shape),
            loads=np.bincount(cells, weights, (k + 1) * width).astype(np.float64).reshape(shape),
            distances=by_cluster(distances),
            squares=by_cluster(distances**2),
            offsets=np.column_stack(offsets),
            centers_seen=self._centers_among(rows, points),
            radii=radii[1:],
            heaviest=float(weights.max()),
        ), distances

    def _centers_among(self, rows: Ints, points: Floats) -> int:
        """Return how many centres are among these rows, with the coordinates that are claimed."""
        at = np.searchsorted(rows, self.center_rows).clip(max=len(rows) - 1)
        seen = (rows[at] == self.center_rows) & (points[at] == self.centers).all(axis=1)
        return int(seen.sum())

    def objective_value(self, sums: ClusterSums) -> float:
        """Return the objective's value, from the sums of all shards."""
        objective, k = self.rules["objective"], len(self.centers)
        if objective in ("radius", "count"):
            return k if objective == "count" else float(sums.radii.max(initial=0.0))
        if objective == "distance":
            return float(sums.distances.sum() + k * (self.rules["opening_cost"] or 0))
        if self.metric != "euclidean":
            return float(sums.squares.sum())
        # Squares about a centre exceed those about the mean by the weight times their distance².
        excess = (sums.offsets**2).sum(axis=1) / np.where(sums.weights > 0, sums.weights, 1)
        return float(np.maximum(sums.squares - excess, 0).sum())

    def verify(self, sums: ClusterSums, lower_bound: float, objective_bound: float) -> None:
        """Raise `VerificationFailed` unless the sums of all shards bear out the claim.

        A bound is checked only against the clustering itself.
        """
        violations = list(self.violations(sums))
        reached = float(sums.radii.max(initial=0.0)), self.objective_value(sums)
        for bound, value in zip((lower_bound, objective_bound), reached, strict=True):
            if not violations and bound > value * (1 + DISTANCE_ERROR):
                violations.append(f"The lower bound {bound:.12g} exceeds the value {value:.12g}.")
        if violations:
            raise VerificationFailed(" ".join(violations))

    def violations(self, sums: ClusterSums) -> Iterator[str]:
        """Yield a sentence for each rule that the sums of all shards break."""
        k, cap = len(self.centers), self.rules["max_radius"]
        if not sums.centers_seen == len(np.unique(self.center_rows)) == k:
            yield "The centres are not distinct rows of the input."
        radius = sums.radii.max(initial=0.0)
        if cap is not None and radius > cap * (1 + DISTANCE_ERROR):
            yield f"The radius is {radius:.12g}, but max_radius is {cap:.12g}."
        yield from self._load_violations(sums)

    def _load_violations(self, sums: ClusterSums) -> Iterator[str]:
        """Check the loads, with a cluster's rows of one colour lumped into one weighted point."""
        k = len(self.centers)
        bins, colors = np.nonzero(sums.counts)
        rules: dict[str, Any] = self.rules | {"point_weights": sums.loads[bins, colors]}
        lumps = Problem(
            np.zeros((len(bins), 1)),
            colors=np.array(self.color_names or [""], object)[colors],
            **rules,
        )
        for violation in constraint_violations(lumps, bins - 1, np.zeros(k, np.int64)):
            yield self._about_rows(violation, int(sums.counts[0].sum()))
        if lumps.fair_tolerance is not None and 0 < sums.heaviest < 1:
            # The slack is then two of the heaviest rows, which the lumps do not show.
            loads = sums.loads[1:, [self.color_names.index(name) for name in lumps.color_names]]
            low, high = tolerated_range(lumps, sums.weights)
            outside = np.maximum(low - loads, loads - high)
            if (outside >= (ROUNDING_SLACK - HAIR) * sums.heaviest).any():
                yield f"A cluster is outside the range of fair_tolerance {lumps.fair_tolerance:g}."

    def _about_rows(self, violation: str, n_outliers: int) -> str:
        """Return a sentence about the lumps, reworded to be about the rows."""
        violation = re.sub(r"^\d+(?= points are in no)", str(n_outliers), violation)
        if self.rules["point_weights"] is not None:
            return violation
        violation = re.sub(r", with a weight of \d+", "", violation)
        violation = violation.replace("weight in", "points in")
        return re.sub(r"a weight of (\d+)", r"\1 points", violation)
