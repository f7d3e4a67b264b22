"""The core set: the few points that are hard to cover, grown by those that a result misses."""

import numpy as np

from distpriv.improve.recenter import largest_by_group
from distpriv.improve.swap.sampling import even_sample
from distpriv.instance import Instance
from distpriv.model.arrays import Floats, Ints

# With no more points than this for each centre, all are in the core from the start.
POINTS_PER_CENTER = 25
# Results are checked against this many points first, and against all only if none is missed.
WATCHED = 10_000
# A larger allowance of outliers is scaled down to this, with the points.
MOST_OUTLIERS = 100
# Among very many points each result misses a few new ones by a hair. After PATIENCE results, each
# further one may overshoot the target by another LENIENCE of it.
PATIENCE, LENIENCE = 10, 3e-4


class Core:
    """`members` are the points that the search must cover, all but `allowed` of them."""

    def __init__(
        self, instance: Instance, centers: Ints, tau: float, k: int, rng: np.random.Generator
    ) -> None:
        self._locations, self._tau, self._rng = instance.locations, tau, rng
        share = min(1.0, MOST_OUTLIERS / max(instance.outliers, 1))
        self.allowed = round(instance.outliers * share)
        self._everyone = even_sample(instance.points, round(instance.n * share), rng)
        self._places = instance.points if share == 1 else instance.points[self._everyone]
        n = len(self._everyone)
        self._watched = np.arange(n) if n <= 4 * WATCHED else rng.choice(n, WATCHED, replace=False)
        self._results = 0
        self.work = 0
        few = n <= POINTS_PER_CENTER * max(k, 12)
        self._members = np.arange(n) if few else self._rims(centers)
        self.weights = np.ones(len(self._members), np.int64)

    @property
    def members(self) -> Ints:
        return self._everyone[self._members]

    def grow(self, centers: Ints) -> bool:
        """Add some of the points that these centres miss. False if they miss few enough."""
        n = len(self._everyone)
        if len(self._members) == n:
            return False
        self._results += 1
        missed, labels, distances = self._missed(centers, self._watched)
        if len(missed) <= self.allowed and len(self._watched) < n:
            missed, labels, distances = self._missed(centers, None)
            unwatched = missed[np.isin(missed, self._watched, invert=True)]
            self._watched = np.append(self._watched, self._rng.permutation(unwatched)[:WATCHED])
        fresh = np.flatnonzero(np.isin(missed, self._members, invert=True))
        if len(missed) <= self.allowed or len(fresh) == 0:
            return False
        added = self._spread(missed[fresh], labels[fresh], distances[fresh], len(centers), 3)
        added = np.union1d(added, self._rng.permutation(missed[fresh])[: self.allowed // 2])
        self._members = np.append(self._members, added)
        typical = max(int(np.median(self.weights)), 1)
        self.weights = np.append(self.weights, np.full(len(added), typical))
        return True

    def _missed(self, centers: Ints, scope: Ints | None) -> tuple[Ints, Ints, Floats]:
        places = self._places if scope is None else self._places[scope]
        labels, distances = places.nearest(self._locations[centers])
        self.work += len(places) * (len(centers) + 10)
        hurried = len(self._watched) < len(self._everyone) or self.allowed > PATIENCE
        overshoot = LENIENCE * max(self._results - PATIENCE, 0) if hurried else 0.0
        missed = np.flatnonzero(distances > self._tau * (1 + overshoot))
        return missed if scope is None else scope[missed], labels[missed], distances[missed]

    def _rims(self, centers: Ints) -> Ints:
        """Far points of every cluster, and the farthest of all, from which outliers are taken."""
        labels, distances = self._places.nearest(self._locations[centers])
        farthest = np.array([distances.argmax()])
        if self.allowed:
            farthest = np.argsort(-distances, kind="stable")[: 2 * self.allowed + 1]
        scope = np.append(self._watched, largest_by_group(distances, labels, len(centers))[0])
        scope = scope[np.isin(scope, np.append(farthest, -1), invert=True)]
        rims = self._spread(scope, labels[scope], distances[scope], len(centers), 8)
        return np.union1d(rims, farthest)

    def _spread(self, points: Ints, labels: Ints, distances: Floats, k: int, each: int) -> Ints:
        """Per cluster, up to `each` points that are far from its centre and from each other."""
        places, merit, picks = self._places[points], distances.copy(), [np.empty(0, np.int64)]
        for _ in range(each if len(points) else 0):
            best = largest_by_group(merit, labels, k)[0]
            picks.append(best[best >= 0])
            merit = np.minimum(merit, 0.75 * distances + 0.25 * places.paired(places, best[labels]))
        return np.unique(points[np.concatenate(picks)])
