"""The groups of one block, and changes to them that can be taken back.

A change is a series of calls to `move_point`. Then `keep_or_undo` keeps it if every group that it
touched is valid and has a centre within the cap: no other code needs to be right for validity.
"""

from collections.abc import Sequence
from typing import NamedTuple

from distpriv.assign.incremental import NOISE
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, kernel
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.rules.limits import Limits, violation
from distpriv.space.norms import add_term

# The last location of the limits stands for any: it has the smallest minimum, and no capacity.
ANYWHERE = -1


@by_reference
class Restrictions(NamedTuple):
    """What makes a group valid.

    A location *reaches* the points within the cap on the radius. Which these are is in `in_reach`
    if that has rows, and is otherwise computed from the four fields before it.
    """

    norm_kind: int
    raw_cap: float  # the cap as the norm's sum of terms, before any root is taken
    point_rows: Floats
    location_rows: Floats
    in_reach: Bools  # by point and location
    near_locations: Ints  # a few for each point; -1 for none
    is_fixed: Bools  # by location
    limits: Limits
    typical_weight: float
    has_equal_weights: bool
    colors: Ints
    weights: Floats


class Move:
    """What it takes to undo the move of one point."""

    point: int
    source: int  # the group that it left
    target_center: int  # the centre that the group it joined had then


class Counts:
    """How much of `Groups.journal` and of `Groups.unused` is filled."""

    n_moves: int
    n_unused: int


@by_reference
class Groups(NamedTuple):
    """Who is in which group. There is room for more groups than are in use.

    A group's *error* is the sum of its members' squared distances to its mean, each times its mass.
    """

    # By point.
    features: Floats
    point_masses: Floats  # its weight relative to a typical one, but never 0
    labels: Ints
    next_member: Ints  # the members of a group form a ring
    previous_member: Ints
    near_groups: Ints
    # By group.
    first_member: Ints
    sizes: Ints
    masses: Floats
    loads: Floats  # by group and colour
    means: Floats
    centers: Ints  # -1 for an unused group

    is_open: Bools  # by location, whether it is some group's centre
    unused: Ints  # a stack of groups, of which one must stay unused
    journal: Sequence[Move]  # the moves of the present change
    counts: Counts
    stream: Stream


@inner
def squared_distance(features: Floats, point: int, means: Floats, group: int) -> float:
    """The squared distance from a point to the mean of a group."""
    total = 0.0
    for axis in range(features.shape[1]):
        gap = features[point, axis] - means[group, axis]
        total += gap * gap
    return total


@inner
def total_load(loads: Floats, group: int) -> float:
    """A group's load, summed over the colours."""
    total = 0.0
    for color in range(loads.shape[1]):
        total += loads[group, color]
    return total


@inner
def reaches(rules: Restrictions, point: int, location: int) -> bool:
    """Whether the point is within the cap of the location."""
    if len(rules.in_reach):
        return bool(rules.in_reach[point, location])
    raw = 0.0
    for axis in range(rules.point_rows.shape[1]):
        gap = rules.point_rows[point, axis] - rules.location_rows[location, axis]
        raw = add_term(rules.norm_kind, raw, gap)
    return raw <= rules.raw_cap


@inner
def spare_group(groups: Groups) -> int:
    """The unused group that a change may fill, provided that there is another."""
    return int(groups.unused[groups.counts.n_unused - 1])


@inner
def set_center(groups: Groups, group: int, location: int) -> None:
    """Give a group this location, or none for -1, and free the one that it had."""
    if groups.centers[group] >= 0:
        groups.is_open[groups.centers[group]] = False
    groups.centers[group] = location
    if location >= 0:
        groups.is_open[location] = True


@inner
def move_point(groups: Groups, rules: Restrictions, point: int, target: int) -> None:
    """Move a point to the target group, as a part of the present change."""
    move = groups.journal[groups.counts.n_moves]
    move.point = point
    move.source = groups.labels[point]
    move.target_center = groups.centers[target]
    groups.counts.n_moves += 1
    _leave(groups, rules, point)
    _join(groups, rules, point, target)


@inner
def keep_or_undo(groups: Groups, rules: Restrictions, wanted: bool) -> bool:
    """End the present change: keep it if it is wanted and valid, and return whether it was kept.

    The only empty group that a change may fill is the `spare_group`.
    """
    kept = wanted and _keeps_limits(groups, rules)
    for index in range(groups.counts.n_moves):
        kept = kept and _find_center(groups, rules, groups.journal[index].point)
    if kept:
        _update_unused(groups)
    else:
        _undo(groups, rules)
    groups.counts.n_moves = 0
    return kept


@inner
def take_back_moves(groups: Groups, rules: Restrictions) -> None:
    """End the present change by putting its points back. The centres stay as they are."""
    for index in range(groups.counts.n_moves):
        move = groups.journal[index]
        _leave(groups, rules, move.point)
        _join(groups, rules, move.point, move.source)
    groups.counts.n_moves = 0


@kernel
def center_on_members(groups: Groups, rules: Restrictions) -> None:
    """Give each group the location of its most central member that can serve it."""
    for group in range(len(groups.sizes)):
        best, least, member = groups.centers[group], 1e300, groups.first_member[group]
        if best < 0 or rules.is_fixed[best]:
            continue
        set_center(groups, group, -1)
        for _ in range(groups.sizes[group]):
            gap = squared_distance(groups.features, member, groups.means, group)
            location = rules.near_locations[member, 0]
            if gap < least and _could_serve(groups, rules, location, member):
                best, least = location, gap
            member = groups.next_member[member]
        set_center(groups, group, best)


@inner
def _leave(groups: Groups, rules: Restrictions, point: int) -> None:
    """Take a point out of its group's ring, sums and mean."""
    group, mass, means = groups.labels[point], groups.point_masses[point], groups.means
    after, before = groups.next_member[point], groups.previous_member[point]
    groups.next_member[before] = after
    groups.previous_member[after] = before
    groups.first_member[group] = after
    groups.sizes[group] -= 1
    groups.loads[group, rules.colors[point]] -= rules.weights[point]
    if groups.sizes[group] == 0:
        groups.masses[group] = 0.0
        return
    groups.masses[group] -= mass
    share = mass / groups.masses[group]
    for axis in range(means.shape[1]):
        means[group, axis] += (means[group, axis] - groups.features[point, axis]) * share


@inner
def _join(groups: Groups, rules: Restrictions, point: int, group: int) -> None:
    """Put a point into a group's ring, sums and mean."""
    mass, means = groups.point_masses[point], groups.means
    after = before = point
    if groups.sizes[group]:
        after = groups.first_member[group]
        before = groups.previous_member[after]
    groups.next_member[point], groups.previous_member[point] = after, before
    groups.next_member[before] = groups.previous_member[after] = point
    groups.first_member[group] = after
    groups.labels[point] = group
    groups.sizes[group] += 1
    groups.loads[group, rules.colors[point]] += rules.weights[point]
    groups.masses[group] += mass
    share = mass / groups.masses[group]
    for axis in range(means.shape[1]):
        means[group, axis] += (groups.features[point, axis] - means[group, axis]) * share


@inner
def _keeps_limits(groups: Groups, rules: Restrictions) -> bool:
    """Whether the present change leaves valid loads, and every fixed centre a member."""
    for index in range(groups.counts.n_moves):
        move = groups.journal[index]
        center = groups.centers[move.source]
        if not _has_valid_loads(groups, rules, groups.labels[move.point]):
            return False
        if groups.sizes[move.source] == 0:
            if rules.is_fixed[center]:
                return False
            continue
        # The source may stay over its capacity, if it is being split for that reason.
        enough = total_load(groups.loads, move.source) >= rules.limits.lower[center]
        if not (enough and _has_valid_loads(groups, rules, move.source)):
            return False
    return True


@inner
def _undo(groups: Groups, rules: Restrictions) -> None:
    """Put back the points and the centres of the present change."""
    # All are freed first, as one group may have taken the old centre of another.
    for index in range(groups.counts.n_moves):
        set_center(groups, groups.labels[groups.journal[index].point], -1)
    for index in range(groups.counts.n_moves):
        move = groups.journal[index]
        set_center(groups, groups.labels[move.point], move.target_center)
        _leave(groups, rules, move.point)
        _join(groups, rules, move.point, move.source)


@inner
def _update_unused(groups: Groups) -> None:
    """Take a group that the change filled off the stack, and put those that it emptied on it."""
    counts = groups.counts
    if groups.sizes[spare_group(groups)] > 0:
        counts.n_unused -= 1
    for index in range(counts.n_moves):
        source = groups.journal[index].source
        if groups.sizes[source] == 0 and groups.centers[source] >= 0:
            set_center(groups, source, -1)
            groups.unused[counts.n_unused] = source
            counts.n_unused += 1


@inner
def _find_center(groups: Groups, rules: Restrictions, newcomer: int) -> bool:
    """Change the centre of the newcomer's group if need be. Returns whether it has a valid one."""
    group = groups.labels[newcomer]
    center = groups.centers[group]
    if center >= 0 and _fits(groups, rules, group, center) and reaches(rules, newcomer, center):
        return True
    if center >= 0 and rules.is_fixed[center]:
        return False
    if _take_center_near(groups, rules, newcomer, group):
        return True
    for rank in range(min(TUNING.tried_groups, groups.near_groups.shape[1])):
        other = groups.near_groups[newcomer, rank]
        if other != group and _take_center_near(groups, rules, newcomer, other):
            return True
    return False


@inner
def _take_center_near(groups: Groups, rules: Restrictions, newcomer: int, other: int) -> bool:
    """Give the newcomer's group a location near a member of `other`, if one can serve it."""
    member = groups.first_member[other]
    for _ in range(min(groups.sizes[other], TUNING.tried_members)):
        for rank in range(rules.near_locations.shape[1]):
            location = rules.near_locations[member, rank]
            if _could_serve(groups, rules, location, newcomer):
                set_center(groups, groups.labels[newcomer], location)
                return True
        member = groups.next_member[member]
    return False


@inner
def _could_serve(groups: Groups, rules: Restrictions, location: int, member: int) -> bool:
    """Whether a location is free and can serve the whole group of this member."""
    group = groups.labels[member]
    if location < 0 or groups.is_open[location] or not _fits(groups, rules, group, location):
        return False
    for _ in range(groups.sizes[group]):
        if not reaches(rules, member, location):
            return False
        member = groups.next_member[member]
    return True


@inner
def _has_valid_loads(groups: Groups, rules: Restrictions, group: int) -> bool:
    """Whether a group keeps the limits that do not depend on its location."""
    return violation(rules.limits, groups.loads, group, ANYWHERE, rules.typical_weight) <= NOISE


@inner
def _fits(groups: Groups, rules: Restrictions, group: int, location: int) -> bool:
    """Whether a group's total is between the location's minimum and its capacity."""
    total = total_load(groups.loads, group)
    return bool(rules.limits.lower[location] <= total <= rules.limits.upper[location])
