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


class Tally(NamedTuple):
    """Sums by cluster. In `counts` and `loads`, which go by colour too, the outliers come first."""

    counts: Ints
    loads: Floats
    distances: Floats
    squares: Floats
    offsets: Floats  # from the centre
    centers_seen: int
    radii: Floats
    heaviest: float

    def __add__(self, other: "Tally") -> "Tally":  # type: ignore[override]
        sums = map(operator.add, self[:-2], other[:-2])
        maxima = np.maximum(self.radii, other.radii), max(self.heaviest, other.heaviest)
        return Tally._make([*sums, *maxima])

    @property
    def sizes(self) -> Ints:
        return np.asarray(self.counts[1:].sum(axis=1))

    @property
    def weights(self) -> Floats:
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
        return max(len(self.color_names), 1)

    def tally(
        self, rows: Ints, points: Floats, colors: Ints, weights: Floats, labels: Ints
    ) -> tuple[Tally, Floats]:
        """Of one shard, whose `rows` ascend; and each row's distance to its centre."""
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
        slots, radii = labels + 1, np.zeros(k + 1)
        np.maximum.at(radii, slots, distances)

        def by_cluster(values: Floats) -> Floats:
            return np.bincount(slots, weights * values, k + 1)[1:].astype(np.float64)

        origins = np.vstack([np.zeros(points.shape[1]), self.centers]).T
        offsets = [
            by_cluster(x - origin[slots]) for x, origin in zip(points.T, origins, strict=True)
        ]
        at = np.searchsorted(rows, self.center_rows).clip(max=len(rows) - 1)
        seen = (rows[at] == self.center_rows) & (points[at] == self.centers).all(axis=1)
        cells, shape = slots * width + colors, (k + 1, width)
        return Tally(
            np.bincount(cells, None, (k + 1) * width).reshape(shape),
            np.bincount(cells, weights, (k + 1) * width).astype(np.float64).reshape(shape),
            by_cluster(distances),
            by_cluster(distances**2),
            np.column_stack(offsets),
            int(seen.sum()),
            radii[1:],
            float(weights.max()),
        ), distances

    def objective_value(self, tally: Tally) -> float:
        objective, k = self.rules["objective"], len(self.centers)
        if objective in ("radius", "count"):
            return k if objective == "count" else float(tally.radii.max(initial=0.0))
        if objective == "distance":
            return float(tally.distances.sum() + k * (self.rules["opening_cost"] or 0))
        if self.metric != "euclidean":
            return float(tally.squares.sum())
        # Squares about a centre exceed those about the mean by the weight times their distance².
        excess = (tally.offsets**2).sum(axis=1) / np.where(tally.weights > 0, tally.weights, 1)
        return float(np.maximum(tally.squares - excess, 0).sum())

    def verify(self, tally: Tally, lower_bound: float, objective_bound: float) -> None:
        """Raises VerificationFailed. A bound is checked only against the clustering itself."""
        faults = list(self.violations(tally))
        reached = float(tally.radii.max(initial=0.0)), self.objective_value(tally)
        for bound, value in zip((lower_bound, objective_bound), reached, strict=True):
            if not faults and bound > value * (1 + DISTANCE_ERROR):
                faults.append(f"The lower bound {bound:.12g} exceeds the value {value:.12g}.")
        if faults:
            raise VerificationFailed(" ".join(faults))

    def violations(self, tally: Tally) -> Iterator[str]:
        """Of all shards together. A cluster's rows of one colour count as one weighted point."""
        k, cap = len(self.centers), self.rules["max_radius"]
        if not tally.centers_seen == len(np.unique(self.center_rows)) == k:
            yield "The centres are not distinct rows of the input."
        radius = tally.radii.max(initial=0.0)
        if cap is not None and radius > cap * (1 + DISTANCE_ERROR):
            yield f"The radius is {radius:.12g}, but max_radius is {cap:.12g}."
        slots, colors = np.nonzero(tally.counts)
        rules: dict[str, Any] = self.rules | {"point_weights": tally.loads[slots, colors]}
        lumps = Problem(
            np.zeros((len(slots), 1)),
            colors=np.array(self.color_names or [""], object)[colors],
            **rules,
        )
        for fault in constraint_violations(lumps, slots - 1, np.zeros(k, np.int64)):
            fault = re.sub(r"^\d+(?= points are in no)", str(tally.counts[0].sum()), fault)
            if self.rules["point_weights"] is None:
                fault = re.sub(r", with a weight of \d+", "", fault).replace(
                    "weight in", "points in"
                )
                fault = re.sub(r"a weight of (\d+)", r"\1 points", fault)
            yield fault
        if lumps.fair_tolerance is not None and 0 < tally.heaviest < 1:
            # The slack is then two of the heaviest rows, which the lumps do not show.
            loads = tally.loads[1:, [self.color_names.index(name) for name in lumps.color_names]]
            low, high = tolerated_range(lumps, tally.weights)
            if (
                np.maximum(low - loads, loads - high) >= (ROUNDING_SLACK - HAIR) * tally.heaviest
            ).any():
                yield f"A cluster is outside the range of fair_tolerance {lumps.fair_tolerance:g}."
