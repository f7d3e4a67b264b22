"""Brings a clustering down to fewer clusters, within `max_radius`."""

import math
from dataclasses import replace

import numpy as np

from distpriv.improve.centers.search import search_centers
from distpriv.improve.regions import BLOCK_CLUSTERS, cut_regions, neighborhoods, splice
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance

# Closing a centre shifts its neighbours for some rings around, so a region needs about this many.
REGION_CLUSTERS = 100


def thin_out(
    instance: Instance, best: Clustering, fewest: int, effort: Effort, rng: np.random.Generator
) -> Clustering:
    """Close centres, down to `fewest` at most, for as long as the rest can keep `max_radius`."""
    tau, failures = instance.max_radius, 0
    while len(best.centers) > BLOCK_CLUSTERS and not effort.expired():
        if failures >= effort.pick(1, 2, 6) * len(best.centers) // REGION_CLUSTERS:
            return best
        seed = rng.integers(len(best.centers), size=1)
        groups = neighborhoods(instance, best.centers, seed, REGION_CLUSTERS)
        [region] = cut_regions(instance, best, groups)
        thinned = thin_out(region.instance_in(instance), region.start, 1, _lighter(effort), rng)
        failures += len(thinned.centers) == len(region.start.centers)
        best = splice(instance, best, [(region, thinned)])
    fewest, closed = (
        max(fewest, len(instance.fixed), instance.min_clusters, 1),
        len(best.centers) // 8,
    )
    while len(best.centers) > fewest and not effort.expired():
        closed = min(max(closed, 1), len(best.centers) - fewest)
        fewer = replace(instance, max_clusters=len(best.centers) - closed, free_k=False)
        found = search_centers(fewer, best.centers, tau, math.nextafter(tau, math.inf), effort, rng)
        if found is not None and found.radius <= tau:
            best = found
        elif not (closed := closed // 2):
            break
    return best


def _lighter(effort: Effort) -> Effort:
    return replace(effort, level=effort.pick("low", "low", "normal"))
