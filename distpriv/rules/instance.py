"""What the solvers work on and hand to each other."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import group_sums, row_of_each_entry
from distpriv.model.arrays import EXACT_BELOW, Bools, Floats, Ints, distinct
from distpriv.model.caching import cached_property
from distpriv.model.solution import Witness
from distpriv.objectives import Objective, Radius
from distpriv.rules.limits import WEIGHT_TOLERANCE, Limits
from distpriv.space import Places
from distpriv.space.borders import pieces_of
from distpriv.space.stratified import StratifiedPlaces, unstratified

# Summing loads takes several arrays as long as the pairs, so more than these are halved first.
PAIRS_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class Clustering:
    """Open locations, each point's index into them (-1 for an outlier), and the radius."""

    centers: Ints
    labels: Ints
    radius: float

    @classmethod
    def of(cls, points: Places, locations: Places, centers: Ints, labels: Ints) -> "Clustering":
        """Return the clustering of these labels, without empty clusters and with its radius."""
        centers, labels = np.asarray(centers, np.int64), np.asarray(labels, np.int64)
        used = np.bincount(labels + 1, minlength=len(centers) + 1)[1:] > 0
        if not used.all():
            centers, labels = centers[used], np.append(np.cumsum(used) - 1, -1)[labels]
        radius = points.to_own(locations[centers], labels).max(initial=0.0)
        return cls(centers, labels, float(radius))


@dataclass(frozen=True, eq=False)
class Bound:
    """A proof that the smallest radius is at least `value`."""

    value: float
    proof: str
    witness: Witness | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a probe learnt. With none of its parts, the threshold is undecided."""

    clustering: Clustering | None = None
    bound: Bound | None = None
    objective_bound: float = 0.0  # for an objective other than the radius
    regions: int = 0  # how many the recompute loop recomputed
    work: float = 0.0  # that this took, in local searches

    @classmethod
    def refuted(cls, tau: float, proof: str) -> "Outcome":
        """Return the outcome that says that the optimum exceeds `tau`."""
        return cls(bound=Bound(math.nextafter(tau, math.inf), proof))


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem in the solvers' terms: places with distances, loads, and limits that are numbers.

    Solvers choose their fast paths by the properties below, never by the name of a rule.
    """

    points: Places
    locations: Places
    colors: Ints  # all 0 unless a limit tells colours apart
    weights: Floats
    limits: Limits
    max_clusters: int  # the limit in effect, which minimums may put below the user's
    free_k: bool = False  # whether the user set no such limit
    outliers: float = 0.0  # the weight that may be left out
    fixed: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    max_radius: float = math.inf
    objective: Objective = field(default_factory=Radius)
    opening_costs: Floats | None = None
    has_means: bool = False  # whether squared distances run to a cluster's mean
    min_clusters: int = 0
    borders: csr_array | None = None  # which points touch; a preference, unless `connected`
    connected: bool = False  # whether every cluster must be in one piece
    holds_centers: bool = False  # whether location i is point i, and must be in its own cluster
    strata: Ints | None = None  # of each point; a cluster has only one

    @classmethod
    def plain(cls, points: Places, locations: Places, max_clusters: int) -> "Instance":
        """Return a k-center or k-supplier instance, with no rule on the clusters."""
        n, limits = len(points), Limits.none(len(locations), 1)
        return cls(points, locations, np.zeros(n, np.int64), np.ones(n), limits, max_clusters)

    @property
    def n(self) -> int:
        """The number of points."""
        return len(self.points)

    @property
    def width(self) -> int:
        """The number of loads that a cluster has: one for each colour that limits tell apart."""
        return len(self.limits.least)

    @property
    def is_center(self) -> bool:
        """Whether location i is point i (k-center), as opposed to k-supplier."""
        return self.locations is self.points

    @property
    def has_shared_sites(self) -> bool:
        """Whether a location may serve any one stratum, so that distances do not part them."""
        return self.strata is not None and not isinstance(self.locations, StratifiedPlaces)

    @cached_property
    def totals(self) -> Floats:
        """The weight of all points, by colour."""
        return group_sums(self.weights, self.colors, self.width)

    @cached_property
    def total(self) -> float:
        """The weight of all points."""
        return float(self.totals.sum())

    @cached_property
    def mean_weight(self) -> float:
        """The mean weight of a point; 1 if none has any, so that it can be divided by."""
        return self.total / self.n or 1.0

    @cached_property
    def has_unit_loads(self) -> bool:
        """Whether every point weighs 1."""
        return bool((self.weights == 1).all())

    @cached_property
    def has_whole_loads(self) -> bool:
        """Whether all weights are whole numbers, whose sums are exact."""
        return self.has_unit_loads or (self.total < EXACT_BELOW and not (self.weights % 1).any())

    @cached_property
    def has_room_limits(self) -> bool:
        """Whether some location has a capacity that can bind."""
        return bool(np.isfinite(self.limits.upper).any())

    @cached_property
    def is_monotone(self) -> bool:
        """Whether there are only lower limits, which more members cannot break."""
        capped = self.has_room_limits or np.isfinite(self.limits.most).any()
        return not (capped or self.limits.has_shares)

    @cached_property
    def is_flow(self) -> bool:
        """Whether a maximum flow decides the assignment to given centres."""
        return self.has_unit_loads and not self.limits.has_shares

    @cached_property
    def has_minimum(self) -> bool:
        """Whether a cluster with a member can be too small."""
        limits = self.limits
        return bool(limits.lower.max() > self._lightest or limits.least.any() or limits.variety)

    @cached_property
    def may_have_too_few(self) -> bool:
        """Whether a clustering could keep all other rules with fewer than `min_clusters`."""
        if self.min_clusters <= len(self.fixed):
            return False
        room = np.sort(self.room)[::-1][: self.min_clusters - 1].sum()
        return bool(room >= (self.total - self.outliers) * (1 - WEIGHT_TOLERANCE))

    @cached_property
    def usable(self) -> Bools:
        """The locations whose limits admit some total."""
        return self.limits.lower <= np.minimum(self.limits.upper, self.total)

    @cached_property
    def room(self) -> Floats:
        """The largest valid total at each location; 0 where there is none."""
        return np.where(self.usable, np.minimum(self.limits.upper, self.total), 0.0)

    @cached_property
    def smallest(self) -> float:
        """The least total of any valid cluster."""
        lower = self.limits.lower
        return float(lower[self.usable].min() if self.usable.any() else lower.min())

    @cached_property
    def smallest_size(self) -> int:
        """About how many points a smallest cluster has, for estimates of work."""
        return max(math.ceil(min(self.smallest / self.mean_weight, self.n)), self.limits.variety, 1)

    @cached_property
    def color_needs(self) -> Floats:
        """The load of each colour that every valid cluster has, by amounts or by shares."""
        by_share = self.limits.low * self.smallest - self.limits.slack
        by_share = np.floor(by_share) + 1 if self.has_whole_loads else by_share
        return np.maximum(self.limits.least, by_share)

    @cached_property
    def outlier_costs(self) -> Floats:
        """What leaving out each point takes of `outliers`. With none, even weight 0 is served."""
        return self.weights if self.outliers or self.has_unit_loads else np.ones(self.n)

    @cached_property
    def most_outliers(self) -> int:
        """The largest number of points that can be left out."""
        if self.has_unit_loads or not self.outliers:
            return min(int(self.outliers), self.n)
        return int(np.searchsorted(np.cumsum(np.sort(self.weights)), self.outliers, "right"))

    def too_many(self, points: Ints | Bools) -> bool:
        """Whether these points cannot all be left out."""
        return bool(self.outlier_costs[points].sum() > self.outliers)

    def largest_kept(self, values: Floats, points: Ints | None = None) -> float:
        """Return the largest of the values that stays when the outliers take the larger ones.

        The values belong to `points`, or else to all points.
        """
        if not self.outliers:
            return float(values.max(initial=0.0))
        count = min(self.most_outliers + 1, len(values))
        top = np.argpartition(-values, count - 1)[:count]
        top = top[np.argsort(-values[top], kind="stable")]
        dropped = np.cumsum(self.weights[top if points is None else points[top]])
        return float(np.append(values[top], 0.0)[np.searchsorted(dropped, self.outliers, "right")])

    def limits_at(self, centers: Ints) -> Limits:
        """Return the limits for assigning the points to these centres.

        A centre that is not needed may stay empty, to be closed. The others must get a member.
        """
        limits, stays = self.limits.at(centers), self.must_stay_open(centers)
        if not (limits.least.any() or limits.variety):
            limits.lower[limits.lower <= self._lightest] = 0.0
        if stays.any() and self.total:
            member = self.weights[self.weights > 0].min()
            limits.lower[stays] = np.maximum(limits.lower[stays], member)
        return limits

    def must_stay_open(self, centers: Ints) -> Bools:
        """Return which centres no assignment may close: the fixed, and `min_clusters` in all."""
        stays = np.isin(centers, self.fixed)
        stays[np.flatnonzero(~stays)[: max(self.min_clusters - int(stays.sum()), 0)]] = True
        return stays

    def may_move(self, centers: Ints, sites: Ints, totals: Floats) -> Bools:
        """Whether clusters with these centres and totals could have their centres at `sites`."""
        fits = (self.limits.lower[sites] <= totals) & (totals <= self.limits.upper[sites])
        return fits & ~np.isin(centers, self.fixed) if len(self.fixed) else fits

    def loads(self, labels: Ints, n_clusters: int, points: Ints | None = None) -> Floats:
        """Return the load of each cluster and colour, from the labels of `points`, or of all."""
        chosen = slice(None) if points is None else points
        cells = (labels + 1) * self.width + self.colors[chosen] if self.width > 1 else labels + 1
        sums = np.bincount(cells, self.weights[chosen], (n_clusters + 1) * self.width)
        return sums.astype(np.float64).reshape(-1, self.width)[1:]

    def ball_loads(self, balls: csr_array) -> Floats:
        """Return the load of each colour among the points that each row lists."""
        if balls.nnz > PAIRS_AT_ONCE and (half := balls.shape[0] // 2):
            return np.vstack([self.ball_loads(balls[:half]), self.ball_loads(balls[half:])])
        return self.loads(row_of_each_entry(balls), balls.shape[0], balls.indices)

    def is_valid(self, centers: Ints, labels: Ints) -> bool:
        """Whether these labels meet every limit but the radius. Empty clusters do not count."""
        sizes = np.bincount(labels + 1, minlength=len(centers) + 1)
        used = sizes[1:] > 0
        return bool(
            len(distinct(centers[used])) == used.sum() <= self.max_clusters
            and used.sum() >= self.min_clusters
            and (not self.connected or self._is_connected(centers, labels, used))
            and not (sizes[0] and self.too_many(labels < 0))
            and np.isin(self.fixed, centers[used]).all()
            and self.limits.at(centers).admit(self.loads(labels, len(centers)))[used].all()
            and not (self.strata is not None and self._mixes_strata(centers, labels))
        )

    def _is_connected(self, centers: Ints, labels: Ints, used: Bools) -> bool:
        """Whether each `used` cluster is in one piece, with its centre if it must be."""
        assert self.borders is not None
        if self.holds_centers and (labels[centers[used]] != np.flatnonzero(used)).any():
            return False
        return bool(len(distinct(pieces_of(self.borders, labels)[labels >= 0])) == used.sum())

    def without_borders(self) -> "Instance":
        """Return the relaxation in which clusters may be in pieces."""
        return replace(self, borders=None, connected=False, holds_centers=False)

    def _mixes_strata(self, centers: Ints, labels: Ints) -> bool:
        """Whether some point is in a cluster of another stratum."""
        assert self.strata is not None
        served = labels >= 0
        if isinstance(self.locations, StratifiedPlaces):
            owners = self.locations.strata[centers]
        else:
            owners = np.empty(len(centers), np.int64)
            owners[labels[served]] = self.strata[served]
        return bool((owners[labels[served]] != self.strata[served]).any())

    def distances_to_centers(self, centers: Ints, labels: Ints) -> Floats:
        """Return each point's distance to its centre; 0 for an outlier."""
        return self.points.to_own(self.locations[centers], labels)

    def clustering(self, centers: Ints, labels: Ints) -> Clustering:
        """Return the clustering of these labels, without empty clusters and with its radius."""
        return Clustering.of(self.points, self.locations, centers, labels)

    def restrict(self, members: Ints, sites: Ints | None = None, **changes: Any) -> "Instance":
        """Return the supplier instance of some points and, in ascending order, some locations.

        It has no borders: a search that keeps clusters connected cuts its own blocks.
        """
        parts: dict[str, Any] = {"colors": self.colors[members], "weights": self.weights[members]}
        parts |= {"borders": None, "connected": False, "holds_centers": False}
        parts["strata"] = None if self.strata is None else self.strata[members]
        if sites is not None:
            parts |= {
                "locations": self.locations[sites],
                "limits": self.limits.at(sites),
                "fixed": np.flatnonzero(np.isin(sites, self.fixed)),
                "opening_costs": None if self.opening_costs is None else self.opening_costs[sites],
            }
        part = replace(self, **{"points": self.points[members], **parts, **changes})
        part = part if part.strata is None else part._without_lone_stratum()
        if self.has_whole_loads or not part.has_whole_loads:
            return part
        # Solvers count whole loads in integers, and would cut a minimum of 2.5 down to 2.
        return part.with_limits(
            lower=np.ceil(part.limits.lower),
            upper=np.floor(part.limits.upper),
            least=np.ceil(part.limits.least),
            most=np.floor(part.limits.most),
        )

    def _without_lone_stratum(self) -> "Instance":
        """Return the instance without strata if it has only one, as plain places are quicker."""
        assert self.strata is not None
        found = self.strata
        if isinstance(self.locations, StratifiedPlaces):
            found = np.append(found, self.locations.strata)
        if (found != found[:1]).any():
            return self
        points, locations = unstratified(self.points), unstratified(self.locations)
        return replace(self, points=points, locations=locations, strata=None)

    def with_limits(self, **changes: Any) -> "Instance":
        """Return the instance with these fields of its `Limits` replaced."""
        return replace(self, limits=self.limits._replace(**changes))

    def minimums_only(self) -> "Instance":
        """Return the relaxation that has only lower limits, with those that shares imply."""
        if self.is_monotone:
            return self
        free = Limits.none(len(self.locations), self.width)
        kept: dict[str, Any] = {
            "lower": np.where(self.usable, self.limits.lower, np.inf),
            "least": self.color_needs,
            "variety": self.limits.variety,
        }
        return replace(self, limits=free._replace(**kept))

    def at_least(self, amount: Any) -> Any:
        """Return a user's lower limit as the solvers compare it: rounded up, or widened."""
        return np.ceil(amount) if self.has_whole_loads else amount * (1 - WEIGHT_TOLERANCE)

    def at_most(self, amount: Any) -> Any:
        """Return a user's upper limit as the solvers compare it; inf if it cannot bind."""
        limit = np.floor(amount) if self.has_whole_loads else amount * (1 + WEIGHT_TOLERANCE)
        return limit if np.min(limit) < self.total else np.full(np.shape(limit), math.inf)

    @cached_property
    def _lightest(self) -> float:
        return float(self.weights.min())
