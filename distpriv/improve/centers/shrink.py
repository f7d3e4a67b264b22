"""Attempts to bring a clustering down to a target radius, or to fewer clusters."""

import math
from dataclasses import replace

import numpy as np

from distpriv.improve.centers.recenter import alternate
from distpriv.improve.centers.search import search_centers
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance


def shrink(
    instance: Instance, best: Clustering, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """A clustering of smaller radius than `best`, with luck at most `tau`; or None."""
    if len(best.centers) <= TUNING.whole:
        return _narrower(instance, best, tau, effort, rng)
    start, lighter = best, _lighter(effort)
    regions = effort.pick(1, 3, 10) * (1 + len(best.centers) // TUNING.region)
    for _ in range(min(regions, int(effort.pick(*TUNING.splicing_work) / instance.n) + 1)):
        if best.radius <= tau or effort.expired():
            break
        widest = best.labels[instance.distances_to_centers(best.centers, best.labels).argmax()]
        region = _Region(instance, best, widest, tau)
        if (found := _narrower(region.instance, region.start, tau, lighter, rng)) is None:
            break
        best = region.spliced(found)
    return best if best.radius < start.radius else None


def thin_out(
    instance: Instance, best: Clustering, fewest: int, effort: Effort, rng: np.random.Generator
) -> Clustering:
    """Close centres, down to `fewest` at most, for as long as the rest can keep `max_radius`."""
    tau, failures = instance.max_radius, 0
    while len(best.centers) > TUNING.whole and not effort.expired():
        if failures >= effort.pick(1, 2, 6) * len(best.centers) // TUNING.region:
            return best
        region = _Region(instance, best, int(rng.integers(len(best.centers))), tau)
        thinned = thin_out(region.instance, region.start, 1, _lighter(effort), rng)
        failures += len(thinned.centers) == len(region.start.centers)
        best = region.spliced(thinned)
    fewest, closed = max(fewest, len(instance.fixed), 1), len(best.centers) // 8
    while len(best.centers) > fewest and not effort.expired():
        closed = min(max(closed, 1), len(best.centers) - fewest)
        fewer = replace(instance, max_clusters=len(best.centers) - closed, free_k=False)
        found = search_centers(fewer, best.centers, tau, math.nextafter(tau, math.inf), effort, rng)
        if found is not None and found.radius <= tau:
            best = found
        elif not (closed := closed // 2):
            break
    return best


def _narrower(
    instance: Instance, best: Clustering, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    leeway = TUNING.leeway if instance.is_flow else TUNING.narrow_leeway
    found = search_centers(instance, best.centers, tau, leeway * best.radius, effort, rng)
    found = found and alternate(instance, found, effort, is_assigned=instance.is_flow)
    return found if found is not None and found.radius < best.radius else None


def _lighter(effort: Effort) -> Effort:
    return replace(effort, level=effort.pick("low", "low", "normal"))


class _Region:
    """The clusters around one, as an instance of their own that may use all that is spare."""

    def __init__(self, whole: Instance, best: Clustering, middle: int, tau: float) -> None:
        self.whole, self.best = whole, best
        centers = whole.locations[best.centers]
        near = centers[np.array([middle])].neighbors(centers, min(TUNING.region, len(centers)))[0][
            0
        ]
        region = distinct(near, [middle])
        self.members = np.flatnonzero(np.isin(best.labels, region))
        # In a table of points by locations, a centre need not even be near itself.
        reached = centers[region].within(whole.locations, best.radius + tau).indices
        others = np.delete(best.centers, region)
        self.sites = without(np.append(reached, best.centers[region]), others)
        spare = whole.max_clusters - len(best.centers)
        self.instance = whole.restrict(
            self.members,
            self.sites,
            max_clusters=min(len(region) + spare, len(self.members), len(self.sites)),
            outliers=max(whole.outliers - whole.weights[best.labels < 0].sum(), 0.0),
        )
        self.start = self.instance.clustering(
            np.searchsorted(self.sites, best.centers[region]),
            np.searchsorted(region, best.labels[self.members]),
        )

    def spliced(self, found: Clustering) -> Clustering:
        labels, centers = self.best.labels.copy(), self.best.centers
        labels[self.members] = np.where(found.labels < 0, -1, len(centers) + found.labels)
        return self.whole.clustering(np.append(centers, self.sites[found.centers]), labels)
