"""Clusters whole fair subsets in place of points, which keeps every cluster fair.

On representatives of subsets of radius βτ, a base gives α + β without a minimum. Let δ = 0 if a
subset has a single point of some colour, and δ = β otherwise. A subset with a point within 2τ of a
representative has its own within (2 + δ)τ, so arcs of that length keep the loop's cut argument
true, for α + 2 + δ + β. With capacities, a flow lets each subset follow one of its points, within
(1 + δ)τ, so the supplier LP gives α(1 + δ) + β. The fair LP's clusters, cut up, have β = 5, or 6
for suppliers.
"""

from dataclasses import replace

import numpy as np

from distpriv.backends.grouping import members_by_group
from distpriv.model.arrays import Ints
from distpriv.paper.base.fair_lp import fair_groups
from distpriv.paper.base.fair_partition import FairSubsets
from distpriv.paper.base.task import Task
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering


def contract(terms: Terms, subsets: FairSubsets, tau: float) -> Task:
    """Return the task of the subsets' representatives, with sizes counted in subsets."""
    capacity, min_size = sizes_in_subsets(terms)
    task = Task.of(terms, tau)
    return task.restrict(subsets.representatives, min_size=min_size, capacity=capacity)


def sizes_in_subsets(terms: Terms) -> tuple[Ints | None, int]:
    """Return the capacities and the minimum size, counted in fair subsets."""
    size = int(terms.fairlet.sum())
    capacity = None if terms.capacity is None else terms.capacity // size
    return capacity, terms.min_size // size


def expand(terms: Terms, subsets: FairSubsets, found: Clustering) -> Clustering:
    """Return the clustering of all points in which each subset follows its representative."""
    return Clustering.of(terms.points, terms.locations, found.centers, found.labels[subsets.labels])


def displacement(terms: Terms, subsets: FairSubsets) -> float:
    """Return how much contracting can add to the radius of a fair clustering.

    Nothing if the representatives are all the points of one colour, as the clustering restricted
    to that colour keeps its sizes. Otherwise each subset can follow one of its own points.
    """
    rarest = np.flatnonzero(terms.colors == terms.fairlet.argmin())
    return 0.0 if np.array_equal(rarest, subsets.representatives) else subsets.radius


def lp_partition_factor(terms: Terms) -> int:
    """Return β, the radius of `lp_partition`'s subsets as a multiple of τ."""
    return 5 if terms.is_center else 6


def lp_partition(terms: Terms, tau: float) -> FairSubsets | None:
    """Return fair subsets cut from the groups of the fair LP, or None if that refutes τ."""
    colors, fairlet = terms.colors, terms.fairlet
    groups = fair_groups(replace(Task.of(terms, tau), capacity=None), colors, fairlet)
    if groups is None:
        return None
    monarchs, group_labels = groups
    labels = np.empty(terms.n, np.int64)
    for members, share in zip(members_by_group(colors, len(fairlet)), fairlet, strict=True):
        by_group = members[np.argsort(group_labels[members], kind="stable")]
        labels[by_group] = np.arange(len(members)) // share
    representatives = np.repeat(monarchs, np.bincount(group_labels) // fairlet.sum())
    radius = terms.points.paired(terms.points[monarchs], group_labels).max()
    return FairSubsets(labels, representatives, float(radius), lp_partition_factor(terms))
