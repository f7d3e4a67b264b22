"""Halves groups along their longest axis for as long as both halves can be valid.

One half keeps the old centre, which reaches everybody. So a split needs only one free location
with enough members in reach, and whoever is out of its reach stays behind. A group's *parts* are
the smallest valid groups that it could make, and the new group takes the members for half of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import inner, kernel
from distpriv.backends.records import new_records
from distpriv.improve.members.groups import (
    ANYWHERE,
    Groups,
    Restrictions,
    keep_or_undo,
    move_point,
    reaches,
    set_center,
    spare_group,
    squared_distance,
    total_load,
)
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Floats, Ints

# A quotient that should be whole may miss by this much.
ROUNDING = 1e-9
NO_LIMIT = 1 << 62
# The rounds in which a new group takes members: what its colours need, then up to its goal, and
# then whatever it still lacks to be one valid group.
FOR_COLORS, FOR_GOAL, FOR_MINIMUM = range(3)


class ColorSum:
    """What some members have of one colour. Members without weight do not count."""

    load: float
    count: int


class ColorQuota:
    """What a new group should take of one colour, and how many members of it it has."""

    least_load: float
    most_load: float
    least_count: int
    most_count: int
    count: int


@by_reference
class Scratch(NamedTuple):
    """Room for the work on one group, as the parts of a kernel cannot allocate."""

    members: Ints
    keys: Floats  # by member, its position along the principal axis
    axes: Floats  # two vectors of features
    whole: Sequence[ColorSum]  # of all members
    in_reach: Sequence[ColorSum]  # of those that the new location reaches
    quotas: Sequence[ColorQuota]


def split_all(groups: Groups, rules: Restrictions, only_overfull: bool) -> None:
    """Split the groups as far as they go, or only until they keep their capacities."""
    (n, n_axes), n_colors = groups.features.shape, len(rules.limits.least)
    scratch = Scratch(
        members=np.empty(n, np.int64),
        keys=np.empty(n),
        axes=np.empty((2, n_axes)),
        whole=new_records(ColorSum, n_colors),
        in_reach=new_records(ColorSum, n_colors),
        quotas=new_records(ColorQuota, n_colors),
    )
    _split_all(groups, rules, scratch, np.empty(len(groups.sizes), np.int64), only_overfull)


@kernel
def _split_all(
    groups: Groups, rules: Restrictions, scratch: Scratch, pending: Ints, only_overfull: bool
) -> None:
    """Work off a stack of groups, on which both halves of a split group get another turn."""
    n_pending = 0
    for group in range(len(groups.sizes)):
        if groups.sizes[group] > 0:
            pending[n_pending] = group
            n_pending += 1
    while n_pending and groups.counts.n_unused > 1:
        new_group = spare_group(groups)
        if _split(groups, rules, scratch, pending[n_pending - 1], only_overfull):
            pending[n_pending] = new_group
            n_pending += 1
        else:
            n_pending -= 1


@inner
def _split(
    groups: Groups, rules: Restrictions, scratch: Scratch, group: int, only_overfull: bool
) -> bool:
    """Move about half of a group to the spare group. Returns whether that could be done."""
    limits, size, member = rules.limits, groups.sizes[group], groups.first_member[group]
    members = scratch.members[:size]
    for index in range(size):
        members[index], member = member, groups.next_member[member]
    n_parts = _count_parts(rules, members, ANYWHERE, scratch.whole)
    if only_overfull:
        needed = total_load(groups.loads, group) / limits.upper[groups.centers[group]]
        n_parts = min(n_parts, int(np.ceil(min(needed, size))))
    if n_parts < 2:
        return False
    _sort_along_principal_axis(groups, group, members, scratch.keys, scratch.axes)
    start = _middle_location(groups, rules, members, scratch.axes)
    n_locations, tries = len(groups.is_open), TUNING.tested_pairs // size + TUNING.fewest_locations
    for turn in range(n_locations):
        # Locations are numbered in the order of the points, so near ones come first.
        offset = (turn + 1) // 2
        location = (start + offset if turn % 2 else start - offset) % n_locations
        if not _is_available(groups, rules, location):
            continue
        filled = _fill_new_group(groups, rules, scratch, members, n_parts, location)
        if keep_or_undo(groups, rules, filled):
            return True
        if filled:  # if a location in reach of enough members fails, the next will hardly do better
            tries -= tries // 2
        tries -= 1
        if tries <= 0:
            break
    return False


@inner
def _is_available(groups: Groups, rules: Restrictions, location: int) -> bool:
    """Whether a location is free, and its limits admit some total."""
    is_usable = rules.limits.lower[location] <= rules.limits.upper[location]
    return bool(is_usable and not groups.is_open[location])


@inner
def _useful_weight(rules: Restrictions, point: int) -> float:
    """A point's weight, as far as it helps one group to its minimum."""
    smallest = rules.limits.lower[ANYWHERE]
    return float(min(rules.weights[point], smallest) if smallest else rules.weights[point])


@inner
def _sum_of_loads(sums: Sequence[ColorSum]) -> float:
    total = 0.0
    for color in range(len(sums)):
        total += sums[color].load
    return total


@inner
def _count_parts(
    rules: Restrictions, members: Ints, location: int, sums: Sequence[ColorSum]
) -> int:
    """How many valid groups the members in reach could make at most. Leaves their `sums`."""
    limits, size, total = rules.limits, 0, 0.0
    for color in range(len(sums)):
        sums[color].load = 0.0
        sums[color].count = 0
    for member in members:
        if location == ANYWHERE or reaches(rules, member, location):
            sums[rules.colors[member]].load += rules.weights[member]
            if rules.weights[member] > 0:
                sums[rules.colors[member]].count += 1
            size, total = size + 1, total + _useful_weight(rules, member)
    if limits.lower[location] > limits.lower[ANYWHERE]:
        total = _sum_of_loads(sums)
    n_parts = int(min(size, total / limits.lower[location])) if limits.lower[location] else size
    for color in range(len(sums)):
        if limits.least[color]:
            n_parts = int(min(n_parts, sums[color].load / limits.least[color]))
    while limits.variety:
        n_useful = 0  # a colour adds to the variety of each part only once
        for color in range(len(sums)):
            n_useful += min(sums[color].count, n_parts)
        if n_useful >= n_parts * limits.variety:
            break
        n_parts = n_useful // limits.variety
    return n_parts


@inner
def _sort_along_principal_axis(
    groups: Groups, group: int, members: Ints, keys: Floats, axes: Floats
) -> None:
    """Sort the members along their principal axis, towards the end with the most remote one.

    The axis comes from a few steps of power iteration, starting at that member.
    """
    features, mean = groups.features, groups.means[group]
    remote, widest = members[0], 0.0
    for member in members:
        gap = squared_distance(features, member, groups.means, group)
        if gap > widest:
            remote, widest = member, gap
    direction, following = axes[0], axes[1]
    for axis in range(len(mean)):
        following[axis] = features[remote, axis] - mean[axis]
    for _ in range(TUNING.power_steps + 1):
        for axis in range(len(mean)):
            direction[axis], following[axis] = following[axis] / (widest + 1e-300), 0.0
        for index in range(len(members)):
            key = 0.0
            for axis in range(len(mean)):
                key += (features[members[index], axis] - mean[axis]) * direction[axis]
            for axis in range(len(mean)):
                following[axis] += (features[members[index], axis] - mean[axis]) * key
            keys[index] = key
    _sort(members, keys)


@inner
def _sort(members: Ints, keys: Floats) -> None:
    """Sort the members and their keys by the keys.

    This is Shell's sort, which compiles in a fraction of the time that Numba's own takes.
    """
    gap = len(members)
    while gap > 1:
        gap = gap * 3 // 8 | 1
        for index in range(gap, len(members)):
            member, key, hole = members[index], keys[index], index
            while hole >= gap and keys[hole - gap] > key:
                members[hole], keys[hole] = members[hole - gap], keys[hole - gap]
                hole -= gap
            members[hole], keys[hole] = member, key


@inner
def _middle_location(groups: Groups, rules: Restrictions, members: Ints, means: Floats) -> int:
    """A location in the middle of the first half of the members, and if possible a free one.

    The first row of `means` is overwritten.
    """
    half = len(members) // 2
    for axis in range(means.shape[1]):
        means[0, axis] = 0.0
        for index in range(half):
            means[0, axis] += groups.features[members[index], axis] / half
    middle, least = rules.near_locations[members[0], 0], np.inf
    for member in members:
        gap = squared_distance(groups.features, member, means, 0)
        for rank in range(rules.near_locations.shape[1]):
            location = rules.near_locations[member, rank]
            if gap < least and location >= 0 and _is_available(groups, rules, location):
                middle, least = location, gap
    return int(middle)


@inner
def _fill_new_group(
    groups: Groups,
    rules: Restrictions,
    scratch: Scratch,
    members: Ints,
    n_parts: int,
    location: int,
) -> bool:
    """Move the first members that a free location reaches, up to about half, to the spare group.

    Returns whether both groups then have members. The change is left to be kept or undone.
    """
    group, new_group, limits = groups.labels[members[0]], spare_group(groups), rules.limits
    n_new_parts = min(n_parts // 2, _count_parts(rules, members, location, scratch.in_reach))
    if n_new_parts == 0:
        return False
    useful = 0.0
    for member in members:
        useful += _useful_weight(rules, member)
    goal = _goal(rules, scratch, useful * n_new_parts / n_parts, location)
    _set_load_quotas(rules, scratch, n_new_parts, n_parts, goal / useful if useful else 0.5)
    _set_variety_quotas(rules, scratch, n_new_parts, n_parts)
    taken, spare = 0.0, useful - (n_parts - n_new_parts) * limits.lower[ANYWHERE]
    for purpose in range(FOR_MINIMUM + 1):
        for member in members:
            color, weight = rules.colors[member], rules.weights[member]
            load, quota = groups.loads[new_group, color], scratch.quotas[color]
            if purpose == FOR_COLORS:
                wanted = load < quota.least_load or quota.count < quota.least_count
                wanted &= weight > 0 and (taken < goal or not limits.low[color])
            elif purpose == FOR_GOAL:
                wanted = taken < goal * (1 - ROUNDING)
                wanted &= taken + _useful_weight(rules, member) <= spare
                wanted &= load + weight <= quota.most_load and quota.count < quota.most_count
            else:
                wanted = taken < limits.lower[location] or groups.sizes[new_group] == 0
            if not (wanted and groups.labels[member] == group and reaches(rules, member, location)):
                continue
            fits = total_load(groups.loads, new_group) + weight <= limits.upper[location]
            if fits or purpose == FOR_COLORS:
                move_point(groups, rules, member, new_group)
                taken += _useful_weight(rules, member)
                if weight > 0:
                    quota.count += 1
    if groups.sizes[new_group] == 0 or groups.sizes[group] == 0:
        return False
    set_center(groups, new_group, location)
    return True


@inner
def _goal(rules: Restrictions, scratch: Scratch, even_share: float, location: int) -> float:
    """The total nearest to its even share that a new group can have at this location."""
    limits = rules.limits
    room = min(_sum_of_loads(scratch.in_reach), limits.upper[location])
    goal = min(max(even_share, limits.lower[location]), room)
    if rules.has_equal_weights or limits.step > 1:
        grain = limits.step if limits.step > 1 else rules.typical_weight
        goal = int(goal / grain + ROUNDING) * grain
    return float(goal)


@inner
def _set_load_quotas(
    rules: Restrictions, scratch: Scratch, n_new_parts: int, n_parts: int, share: float
) -> None:
    """Set the load of each colour that the new group needs, and that leaves enough for the rest.

    Under limits on shares, it takes this `share` of each colour, rounded to whole points.
    """
    limits, typical = rules.limits, rules.typical_weight
    for color in range(len(scratch.quotas)):
        load, quota = scratch.whole[color].load, scratch.quotas[color]
        least = n_new_parts * limits.least[color]
        most = load - (n_parts - n_new_parts) * limits.least[color]
        if limits.low[color] > 0:
            n_points = load * share / typical
            most = min(most, max(np.ceil(n_points - ROUNDING) * typical, least))
            least = max(least, min(np.floor(n_points + ROUNDING) * typical, most))
        quota.least_load, quota.most_load = least, most + ROUNDING * typical
        quota.least_count, quota.most_count, quota.count = 0, NO_LIMIT, 0


@inner
def _set_variety_quotas(
    rules: Restrictions, scratch: Scratch, n_new_parts: int, n_parts: int
) -> None:
    """Set the members of each colour that give both groups enough colours for all their parts.

    The commonest colours are shared out, as their members are the least sought.
    """
    whole, quotas = scratch.whole, scratch.quotas
    n_missing, carry = rules.limits.variety * n_parts, 0.0
    while n_missing > 0:
        commonest = -1
        for color in range(len(quotas)):
            is_commoner = commonest < 0 or whole[color].count > whole[commonest].count
            if is_commoner and quotas[color].most_count == NO_LIMIT:
                commonest = color
        quota, count = quotas[commonest], whole[commonest].count
        n_useful = min(count, n_parts, n_missing)
        carry += n_useful * n_new_parts / n_parts
        quota.least_count = int(carry + ROUNDING)
        quota.most_count = count - n_useful + quota.least_count
        carry -= quota.least_count
        n_missing -= n_useful
