"""The summary as points of weight 1, for limits that bind from above.

Rows of unequal mass make such limits a packing problem, which the rows that they stand for are
not. Units are assigned by flow.
"""

from dataclasses import dataclass

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.nets import net
from distpriv.space.ordering import even_sample, tree_order

# A sample by mass misses thin regions, so this share of the units goes to rows that lie far apart.
REMOTE_SHARE = 0.01
# A colour's minimum of fewer units than this would be lost in the rounding.
FEWEST_UNITS = 10
# A region of more units than this has about its true weight among them.
THIN_UNITS = 3


@dataclass(frozen=True, eq=False)
class Units:
    """Unit i lies at row `members[i]` of `whole`, all of whose rows remain locations."""

    whole: Instance
    members: Ints
    instance: Instance

    @classmethod
    def of(cls, whole: Instance, count: int, fewest_clusters: int, seed: int) -> "Units | None":
        """None where units are not needed, or are too coarse for the limits."""
        if whole.is_monotone or whole.limits.variety or not whole.total:
            return None
        remote, masses = _thin_regions(whole, int(REMOTE_SHARE * count) + 1, whole.total / count)
        rate, costs = count / masses.sum(), whole.opening_costs
        spare = max(whole.outliers - (whole.weights - masses).sum(), 0.0)
        limits, outliers = whole.limits.scaled(rate), np.floor(spare * rate)
        if limits.has_shares:  # the shares of the units, which differ by what was given up
            moved = (
                np.bincount(whole.colors, masses, whole.width) / masses.sum()
                - whole.totals / whole.total
            )
            limits = limits._replace(low=(limits.low + moved).clip(0), high=limits.high + moved)
        too_rare = (limits.least < FEWEST_UNITS) & (whole.limits.least > 0)
        too_roomy = (
            fewest_clusters > 1 and (fewest_clusters - 1) * limits.upper[0] >= count - outliers
        )
        if too_rare.any() or too_roomy:
            return None
        order = tree_order(whole.points)
        order = order[np.argsort(whole.colors[order], kind="stable")]
        members = even_sample(order, masses, count, np.random.default_rng(seed))
        for color in range(whole.width):  # each takes the place of a unit of its colour
            places = np.flatnonzero(whole.colors[members] == color)
            rows = remote[whole.colors[remote] == color][: len(places) // 2]
            members[places[np.arange(len(rows)) * len(places) // max(len(rows), 1)]] = rows
        instance = whole.restrict(
            members,
            weights=np.ones(count),
            limits=limits,
            outliers=outliers,
            opening_costs=None if costs is None else costs * rate,
        )
        return cls(whole, members, instance)

    def spread(self, found: Clustering) -> Clustering:
        """Labels for all rows, as a guide: those without a unit take their nearest centre."""
        whole, centers = self.whole, found.centers
        labels, distances = whole.points.nearest(whole.locations[centers])
        if whole.outliers:
            labels[distances > found.radius] = -1
        labels[self.members] = found.labels
        labels[centers] = np.arange(len(centers))
        return Clustering(centers, labels, found.radius)


def _thin_regions(whole: Instance, count: int, unit: float) -> tuple[Ints, Floats]:
    """Rows far apart, and the masses without those that are best left out.

    As units, a few remote rows would take far more of the outliers' allowance than they weigh. So
    they are given up beforehand, the farthest from any crowd first.
    """
    cells = net(whole.points, count)
    masses = np.bincount(cells.labels, whole.weights, len(cells.heads))
    is_thin = masses <= min(whole.outliers, THIN_UNITS * unit)
    if not whole.outliers or is_thin.all():
        return cells.heads, whole.weights
    thin, crowds = np.flatnonzero(is_thin), whole.points[cells.heads[~is_thin]]
    thin = thin[np.argsort(-whole.points[cells.heads[thin]].nearest(crowds)[1], kind="stable")]
    dropped = thin[np.cumsum(masses[thin]) <= whole.outliers]
    kept = np.where(np.isin(cells.labels, dropped), 0.0, whole.weights)
    return np.delete(cells.heads, dropped), kept
