"""The summary as points of weight 1, for limits that bind from above and for many clusters.

Rows of unequal mass make such limits a packing problem, which the rows that they stand for are
not. Units are assigned by flow.
"""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.grouping import largest_by_group
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.limits import Limits
from distpriv.space.nets import net
from distpriv.space.ordering import even_sample, tree_order

# A sample by mass misses thin regions, so this share of the units goes to rows that lie far apart.
REMOTE_SHARE = 0.01
# Or so many for each cluster, up to this share, if that is more.
REMOTE_PER_CLUSTER, MOST_REMOTE_SHARE = 4, 0.05
# A rare colour would be lost in the rounding. If clusters need it, it gets so many units for each
# of them, but all such colours together only this share of the units more than they weigh.
FEWEST_UNITS, RARE_SHARE = 10, 0.1
# A region of more units than this has about its true weight among them.
THIN_UNITS = 3
# Remote rows can use up a net, which is then laid again without them, so many times at most.
NETS = 5
# A region may lack so many of its units by chance, which must not cost it its cluster.
NOISE = 2
# Keeps a product that should be whole from being rounded down to one unit fewer.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Units:
    """An `instance` of points of weight 1 that stands in for `whole`.

    Unit i lies at row `members[i]` of `whole`, all of whose rows remain locations.
    """

    whole: Instance
    members: Ints
    instance: Instance

    @classmethod
    def of(cls, whole: Instance, weights: Floats, count: int, seed: int) -> "Units | None":
        """Return about `count` units, or None if none are needed. `weights` are the rows' own."""
        if not are_needed(whole):
            return None
        remote, masses = _thin_regions(whole, _remote_count(whole, count), whole.total / count)
        rate, upper = count / masses.sum(), float(whole.limits.upper[0])
        # Rounding a capacity up would give the units room that the rows do not have.
        room = max(np.floor(rate * upper), 1.0)
        rate = room / upper if room < np.inf else rate
        count = max(int(rate * masses.sum() + ROUNDING), 1)
        spare = max(whole.outliers - (whole.weights - masses).sum(), 0.0)
        order = tree_order(whole.points)
        order = order[np.argsort(whole.colors[order], kind="stable")]
        masses = masses * _emphasis(whole, weights, masses, rate)[whole.colors]
        members = even_sample(order, masses, count, np.random.default_rng(seed))
        # Each remote row takes the place of a unit of its colour.
        for color in np.unique(whole.colors[remote]):
            places = np.flatnonzero(whole.colors[members] == color)
            rows = remote[whole.colors[remote] == color][: len(places) // 2]
            members[places[np.arange(len(rows)) * len(places) // max(len(rows), 1)]] = rows
        costs, counts = whole.opening_costs, np.bincount(whole.colors[members], None, whole.width)
        instance = whole.restrict(
            members,
            weights=np.ones(count),
            limits=_limits(whole, rate, room, counts),
            outliers=max(np.floor(spare * rate), count - whole.max_clusters * room),
            max_clusters=min(whole.max_clusters, count),
            opening_costs=None if costs is None else costs * rate,
        )
        return cls(whole, members, instance)

    def spread(self, found: Clustering) -> Clustering:
        """Return a guide for all rows: each has the label of most of its units, or its nearest
        centre.
        """
        whole, centers = self.whole, found.centers
        labels, distances = whole.points.nearest(whole.locations[centers])
        if whole.outliers:
            labels[distances > found.radius] = -1
        n_labels = len(centers) + 1
        pairs, votes = np.unique(self.members * n_labels + found.labels + 1, return_counts=True)
        rows = pairs // n_labels
        winners = largest_by_group(votes.astype(np.float64), rows, whole.n)[0][rows]
        labels[rows] = pairs[winners] % n_labels - 1
        labels[centers] = np.arange(len(centers))
        return Clustering(centers, labels, found.radius)


def are_needed(whole: Instance) -> bool:
    """Return whether the summary must be searched as units.

    That is so for limits that bind from above. Also, filling the minimums of many clusters with
    unequal masses takes far longer than a flow.
    """
    if not whole.total:
        return False
    is_many = not whole.free_k and whole.max_clusters >= TUNING.many_clusters
    return not whole.is_monotone or (is_many and whole.smallest_size > 1)


def _remote_count(whole: Instance, count: int) -> int:
    """Return how many of `count` units go to rows that lie far apart."""
    wanted = 0 if whole.free_k else REMOTE_PER_CLUSTER * whole.max_clusters
    return int(np.clip(wanted, REMOTE_SHARE * count, MOST_REMOTE_SHARE * count)) + 1


def _emphasis(whole: Instance, weights: Floats, masses: Floats, rate: float) -> Floats:
    """By colour, how many times its share of the units it gets."""
    due = rate * np.bincount(whole.colors, masses, whole.width)
    rows = np.bincount(whole.colors, weights > 0, whole.width)
    is_needed = ((whole.limits.least > 0) | (whole.limits.variety > 0)) & (due > 0)
    more = np.maximum(np.minimum(rows, FEWEST_UNITS * whole.max_clusters) - due, 0) * is_needed
    more *= min(RARE_SHARE * due.sum() / (more.sum() or 1.0), 1.0)
    return np.asarray(1 + more / np.where(due > 0, due, 1.0))


def _limits(whole: Instance, rate: float, room: float, counts: Ints) -> Limits:
    """Return the limits for the units, in which a colour's follow its own number of units."""
    true, k = whole.limits, whole.max_clusters
    rates = counts / np.where(whole.totals > 0, whole.totals, np.inf)
    shares = rates * whole.total / counts.sum()
    limits = true.scaled(rate)
    return limits._replace(
        lower=np.minimum(np.maximum(limits.lower - NOISE, 0), min(counts.sum() // k, room)),
        upper=np.full(len(true.upper), room),
        least=np.maximum(np.floor(true.least * rates), (true.least > 0) & (counts >= k)),
        low=true.low * shares,
        high=np.where(true.high < 1, np.minimum(true.high * shares, 1.0), 1.0),
        variety=true.variety,
    )


def _thin_regions(whole: Instance, count: int, unit: float) -> tuple[Ints, Floats]:
    """Rows far apart, and the masses without those that are best left out.

    As units, a few remote rows would take far more of the outliers' allowance than they weigh. So
    they are given up beforehand, the farthest from any crowd first.
    """
    masses, rows = whole.weights.copy(), np.arange(whole.n)
    for _ in range(NETS):
        points = whole.points if len(rows) == whole.n else whole.points[rows]
        cells, spare = net(points, count), whole.outliers - (whole.weights - masses).sum()
        loads = np.bincount(cells.labels, masses[rows], len(cells.heads))
        is_thin, heads = loads <= min(spare, THIN_UNITS * unit), rows[cells.heads]
        if not whole.outliers or is_thin.all():
            break
        thin, crowds = np.flatnonzero(is_thin), whole.points[heads[~is_thin]]
        gaps = whole.points[heads[thin]].nearest(crowds)[1]
        thin = thin[np.argsort(-gaps, kind="stable")]
        dropped = thin[np.cumsum(loads[thin]) <= spare]
        is_dropped, heads = np.isin(cells.labels, dropped), np.delete(heads, dropped)
        masses[rows[is_dropped]], rows = 0.0, rows[~is_dropped]
        if not len(dropped) or len(dropped) < len(thin):
            break
    return heads, masses
