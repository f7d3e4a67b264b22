"""Rows of the summary whose clusters are settled before the flow."""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.assign.network import Network, Quotas
from distpriv.model.arrays import Ints
from distpriv.model.errors import NotFound
from distpriv.summary.census import Census
from distpriv.summary.draft import Draft
from distpriv.summary.offer import Pins
from distpriv.summary.quotas import sums_before

# A colour that a cluster lacks is sought within a radius that grows by this factor.
GROWTH = 1.1


def pins_of(draft: Draft, census: Census, heavy: float) -> Pins:
    """They give each cluster a member and its distinct colours, whatever the flow does.

    Rows of the weight `heavy` or more are too coarse to be dealt.
    """
    instance, rows, labels = draft.instance, draft.rows, _varied(draft, census)
    distances = instance.distances_to_centers(draft.clustering.centers, labels)
    order = np.lexsort((distances, rows.weights == 0, labels))[np.count_nonzero(labels < 0) :]
    slots = labels[order] * census.width + instance.colors[order]
    nearest = order[np.sort(np.unique(slots, return_index=True)[1])]
    ranks = sums_before(labels[nearest], np.ones(len(nearest)))
    pinned = np.zeros(len(labels), bool)
    pinned[nearest[ranks < max(census.limits.variety, 1)]] = True
    if not census.has_unit_loads:
        pinned |= (rows.weights >= heavy) & (labels >= 0)
    order = np.argsort(rows.numbers[pinned])
    return Pins(rows.numbers[pinned][order], labels[pinned][order])


def _varied(draft: Draft, census: Census) -> Ints:
    """The draft's labels, changed until each cluster has its distinct colours in single rows."""
    instance, centers, variety = draft.instance, draft.clustering.centers, census.limits.variety
    labels, counted = draft.clustering.labels.copy(), np.flatnonzero(draft.rows.weights)
    if not variety:
        return labels
    loads = instance.loads(labels[counted], len(centers), counted)
    if np.count_nonzero(loads, axis=1).min() >= variety:
        return labels
    assigner, n = Assigner(instance.restrict(counted), centers), len(counted)
    none = np.zeros(census.width, np.int64)
    quotas = Quotas(1, None, n, instance.colors[counted], none, None, variety)
    widest = 2 * float(instance.locations[centers[:1]].distances(instance.points).max())
    widest = min(widest, census.max_radius)
    radius = draft.radius or widest / 100
    while True:
        options = assigner.pairs(min(radius, widest)).options
        found = Network(labels[counted], options, quotas, np.zeros(n, bool)).solve().labels
        if found is not None:
            labels[counted] = found
            return labels
        if radius >= widest:
            raise NotFound(
                f"No way was found to give each cluster {variety} colours, and no proof that there "
                'is none. Try effort="high", another seed, or fewer clusters.'
            )
        radius *= GROWTH
