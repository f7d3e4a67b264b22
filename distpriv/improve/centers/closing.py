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


def with_fewer_clusters(
    instance: Instance, best: Clustering, fewest: int, effort: Effort, rng: np.random.Generator
) -> Clustering:
    """Return a clustering with as few centres as can keep `max_radius`, but at least `fewest`.

    Many clusters are reduced one random region at a time. Among few, it closes an eighth of the
    centres, searches for a cover with the rest, and closes half as many after each failure.
    """
    tau, failures = instance.max_radius, 0
    while len(best.centers) > BLOCK_CLUSTERS and not effort.expired():
        if failures >= effort.pick(1, 2, 6) * len(best.centers) // REGION_CLUSTERS:
            return best
        seed = rng.integers(len(best.centers), size=1)
        groups = neighborhoods(instance, best.centers, seed, REGION_CLUSTERS)
        [region] = cut_regions(instance, best, groups)
        reduced = with_fewer_clusters(
            region.instance_in(instance), region.start, 1, _lighter(effort), rng
        )
        failures += len(reduced.centers) == len(region.start.centers)
        best = splice(instance, best, [(region, reduced)])
    fewest = max(fewest, len(instance.fixed), instance.min_clusters, 1)
    n_closing = len(best.centers) // 8
    while len(best.centers) > fewest and not effort.expired():
        n_closing = min(max(n_closing, 1), len(best.centers) - fewest)
        fewer = replace(instance, max_clusters=len(best.centers) - n_closing, free_k=False)
        found = search_centers(fewer, best.centers, tau, math.nextafter(tau, math.inf), effort, rng)
        if found is not None and found.radius <= tau:
            best = found
        elif not (n_closing := n_closing // 2):
            break
    return best


def _lighter(effort: Effort) -> Effort:
    """Return the effort one level down, for one of many regions."""
    return replace(effort, level=effort.pick("low", "low", "normal"))
