"""The valid-centre bound on cells, for when exact counts of huge balls would take too long."""

import numpy as np

from distpriv.bounds.validity import holds_cluster
from distpriv.model.arrays import SLACK
from distpriv.rules.instance import Instance
from distpriv.space.nets import net

# More cells lose less of the bound, but their table of gaps grows with the square.
CELLS = 3_000
# Steps of bisection. They leave a thousandth of the extent, about as fine as cells can tell.
STEPS = 10


def coarse_demand(instance: Instance) -> float:
    """Return a bound that is short of the valid-centre bound by a few cell widths.

    Needs a metric.
    """
    cells = net(instance.points, CELLS)
    sites = cells if instance.is_center else net(instance.locations, CELLS)
    between_heads = instance.points[cells.heads].distances(instance.locations[sites.heads])
    margins = np.add.outer(cells.radii, sites.radii) * (1 + SLACK)
    gaps = np.where(margins < np.inf, between_heads * (1 - SLACK) - np.nan_to_num(margins), 0.0)
    finite = between_heads[np.isfinite(between_heads)]
    low, high = 0.0, float(finite.max(initial=0.0))
    lower = np.full(len(sites.heads), instance.smallest)
    # The head of a cell that spans pieces of a graph says nothing about its other locations.
    # `possible` has the sites known to pass from `low` on, and `unsettled` those still to test.
    possible = np.isinf(sites.radii)
    unsettled = ~possible
    for _ in range(STEPS):
        tau, valid = (low + high) / 2 if low else high / 4, possible.copy()
        reach = (tau + sites.radii[unsettled]) * (1 + SLACK)
        heads = sites.heads[unsettled]
        valid[unsettled] = holds_cluster(instance, heads, reach, lower=lower[unsettled])
        nearest_valid = gaps[:, valid].min(axis=1, initial=np.inf)
        if instance.too_many(nearest_valid[cells.labels] > tau):
            low, possible, unsettled = tau, valid, unsettled & ~valid
        else:
            high, unsettled = tau, unsettled & valid
    return low
