"""The core set: the few points that are hard to cover, grown by those that a result misses."""

import numpy as np

from distpriv.backends.grouping import largest_by_group
from distpriv.improve.centers.coverage import MOST_BASE_WEIGHT
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.rules.instance import Instance
from distpriv.space.ordering import even_sample

# An input with the points for so many centres is small, however few centres it has.
FEW_CENTERS = 12
# Watching a sample saves a pass over all points only if they are this many times more.
WATCHING_PAYS = 4
# What finding a point's nearest centre counts as, besides one for each centre.
NEAREST_WORK = 10
# How much a far point's distance from those already picked counts, beside that from its centre.
# It is the smaller part, as a point near the centre is no use however far it is from the others.
SPREAD = 0.25


class Core:
    """The points that a search must cover: its `members`, all but a mass of `allowed`.

    A point's mass is what it takes of the outliers, over the mean of that. `weights` are those of
    the `Coverage`, and last from one search to the next. Points that a fixed centre covers never
    join, and with very many outliers only those of a sample do.
    """

    def __init__(
        self, instance: Instance, centers: Ints, tau: float, k: int, rng: np.random.Generator
    ) -> None:
        self._locations, self._tau, self._rng = instance.locations, tau, rng
        mean_mass = float(instance.outlier_costs.mean()) or 1.0
        self._eligible, self._masses = np.arange(instance.n), instance.outlier_costs / mean_mass
        self.allowed = instance.outliers / mean_mass
        if self.allowed > TUNING.most_outliers:
            size = round(instance.n * TUNING.most_outliers / self.allowed)
            self._eligible = even_sample(instance.points.order(), instance.weights, size, rng)
            self._masses, self.allowed = np.ones(size), float(TUNING.most_outliers)
        if len(instance.fixed):
            points, fixed = instance.points[self._eligible], instance.locations[instance.fixed]
            beyond = points.nearest(fixed)[1] > tau
            self._eligible, self._masses = self._eligible[beyond], self._masses[beyond]
        n, watched = len(self._eligible), TUNING.watched
        self._places = instance.points if n == instance.n else instance.points[self._eligible]
        self._watched = (
            np.arange(n) if n <= WATCHING_PAYS * watched else rng.choice(n, watched, replace=False)
        )
        self._n_results = 0
        self.work = 0
        few = n <= TUNING.points_per_center * max(k, FEW_CENTERS)
        self._members = np.arange(n) if few else self._far_points(centers)
        self.weights = np.rint(self.masses).clip(1, MOST_BASE_WEIGHT).astype(np.int64)

    @property
    def members(self) -> Ints:
        return self._eligible[self._members]

    @property
    def masses(self) -> Floats:
        return self._masses[self._members]

    def grow(self, centers: Ints) -> bool:
        """Add some of the points that these centres miss. Returns False if they miss few enough.

        A *watched* sample is checked first, and all points only if that passes.
        """
        n = len(self._eligible)
        if len(self._members) == n:
            return False
        self._n_results += 1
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
        """Return the points beyond the target, their nearest centres, and their distances.

        Only those of `scope` are looked at, if it is given.
        """
        places = self._places if scope is None else self._places[scope]
        labels, distances = places.nearest(self._locations[centers])
        self.work += len(places) * (len(centers) + NEAREST_WORK)
        is_lenient = len(self._watched) < len(self._eligible) or self.allowed > TUNING.patience
        overshoot = (
            TUNING.lenience * max(self._n_results - TUNING.patience, 0) if is_lenient else 0.0
        )
        missed = np.flatnonzero(distances > self._tau * (1 + overshoot))
        return missed if scope is None else scope[missed], labels[missed], distances[missed]

    def _far_points(self, centers: Ints) -> Ints:
        """Return the first members: far points of every cluster, and the farthest of all.

        The outliers will be among the latter.
        """
        labels, distances = self._places.nearest(self._locations[centers])
        farthest = np.array([distances.argmax()])
        if self.allowed:
            farthest = np.argsort(-distances, kind="stable")[: int(2 * self.allowed) + 1]
        scope = np.append(self._watched, largest_by_group(distances, labels, len(centers))[0])
        scope = scope[np.isin(scope, np.append(farthest, -1), invert=True)]
        far = self._spread(scope, labels[scope], distances[scope], len(centers), TUNING.rim)
        return distinct(far, farthest)

    def _spread(self, points: Ints, labels: Ints, distances: Floats, k: int, each: int) -> Ints:
        """Return up to `each` points per cluster that are far from its centre and each other."""
        places, merit, picks = self._places[points], distances.copy(), [np.empty(0, np.int64)]
        for left in reversed(range(each if len(points) else 0)):
            best = largest_by_group(merit, labels, k)[0]
            picks.append(best[best >= 0])
            if left:
                apart = places.paired(places, best[labels])
                merit = np.minimum(merit, (1 - SPREAD) * distances + SPREAD * apart)
        return distinct(points[np.concatenate(picks)])
