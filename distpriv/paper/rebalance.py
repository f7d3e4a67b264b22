"""Solves the paper's network (§3) without listing more of its arcs than the answer needs."""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.network import Network, Quotas
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.paper.base.assignment import MOST_ARCS
from distpriv.paper.base.task import Undecided
from distpriv.space import Places

# Each time that a cluster is stuck, it gets arcs from this many times as many of its nearest
# points, so that a few flows suffice.
GROWTH = 4
# A shortage that has spread for this many flows gets the whole network.
PARTIAL_FLOWS = 10


@dataclass(frozen=True, eq=False)
class Shortage:
    """The stuck clusters, the paper's V′, and at most how many points can end up in them."""

    stuck: Bools
    movers_in_reach: int


def rebalance(
    movers: Places, labels: Ints, centers: Places, reaches: Floats, quotas: Quotas
) -> Ints | Shortage:
    """Return labels that meet the quotas, or the shortage that prevents them.

    A point may move to a centre that it is within `reaches` of. Only stuck clusters get arcs, from
    their nearest points first. A shortage is reported once all stuck clusters have all their arcs;
    the missing ones cannot cross that cut, so it is a minimum cut of the whole network.
    """
    lower = int(np.max(quotas.lower))
    short = np.flatnonzero(np.bincount(labels + 1, minlength=len(centers) + 1)[1:] < lower)
    if len(short) and (starved := _shortage_without_flow(movers, centers, reaches, short, lower)):
        return starved
    listed = np.full(len(centers), -1.0)  # each cluster has the arcs up to this length
    for flows in count():
        options = arcs_within(movers, centers, listed)
        result = Network(labels, options, quotas).solve()
        if result.labels is not None:
            return result.labels
        growing = np.flatnonzero(result.stuck & (listed < reaches))
        if len(growing) == 0:
            break
        if flows == PARTIAL_FLOWS:
            listed = reaches.copy()
        else:
            distances = centers[growing].kth_distance(movers, 2 * lower * GROWTH**flows)
            listed[growing] = np.minimum(distances, reaches[growing])
    in_reach = np.append(result.stuck, False)[labels] | (options @ result.stuck)
    return Shortage(result.stuck, int(in_reach.sum()))


def _shortage_without_flow(
    movers: Places, centers: Places, reaches: Floats, short: Ints, lower: int
) -> Shortage | None:
    """Return the shortage of the `short` clusters that reach too few points at all, if any."""
    counts = centers[short].count_within(movers, reaches[short], limit=lower)
    stuck = np.zeros(len(centers), bool)
    stuck[short] = counts < lower
    return Shortage(stuck, int(counts[counts < lower].sum())) if stuck.any() else None


def arcs_within(movers: Places, centers: Places, reaches: Floats) -> csr_array:
    """Return the table of which points are within each cluster's reach. None is, below 0."""
    active = np.flatnonzero(reaches >= 0)
    if len(active) == 0:
        return csr_array((len(movers), len(centers)), dtype=bool)
    places, radii = centers[active], reaches[active]
    if (
        len(active) * len(movers) > MOST_ARCS
        and places.count_within(movers, radii).sum() > MOST_ARCS
    ):
        raise Undecided("the network is too large")
    arcs = places.within(movers, radii).T.tocsr()
    clusters = active.astype(arcs.indices.dtype)[arcs.indices]
    return csr_array((arcs.data, clusters, arcs.indptr), (len(movers), len(centers)))
