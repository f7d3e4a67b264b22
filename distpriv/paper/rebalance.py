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

# Each time that a cluster is stuck, it gets arcs from this many times as many of its nearest units.
GROWTH = 4
# A shortage that has spread for this many flows gets the whole network.
PARTIAL_FLOWS = 10


@dataclass(frozen=True, eq=False)
class Shortage:
    """The clusters of the paper's V′, and at most how many units can end up in them."""

    stuck: Bools
    units_in_reach: int


def rebalance(
    units: Places, labels: Ints, centers: Places, reaches: Floats, quotas: Quotas
) -> Ints | Shortage:
    """Meet the quotas by moving units to centres that they are within `reaches` of.

    Only stuck clusters get arcs, from their nearest units first. A shortage is reported once all
    stuck clusters have all their arcs; the missing ones cannot cross that cut, so it is a minimum
    cut of the whole network.
    """
    lower = int(np.max(quotas.lower))
    short = np.flatnonzero(np.bincount(labels + 1, minlength=len(centers) + 1)[1:] < lower)
    if len(short) and (starved := _starved(units, centers, reaches, short, lower)):
        return starved
    listed = np.full(len(centers), -1.0)  # each cluster has the arcs up to this length
    for flows in count():
        options = arcs_within(units, centers, listed)
        result = Network(labels, options, quotas).solve()
        if result.labels is not None:
            return result.labels
        growing = np.flatnonzero(result.stuck & (listed < reaches))
        if len(growing) == 0:
            break
        if flows == PARTIAL_FLOWS:
            listed = reaches.copy()
        else:
            distances = centers[growing].kth_distance(units, 2 * lower * GROWTH**flows)
            listed[growing] = np.minimum(distances, reaches[growing])
    in_reach = np.append(result.stuck, False)[labels] | (options @ result.stuck)
    return Shortage(result.stuck, int(in_reach.sum()))


def _starved(
    units: Places, centers: Places, reaches: Floats, short: Ints, lower: int
) -> Shortage | None:
    """Clusters with too few units in reach even without rivals are a cut that needs no flow."""
    counts = centers[short].count_within(units, reaches[short], limit=lower)
    stuck = np.zeros(len(centers), bool)
    stuck[short] = counts < lower
    return Shortage(stuck, int(counts[counts < lower].sum())) if stuck.any() else None


def arcs_within(units: Places, centers: Places, reaches: Floats) -> csr_array:
    """Units by clusters: whether the unit is within the cluster's reach, unless that is < 0."""
    active = np.flatnonzero(reaches >= 0)
    if len(active) == 0:
        return csr_array((len(units), len(centers)), dtype=bool)
    places, radii = centers[active], reaches[active]
    if len(active) * len(units) > MOST_ARCS and places.count_within(units, radii).sum() > MOST_ARCS:
        raise Undecided("the network is too large")
    arcs = places.within(units, radii).T.tocsr()
    clusters = active.astype(arcs.indices.dtype)[arcs.indices]
    return csr_array((arcs.data, clusters, arcs.indptr), (len(units), len(centers)))
