"""Clusters whole fair subsets in place of points, which keeps every cluster fair."""

from dataclasses import replace

import numpy as np

from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Ints
from distpriv.paper.base.fair_lp import fair_groups
from distpriv.paper.base.fair_partition import FairSubsets
from distpriv.paper.base.monarchs import members_by_group
from distpriv.paper.base.task import Task


def contract(instance: Instance, subsets: FairSubsets, tau: float) -> Task:
    """The task of the representatives, with sizes counted in subsets."""
    capacity, min_size = sizes_in_subsets(instance)
    task = Task.of(instance, tau)
    return task.restrict(subsets.representatives, min_size=min_size, capacity=capacity)


def sizes_in_subsets(instance: Instance) -> tuple[Ints | None, int]:
    size = int(instance.fairlet.sum())
    capacity = None if instance.capacity is None else instance.capacity // size
    return capacity, instance.smallest_cluster // size


def expand(instance: Instance, subsets: FairSubsets, found: Clustering) -> Clustering:
    """Send each subset where its representative went."""
    return instance.clustering(found.centers, found.labels[subsets.labels])


def displacement(instance: Instance, subsets: FairSubsets) -> float:
    """How much contracting can add to the radius of a fair clustering.

    Nothing if the representatives are all the points of one colour, as the clustering restricted
    to that colour keeps its sizes. Otherwise each subset can follow one of its own points.
    """
    assert instance.colors is not None
    rarest = np.flatnonzero(instance.colors == instance.fairlet.argmin())
    return 0.0 if np.array_equal(rarest, subsets.representatives) else subsets.radius


def lp_partition_factor(instance: Instance) -> int:
    return 5 if instance.is_center else 6


def lp_partition(instance: Instance, tau: float) -> FairSubsets | None:
    """Subsets within `lp_partition_factor` times τ, cut from the groups of the fair LP."""
    assert instance.colors is not None
    colors, fairlet = instance.colors, instance.fairlet
    groups = fair_groups(replace(Task.of(instance, tau), capacity=None), colors, fairlet)
    if groups is None:
        return None
    monarchs, group_labels = groups
    labels = np.empty(instance.n, np.int64)
    for members, share in zip(members_by_group(colors, len(fairlet)), fairlet, strict=True):
        by_group = members[np.argsort(group_labels[members], kind="stable")]
        labels[by_group] = np.arange(len(members)) // share
    representatives = np.repeat(monarchs, np.bincount(group_labels) // fairlet.sum())
    radius = instance.points.paired(instance.points[monarchs], group_labels).max()
    return FairSubsets(labels, representatives, float(radius), lp_partition_factor(instance))
