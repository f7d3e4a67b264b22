"""The groups of one block, and changes to them that can be taken back.

A change is a series of `shift`s. `settle` keeps it if every group that it touched is valid and has
a centre within the cap, and undoes it otherwise: no other code needs to be right for validity.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, kernel
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.space.norms import add_term

# Members, and near groups, whose locations are tried when a group needs another centre.
TRIED_MEMBERS, TRIED_GROUPS = 24, 2
# Positions in `Groups.tally`.
SHIFTS, UNUSED = range(2)


class Rules(NamedTuple):
    """What makes a group valid. The cap is in `table` if that has rows, else in coordinates."""

    kind: int
    raw_cap: float
    rows: Floats
    location_rows: Floats
    table: Bools
    homes: Ints  # a few locations near each point; -1 for none
    capacity: Ints
    smallest: int
    step: int  # sizes are multiples of this
    colors: Ints
    least: Ints
    shares: Floats  # the lowest and the highest share of each colour
    slack: float  # a count must be less than this far outside its shares


class Groups(NamedTuple):
    features: Floats
    labels: Ints
    links: Ints  # the next and the previous member, in a ring
    heads: Ints
    sizes: Ints
    counts: Ints  # by group and colour
    means: Floats
    centers: Ints  # -1 for an unused group
    taken: Bools  # by location
    near: Ints  # groups near each point
    unused: Ints  # a stack of groups
    journal: Ints  # by shift: the point, its old group, and the old centre of its new group
    tally: Ints
    stream: NDArray[np.uint64]


@inner
def squared_gap(features: Floats, point: int, means: Floats, group: int) -> float:
    total = 0.0
    for axis in range(features.shape[1]):
        gap = features[point, axis] - means[group, axis]
        total += gap * gap
    return total


@inner
def reaches(rules: Rules, point: int, location: int) -> bool:
    if len(rules.table):
        return bool(rules.table[point, location])
    raw = 0.0
    for axis in range(rules.rows.shape[1]):
        raw = add_term(
            rules.kind, raw, rules.rows[point, axis] - rules.location_rows[location, axis]
        )
    return raw <= rules.raw_cap


@inner
def _place(groups: Groups, colors: Ints, point: int, target: int) -> None:
    links, means, source = groups.links, groups.means, groups.labels[point]
    after, before = links[point, 0], links[point, 1]
    links[before, 0], links[after, 1], groups.heads[source] = after, before, after
    groups.sizes[source] -= 1
    groups.counts[source, colors[point]] -= 1
    share = 1 / max(groups.sizes[source], 1)
    for axis in range(means.shape[1]):
        means[source, axis] += (means[source, axis] - groups.features[point, axis]) * share
    after = groups.heads[target] if groups.sizes[target] else point
    before = links[after, 1] if groups.sizes[target] else point
    links[point, 0], links[point, 1] = after, before
    links[before, 0], links[after, 1], groups.heads[target] = point, point, after
    groups.labels[point] = target
    groups.sizes[target] += 1
    groups.counts[target, colors[point]] += 1
    share = 1 / groups.sizes[target]
    for axis in range(means.shape[1]):
        means[target, axis] += (groups.features[point, axis] - means[target, axis]) * share


@inner
def shift(groups: Groups, colors: Ints, point: int, target: int) -> None:
    entry = groups.tally[SHIFTS]
    groups.journal[entry, 0], groups.journal[entry, 1] = point, groups.labels[point]
    groups.journal[entry, 2] = groups.centers[target]
    groups.tally[SHIFTS] += 1
    _place(groups, colors, point, target)


@inner
def settle(groups: Groups, rules: Rules, wanted: bool) -> bool:
    """Keep a wanted and valid change, or undo it. A new group must be the `spare_group`."""
    journal, shifts, centers = groups.journal, groups.tally[SHIFTS], groups.centers
    groups.tally[SHIFTS] = 0
    for entry in range(shifts):
        for group in (journal[entry, 1], groups.labels[journal[entry, 0]]):
            wanted = wanted and _has_valid_counts(rules, groups.sizes[group], groups.counts[group])
    for entry in range(shifts):
        wanted = wanted and _keeps_center(groups, rules, journal[entry, 0])
    if not wanted:
        for entry in range(shifts):
            set_center(centers, groups.taken, groups.labels[journal[entry, 0]], -1)
        for entry in range(shifts):
            set_center(centers, groups.taken, groups.labels[journal[entry, 0]], journal[entry, 2])
            _place(groups, rules.colors, journal[entry, 0], journal[entry, 1])
        return False
    groups.tally[UNUSED] -= groups.sizes[spare_group(groups)] > 0
    for entry in range(shifts):
        source = journal[entry, 1]
        if groups.sizes[source] == 0 and centers[source] >= 0:
            set_center(centers, groups.taken, source, -1)
            groups.unused[groups.tally[UNUSED]] = source
            groups.tally[UNUSED] += 1
    return True


@inner
def spare_group(groups: Groups) -> int:
    """An unused group. There is always one, as there are more than could be filled."""
    return int(groups.unused[groups.tally[UNUSED] - 1])


@inner
def set_center(centers: Ints, taken: Bools, group: int, location: int) -> None:
    if centers[group] >= 0:
        taken[centers[group]] = False
    centers[group] = location
    if location >= 0:
        taken[location] = True


@inner
def could_serve(groups: Groups, rules: Rules, location: int, member: int) -> bool:
    """Whether a location is free and can serve the whole group of a point."""
    size = groups.sizes[groups.labels[member]]
    if location < 0 or groups.taken[location] or rules.capacity[location] < size:
        return False
    for _ in range(size):
        if not reaches(rules, member, location):
            return False
        member = groups.links[member, 0]
    return True


@inner
def _has_valid_counts(rules: Rules, size: int, counts: Ints) -> bool:
    valid = size >= rules.smallest
    for color in range(len(rules.least)):
        count = counts[color]
        low, high = size * rules.shares[0, color], size * rules.shares[1, color]
        valid &= count >= rules.least[color] and low - rules.slack < count < high + rules.slack
    return bool(valid or size == 0)


@inner
def _keeps_center(groups: Groups, rules: Rules, newcomer: int) -> bool:
    """Whether a group's centre can serve a new member, or another centre can be found."""
    group = groups.labels[newcomer]
    center = groups.centers[group]
    has_room = center >= 0 and groups.sizes[group] <= rules.capacity[center]
    if has_room and reaches(rules, newcomer, center):
        return True
    for rank in range(-1, min(TRIED_GROUPS, groups.near.shape[1])):
        host = group if rank < 0 else groups.near[newcomer, rank]
        member = groups.heads[host]
        for _ in range(min(groups.sizes[host], TRIED_MEMBERS) if rank < 0 or host != group else 0):
            for i in range(rules.homes.shape[1]):
                if could_serve(groups, rules, rules.homes[member, i], newcomer):
                    set_center(groups.centers, groups.taken, group, rules.homes[member, i])
                    return True
            member = groups.links[member, 0]
    return False


@kernel
def center_on_members(groups: Groups, rules: Rules) -> None:
    """Give each group the location of its most central member that can serve it."""
    for group in range(len(groups.sizes)):
        best, least, member = groups.centers[group], np.inf, groups.heads[group]
        set_center(groups.centers, groups.taken, group, -1)
        for _ in range(groups.sizes[group]):
            gap = squared_gap(groups.features, member, groups.means, group)
            if gap < least and could_serve(groups, rules, rules.homes[member, 0], member):
                best, least = rules.homes[member, 0], gap
            member = groups.links[member, 0]
        set_center(groups.centers, groups.taken, group, best)
