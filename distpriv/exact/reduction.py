"""Shrinks the problem at one threshold without changing the answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from distpriv.feasibility.rules import colors_of, largest_sizes, least_counts, size_step
from distpriv.flow.merge import merge_rows
from distpriv.instance import Instance
from distpriv.model.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Reduced:
    """The locations worth opening, and groups of points that they cannot tell apart."""

    locations: Ints
    room: Ints  # the largest valid cluster at each of them
    groups: Ints  # of each point
    colors: Ints  # of each group
    reach: Bools  # groups by locations

    @cached_property
    def weights(self) -> Ints:
        return np.bincount(self.groups)


def reduce(instance: Instance, tau: float) -> Reduced:
    """Keep the valid centres that no other dominates, and merge the points."""
    table, colors = instance.points.distances(instance.locations), colors_of(instance)
    reach = (table <= tau) & np.isfinite(table)
    room = _room(instance, reach)
    locations = np.flatnonzero(room >= instance.smallest_cluster)
    # Two clusters can be united, unless that overfills a centre or adds up their rounding slack.
    if instance.capacity is None and instance.fair_tolerance is None:
        locations = locations[maximal_rows(reach[:, locations].T)]
    reach = reach[:, locations]
    groups, firsts = merge_rows(csr_array(reach), colors)
    return Reduced(locations, room[locations], groups, colors[firsts], reach[firsts])


def maximal_rows(sets: Bools) -> Bools:
    """Which rows lie within no other. Of equal rows the first counts."""
    ones = sets.astype(np.float32)  # exact below 2**24, and multiplied far faster than integers
    sizes, kept = sets.sum(axis=1), np.zeros(len(sets), bool)
    order = np.argsort(-sizes, kind="stable")
    for block in np.array_split(order, len(order) // 256 + 1):
        rivals = np.append(np.flatnonzero(kept), block)
        inside = ones[block] @ ones[rivals].T == sizes[block, None]
        kept[block] = ~np.tril(inside, len(rivals) - len(block) - 1).any(axis=1)
    return kept


def _room(instance: Instance, reach: Bools) -> Ints:
    """The most points that each location can serve; 0 if its ball lacks some colour."""
    colors, codes = colors_of(instance), range(len(instance.color_counts))
    counts = np.column_stack([reach[colors == code].sum(axis=0) for code in codes])
    sizes = counts.sum(axis=1)
    if instance.fair:
        sizes = (counts // instance.fairlet).min(axis=1) * size_step(instance)
    enough = (counts >= least_counts(instance)).all(axis=1)
    return np.where(enough, np.minimum(sizes, largest_sizes(instance)), 0)
