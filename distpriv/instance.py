"""What the solvers work on and hand to each other."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem
from distpriv.model.solution import Witness
from distpriv.space import Places, places_of

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Clustering:
    """Open locations, each point's index into them (-1 for an outlier), and the radius."""

    centers: Ints
    labels: Ints
    radius: float


@dataclass(frozen=True, eq=False)
class Bound:
    """A proof that the optimum is at least `value`."""

    value: float
    proof: str
    witness: Witness | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What was learnt at one threshold. With neither part, the threshold is undecided."""

    clustering: Clustering | None = None
    bound: Bound | None = None

    @classmethod
    def refuted(cls, tau: float, proof: str) -> "Outcome":
        """The optimum exceeds `tau`."""
        return cls(bound=Bound(math.nextafter(tau, math.inf), proof))


@dataclass(frozen=True)
class Effort:
    """How much work to do, and the wall-clock time (as `time.time`) at which to give up."""

    level: str = "normal"
    deadline: float | None = None

    def pick(self, low: T, normal: T, high: T) -> T:
        return {"low": low, "normal": normal, "high": high}[self.level]

    def expired(self) -> bool:
        return self.deadline is not None and time.time() >= self.deadline


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem in the solvers' terms: places with distances, and limits that are numbers.

    `max_clusters` is the limit in effect, which the minimum size may put below the user's;
    `free_k` says that the user set none. `colors` is None unless a constraint uses them.
    """

    points: Places
    locations: Places
    min_size: int
    max_clusters: int
    outliers: int = 0
    capacity: Ints | None = None
    colors: Ints | None = None
    color_minimum: Ints | None = None
    fair: bool = False
    fair_tolerance: float | None = None
    free_k: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        """Translate a problem, dropping constraints that cannot bind."""
        n = problem.n_points
        points, locations = places_of(problem)
        capacity, minimum = problem.capacity, problem.color_minimum
        if capacity is not None:
            capacity = None if capacity.min() >= n else np.minimum(capacity, n)
        if minimum is not None and not minimum.any():
            minimum = None
        uses_colors = minimum is not None or problem.fair or problem.fair_tolerance is not None
        unlimited = cls(
            points,
            locations,
            min_size=problem.min_size,
            max_clusters=len(locations),
            outliers=min(problem.outliers, n),
            capacity=capacity,
            colors=problem.colors if uses_colors else None,
            color_minimum=minimum,
            fair=problem.fair,
            fair_tolerance=problem.fair_tolerance,
            free_k=problem.max_clusters is None,
        )
        limits = [problem.max_clusters or n, len(locations), n // unlimited.smallest_cluster]
        if minimum is not None:
            limits += list(unlimited.color_counts[minimum > 0] // minimum[minimum > 0])
        return replace(unlimited, max_clusters=int(min(limits)))

    @property
    def n(self) -> int:
        return len(self.points)

    @property
    def is_center(self) -> bool:
        """Whether location i is point i (k-center), as opposed to k-supplier."""
        return self.locations is self.points

    @property
    def has_fairness(self) -> bool:
        return self.fair or self.fair_tolerance is not None

    @cached_property
    def color_counts(self) -> Ints:
        if self.colors is None:
            return np.array([self.n], dtype=np.int64)
        known = 0 if self.color_minimum is None else len(self.color_minimum)
        return np.bincount(self.colors, minlength=known)

    @cached_property
    def fairlet(self) -> Ints:
        """The paper's b_c: how many points of each colour make the smallest fair subset."""
        return self.color_counts // int(np.gcd.reduce(self.color_counts))

    @cached_property
    def smallest_cluster(self) -> int:
        """The fewest points in a valid cluster, colour minimums and exact fairness included."""
        minimum = self.color_minimum
        size = max(self.min_size, 0 if minimum is None else int(minimum.sum()))
        if not self.fair:
            return size
        fairlet_size = int(self.fairlet.sum())
        fairlets = -(-size // fairlet_size)
        if minimum is not None:
            fairlets = max(fairlets, int((-(-minimum // np.maximum(self.fairlet, 1))).max()))
        return fairlets * fairlet_size

    def restrict(self, points: Ints, **changes: Any) -> "Instance":
        """The supplier instance of some of the points and all the locations."""
        colors = None if self.colors is None else self.colors[points]
        return replace(self, **{"points": self.points[points], "colors": colors, **changes})

    def distances_to_centers(self, centers: Ints, labels: Ints) -> Floats:
        """Each point's distance to its centre; 0 for an outlier."""
        if labels.min(initial=0) >= 0:
            return self.points.paired(self.locations[centers], labels)
        served = np.flatnonzero(labels >= 0)
        distances = np.zeros(self.n)
        if len(served):
            distances[served] = self.points[served].paired(self.locations[centers], labels[served])
        return distances

    def clustering(self, centers: Ints, labels: Ints) -> Clustering:
        """Drop the empty clusters and measure the radius."""
        centers, labels = np.asarray(centers, np.int64), np.asarray(labels, np.int64)
        used = np.bincount(labels + 1, minlength=len(centers) + 1)[1:] > 0
        if not used.all():
            centers, labels = centers[used], np.append(np.cumsum(used) - 1, -1)[labels]
        radius = self.distances_to_centers(centers, labels).max(initial=0.0)
        return Clustering(centers, labels, float(radius))
