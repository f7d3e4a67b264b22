"""The core set: the few points that are hard to cover, grown by those that a result misses."""

import numpy as np

from distpriv.backends.grouping import largest_by_group
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.rules.instance import Instance
from distpriv.space.ordering import even_sample


class Core:
    """`members` are the points that the search must cover, all but a mass of `allowed`.

    Masses are in mean weights. Points that a fixed centre covers never join.
    """

    def __init__(
        self, instance: Instance, centers: Ints, tau: float, k: int, rng: np.random.Generator
    ) -> None:
        self._locations, self._tau, self._rng = instance.locations, tau, rng
        unit = float(instance.outlier_costs.mean()) or 1.0
        self._everyone, self._masses = np.arange(instance.n), instance.outlier_costs / unit
        self.allowed = instance.outliers / unit
        if self.allowed > TUNING.most_outliers:
            size = round(instance.n * TUNING.most_outliers / self.allowed)
            self._everyone = even_sample(instance.points.order(), instance.weights, size, rng)
            self._masses, self.allowed = np.ones(size), float(TUNING.most_outliers)
        if len(instance.fixed):
            points, fixed = instance.points[self._everyone], instance.locations[instance.fixed]
            beyond = points.nearest(fixed)[1] > tau
            self._everyone, self._masses = self._everyone[beyond], self._masses[beyond]
        n, watched = len(self._everyone), TUNING.watched
        self._places = instance.points if n == instance.n else instance.points[self._everyone]
        self._watched = np.arange(n) if n <= 4 * watched else rng.choice(n, watched, replace=False)
        self._results = 0
        self.work = 0
        few = n <= TUNING.points_per_center * max(k, 12)
        self._members = np.arange(n) if few else self._rims(centers)
        self.weights = np.rint(self.masses).clip(1, 1e3).astype(np.int64)

    @property
    def members(self) -> Ints:
        return self._everyone[self._members]

    @property
    def masses(self) -> Floats:
        return self._masses[self._members]

    def grow(self, centers: Ints) -> bool:
        """Add some of the points that these centres miss. False if they miss few enough."""
        n = len(self._everyone)
        if len(self._members) == n:
            return False
        self._results += 1
        missed, labels, distances = self._missed(centers, self._watched)
        if self._masses[missed].sum() <= self.allowed and len(self._watched) < n:
            missed, labels, distances = self._missed(centers, None)
            unwatched = missed[np.isin(missed, self._watched, invert=True)]
            self._watched = np.append(
                self._watched, self._rng.permutation(unwatched)[: TUNING.watched]
            )
        fresh = np.flatnonzero(np.isin(missed, self._members, invert=True))
        if self._masses[missed].sum() <= self.allowed or len(fresh) == 0:
            return False
        added = self._spread(
            missed[fresh], labels[fresh], distances[fresh], len(centers), TUNING.added
        )
        added = distinct(added, self._rng.permutation(missed[fresh])[: int(self.allowed / 2)])
        self._members = np.append(self._members, added)
        typical = max(int(np.median(self.weights)), 1)
        self.weights = np.append(self.weights, np.full(len(added), typical))
        return True

    def _missed(self, centers: Ints, scope: Ints | None) -> tuple[Ints, Ints, Floats]:
        places = self._places if scope is None else self._places[scope]
        labels, distances = places.nearest(self._locations[centers])
        self.work += len(places) * (len(centers) + 10)
        hurried = len(self._watched) < len(self._everyone) or self.allowed > TUNING.patience
        overshoot = TUNING.lenience * max(self._results - TUNING.patience, 0) if hurried else 0.0
        missed = np.flatnonzero(distances > self._tau * (1 + overshoot))
        return missed if scope is None else scope[missed], labels[missed], distances[missed]

    def _rims(self, centers: Ints) -> Ints:
        """Far points of every cluster, and the farthest of all, from which outliers are taken."""
        labels, distances = self._places.nearest(self._locations[centers])
        farthest = np.array([distances.argmax()])
        if self.allowed:
            farthest = np.argsort(-distances, kind="stable")[: int(2 * self.allowed) + 1]
        scope = np.append(self._watched, largest_by_group(distances, labels, len(centers))[0])
        scope = scope[np.isin(scope, np.append(farthest, -1), invert=True)]
        rims = self._spread(scope, labels[scope], distances[scope], len(centers), TUNING.rim)
        return distinct(rims, farthest)

    def _spread(self, points: Ints, labels: Ints, distances: Floats, k: int, each: int) -> Ints:
        """Per cluster, up to `each` points that are far from its centre and from each other."""
        places, merit, picks = self._places[points], distances.copy(), [np.empty(0, np.int64)]
        for left in reversed(range(each if len(points) else 0)):
            best = largest_by_group(merit, labels, k)[0]
            picks.append(best[best >= 0])
            if left:
                apart = places.paired(places, best[labels])
                merit = np.minimum(merit, 0.75 * distances + 0.25 * apart)
        return distinct(points[np.concatenate(picks)])
