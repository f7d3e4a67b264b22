"""Coordinates in which a plain norm stands for the job's metric."""

from dataclasses import dataclass

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem
from distpriv.space.coordinates import EARTH_RADIUS_KM, on_sphere

EARTH_DIAMETER_KM = 2 * EARTH_RADIUS_KM
# A column of categories gets at most this many axes, as each slows every distance. Up to twice as
# many categories are then embedded exactly.
MOST_AXES = 32
# Any further category is spread over so many of those axes.
SHARED_AXES = 4


@dataclass(frozen=True, eq=False)
class Features:
    """A problem's points as plain vectors, under the norm `metric`.

    No distance here exceeds the true one, so a lower bound holds for the true metric too.
    """

    points: Floats
    metric: str
    is_sphere: bool = False

    @property
    def diameter(self) -> float:
        """An upper bound on the distance between two points, under any norm."""
        return float(np.ptp(self.points, axis=0).sum()) or 1.0

    def length(self, true_distance: float) -> float:
        """Convert a true distance to one between features: on the sphere, an arc to its chord."""
        if not self.is_sphere:
            return true_distance
        return float(EARTH_DIAMETER_KM * np.sin(min(true_distance / EARTH_DIAMETER_KM, np.pi / 2)))

    def true_distance(self, length: float) -> float:
        """Convert a distance between features back: the inverse of `length`."""
        if not self.is_sphere:
            return length
        return float(EARTH_DIAMETER_KM * np.arcsin(min(length / EARTH_DIAMETER_KM, 1)))

    def apart(self, substrata: Ints) -> Floats:
        """Return the points with one more axis, on which the substrata lie far apart."""
        return np.column_stack([self.points, substrata * 4 * self.diameter])


def features_of(problem: Problem) -> Features:
    """Embed a problem's points: haversine in three dimensions, Gower in Manhattan's norm."""
    points = problem.points
    if problem.metric == "haversine":
        return Features(EARTH_RADIUS_KM * on_sphere(points), "euclidean", is_sphere=True)
    if problem.metric != "gower":
        return Features(points, problem.metric)
    assert problem.categorical is not None
    blocks = [
        _embedded_categories(values)
        if is_category
        else (values - values.min()) / (np.ptp(values) or 1)
        for values, is_category in zip(points.T, problem.categorical, strict=True)
    ]
    return Features(np.column_stack(blocks) / len(blocks), "manhattan")


def _embedded_categories(categories: Floats) -> Floats:
    """Embed categories as the points ±½ on each axis, any two 1 apart in Manhattan's norm.

    If there are too many, the rarer ones are means of a few such points, and so nearly 1 apart.
    """
    _, codes, counts = np.unique(categories, return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))[codes]
    axes = min((len(counts) + 1) // 2, MOST_AXES)
    corners = np.kron(np.eye(axes), [[0.5], [-0.5]])
    n_rare = max(len(counts) - len(corners), 0)
    picks = np.random.default_rng(0).integers(len(corners), size=(SHARED_AXES, n_rare))
    places: Floats = np.vstack([corners, sum(corners[pick] for pick in picks) / SHARED_AXES])
    return places[ranks]
