"""Shrinks the problem at one threshold without changing the answer."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import merge_rows
from distpriv.bounds.validity import valid_mask
from distpriv.exact.contiguity import reach_through_members
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.rules.instance import Instance

# With whole weights up to this, missing a limit by 1 is missing it by a thousandth of a mean weight
# at least, which the solver's tolerances cannot hide.
HEAVIEST_COARSE = 1_000
# Rows that one matrix product compares with the rest, which bounds the size of its result.
ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Reduced:
    """The locations worth opening, and groups of points that they cannot tell apart."""

    locations: Ints
    room: Floats  # the largest valid total at each of them
    groups: Ints  # of each point
    firsts: Ints  # a point of each group
    reach: Bools  # groups by locations

    @cached_property
    def sizes(self) -> Ints:
        """The number of points in each group."""
        return np.bincount(self.groups)


def reduce(instance: Instance, tau: float, allowed: Bools | None = None) -> Reduced:
    """Drop the locations that are invalid or dominated, and merge the points that are alike.

    For an objective with costs, `allowed` says which pairs of a point and a location may be used.
    Nothing is then dominated or merged, as the costs differ.
    """
    table = instance.points.distances(instance.locations)
    reach = (table <= tau) & np.isfinite(table)
    if allowed is not None:
        reach &= allowed
    if instance.holds_centers:
        reach = reach_through_members(instance, reach)
    valid = valid_mask(instance, tau, np.arange(len(instance.locations))) & reach.any(axis=0)
    locations = np.flatnonzero(valid)
    may_simplify = allowed is None and not instance.connected
    if may_simplify and _larger_balls_dominate(instance):
        kept = maximal_rows(reach[:, locations].T) | np.isin(locations, instance.fixed)
        locations = locations[kept]
    reach = reach[:, locations]
    room = np.minimum(_usable_load_in_reach(instance, reach), instance.room[locations])
    kinds = np.unique(instance.weights, return_inverse=True)[1] * instance.width + instance.colors
    if instance.strata is not None:
        kinds = kinds * instance.n + instance.strata
    keys = kinds if is_coarse(instance) and may_simplify else np.arange(instance.n)
    groups, firsts = merge_rows(csr_array(reach), keys)
    return Reduced(locations, room, groups, firsts, reach[firsts])


def _larger_balls_dominate(instance: Instance) -> bool:
    """Whether a location can take over the cluster of any other whose ball lies within its own."""
    limits = instance.limits
    # Two clusters can be united, unless that overfills a centre or adds up their rounding slack.
    can_unite = instance.is_monotone or (limits.step > 1 and not instance.has_room_limits)
    are_alike = np.isinf(limits.most).all() and limits.lower.min() == limits.lower.max()
    must_stay_apart = instance.may_have_too_few or instance.has_shared_sites
    return bool(can_unite and are_alike and not must_stay_apart)


def _usable_load_in_reach(instance: Instance, reach: Bools) -> Floats:
    """Return the weight that each location reaches; with exact shares, that in whole fairlets."""
    limits = instance.limits
    loads = reach.T @ (np.eye(instance.width)[instance.colors] * instance.weights[:, None])
    if limits.step == 1:
        return np.asarray(loads.sum(axis=1))
    fairlet = np.rint(limits.low * limits.step)
    return np.asarray((loads[:, fairlet > 0] // fairlet[fairlet > 0]).min(axis=1) * limits.step)


def is_coarse(instance: Instance) -> bool:
    """Whether a load that misses a limit misses it by far more than a solver's tolerance.

    If not, points are never merged, so that a near miss can be excluded point by point.
    """
    return instance.has_whole_loads and bool(instance.weights.max() <= HEAVIEST_COARSE)


def maximal_rows(sets: Bools) -> Bools:
    """Return which rows, read as sets, lie within no other. Of equal rows the first counts."""
    ones = sets.astype(np.float32)  # exact below 2**24, and multiplied far faster than integers
    sizes, kept = sets.sum(axis=1), np.zeros(len(sets), bool)
    order = np.argsort(-sizes, kind="stable")
    # Largest first, each block is compared with the rows kept so far and with its own earlier rows.
    for block in np.array_split(order, len(order) // ROWS_AT_ONCE + 1):
        rivals = np.append(np.flatnonzero(kept), block)
        inside = ones[block] @ ones[rivals].T == sizes[block, None]
        kept[block] = ~np.tril(inside, len(rivals) - len(block) - 1).any(axis=1)
    return kept
