"""One attempt to bring a clustering down to a target radius."""

from dataclasses import replace

import numpy as np

from distpriv.improve.assignment import best_assignment
from distpriv.improve.settle import settle
from distpriv.improve.swap import search_centers
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Ints

# A clustering with more clusters than this is improved one region at a time.
WHOLE = 400
CLUSTERS_PER_REGION = 100
# Centres that are this much worse than the incumbent may still settle to something better.
LEEWAY = 1.05


def shrink(
    instance: Instance, best: Clustering, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """A clustering of smaller radius than `best`, with luck at most `tau`; or None."""
    improve = _whole if len(best.centers) <= WHOLE else _by_regions
    found = improve(instance, best, tau, effort, rng)
    return found if found is not None and found.radius < best.radius else None


def _whole(
    instance: Instance, best: Clustering, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    centers = search_centers(instance, best.centers, tau, effort, rng)
    found = best_assignment(instance, centers, below=LEEWAY * best.radius)
    return None if found is None else settle(instance, found, effort)


def _by_regions(
    instance: Instance, best: Clustering, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering:
    """Solve the clusters around the widest one anew, for as long as that narrows it."""
    for _ in range(effort.pick(1, 3, 10) * (1 + len(best.centers) // CLUSTERS_PER_REGION)):
        if best.radius <= tau or effort.expired():
            break
        widest = best.labels[instance.distances_to_centers(best.centers, best.labels).argmax()]
        centers = instance.locations[best.centers]
        region = centers[np.array([widest])].neighbors(
            centers, min(CLUSTERS_PER_REGION, len(centers))
        )[0][0]
        improved = _solve_region(instance, best, np.union1d(region, [widest]), tau, effort, rng)
        if improved is None:
            break
        best = improved
    return best


def _solve_region(
    instance: Instance,
    best: Clustering,
    region: Ints,
    tau: float,
    effort: Effort,
    rng: np.random.Generator,
) -> Clustering | None:
    members = np.flatnonzero(np.isin(best.labels, region))
    near = instance.locations[best.centers[region]].within(instance.locations, best.radius + tau)
    usable = np.setdiff1d(near.indices, np.delete(best.centers, region)).astype(np.int64)
    spare = instance.max_clusters - len(best.centers)
    part = instance.restrict(
        members,
        locations=instance.locations[usable],
        capacity=None if instance.capacity is None else instance.capacity[usable],
        max_clusters=min(len(region) + spare, len(members) // instance.smallest_cluster),
        outliers=instance.outliers - int(np.count_nonzero(best.labels < 0)),
    )
    start = part.clustering(
        np.searchsorted(usable, best.centers[region]), np.searchsorted(region, best.labels[members])
    )
    found = _whole(
        part, start, tau, replace(effort, level=effort.pick("low", "low", "normal")), rng
    )
    if found is None or found.radius >= start.radius:
        return None
    labels = best.labels.copy()
    labels[members] = np.where(found.labels < 0, -1, len(best.centers) + found.labels)
    return instance.clustering(np.append(best.centers, usable[found.centers]), labels)
