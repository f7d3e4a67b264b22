"""The valid-centre bound on cells, for when exact counts of huge balls would take too long."""

import numpy as np

from distpriv.bounds.validity import holds_cluster
from distpriv.model.arrays import SLACK
from distpriv.rules.instance import Instance
from distpriv.space.nets import net

CELLS = 3_000
STEPS = 10


def coarse_demand(instance: Instance) -> float:
    """At most the valid-centre bound, short by a few cell widths. Needs a metric."""
    cells = net(instance.points, CELLS)
    sites = cells if instance.is_center else net(instance.locations, CELLS)
    between_heads = instance.points[cells.heads].distances(instance.locations[sites.heads])
    gaps = between_heads * (1 - SLACK) - np.add.outer(cells.radii, sites.radii) * (1 + SLACK)
    finite = between_heads[np.isfinite(between_heads)]
    low, high = 0.0, float(finite.max(initial=0.0))
    lower = np.full(len(sites.heads), instance.smallest)
    possible, unsettled = np.zeros(len(sites.heads), bool), np.ones(len(sites.heads), bool)
    for _ in range(STEPS):
        tau, valid = (low + high) / 2 if low else high / 4, possible.copy()
        reach = (tau + sites.radii[unsettled]) * (1 + SLACK)
        valid[unsettled] = holds_cluster(
            instance, sites.heads[unsettled], reach, lower=lower[unsettled]
        )
        if instance.too_many((gaps[:, valid] > tau).all(axis=1)[cells.labels]):
            low, possible, unsettled = tau, valid, unsettled & ~valid
        else:
            high, unsettled = tau, unsettled & valid
    return low
