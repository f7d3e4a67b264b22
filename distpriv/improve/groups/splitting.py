"""Halves groups along their longest axis for as long as both halves can be valid.

One half keeps the old centre, which reaches everybody. So a split needs only one free location
with enough members in reach, and whoever is out of its reach stays behind.
"""

import numpy as np

from distpriv.backends.compiled import inner, kernel
from distpriv.improve.groups.state import (
    Groups,
    Rules,
    reaches,
    set_center,
    settle,
    shift,
    spare_group,
    squared_gap,
)
from distpriv.model.arrays import Floats, Ints

POWER_STEPS = 2
# Pairs of a member and a location that are tested before a group is left whole.
TESTED_PAIRS = 400_000


@kernel
def split_all(groups: Groups, rules: Rules, only_overfull: bool) -> None:
    n = len(groups.labels)
    members, keys = np.empty(n, np.int64), np.empty(n)
    axes = np.empty((2, groups.features.shape[1]))
    colors = np.empty((3, len(rules.least)), np.int64)
    pending, count = np.empty(len(groups.sizes), np.int64), 0
    for group in range(len(groups.sizes)):
        pending[count] = group
        count += groups.sizes[group] > 0
    while count:
        group, fresh = pending[count - 1], spare_group(groups)
        size, pieces = (
            groups.sizes[group],
            _pieces(rules, groups.sizes[group], groups.counts[group]),
        )
        if only_overfull:
            pieces = min(pieces, -(-size // rules.capacity[groups.centers[group]]))
        if pieces >= 2:
            _line_up(groups, group, members[:size], keys, axes)
            start = _middle_location(groups, rules, members[:size], axes)
            # Locations are numbered in the order of the points, so near ones come first.
            total, tries = len(groups.taken), TESTED_PAIRS // size + 8
            for turn in range(total):
                location = (start + (turn + 1) // 2 * (turn % 2 * 2 - 1)) % total
                if groups.taken[location] or rules.capacity[location] < rules.smallest:
                    continue
                tries -= 1
                carved = _carve(groups, rules, members[:size], pieces, location, colors)
                if settle(groups, rules, carved) or tries == 0:
                    break
        pending[count] = fresh
        count += 1 if groups.sizes[fresh] else -1


@inner
def _pieces(rules: Rules, size: int, counts: Ints) -> int:
    """How many valid groups these points could make at most."""
    pieces = size // rules.smallest
    for color in range(len(counts)):
        if rules.least[color]:
            pieces = min(pieces, counts[color] // rules.least[color])
    return pieces


@inner
def _line_up(groups: Groups, group: int, members: Ints, keys: Floats, axes: Floats) -> None:
    """List the members along the principal axis, towards the end with the most remote one."""
    features, mean = groups.features, groups.means[group]
    member = remote = groups.heads[group]
    widest = 0.0
    for i in range(len(members)):
        members[i], gap = member, squared_gap(features, member, groups.means, group)
        if gap > widest:
            remote, widest = member, gap
        member = groups.links[member, 0]
    for axis in range(len(mean)):
        axes[1, axis] = features[remote, axis] - mean[axis]
    for _ in range(POWER_STEPS + 1):
        for axis in range(len(mean)):
            axes[0, axis], axes[1, axis] = axes[1, axis] / (widest + 1e-300), 0.0
        for i in range(len(members)):
            key = 0.0
            for axis in range(len(mean)):
                key += (features[members[i], axis] - mean[axis]) * axes[0, axis]
            for axis in range(len(mean)):
                axes[1, axis] += (features[members[i], axis] - mean[axis]) * key
            keys[i] = key
    _sort(members, keys)


@inner
def _sort(members: Ints, keys: Floats) -> None:
    """Shell's sort, which compiles in a fraction of the time that Numba's own takes."""
    gap = len(members)
    while gap > 1:
        gap = gap * 3 // 8 | 1
        for i in range(gap, len(members)):
            member, key, hole = members[i], keys[i], i
            while hole >= gap and keys[hole - gap] > key:
                members[hole], keys[hole] = members[hole - gap], keys[hole - gap]
                hole -= gap
            members[hole], keys[hole] = member, key


@inner
def _middle_location(groups: Groups, rules: Rules, members: Ints, means: Floats) -> int:
    """A location in the middle of the first half of the members, and if possible a free one."""
    half = len(members) // 2
    for axis in range(means.shape[1]):
        means[0, axis] = 0.0
        for i in range(half):
            means[0, axis] += groups.features[members[i], axis] / half
    middle, least = rules.homes[members[0], 0], np.inf
    for member in members:
        gap = squared_gap(groups.features, member, means, 0)
        for i in range(rules.homes.shape[1]):
            home = rules.homes[member, i]
            usable = home >= 0 and rules.capacity[home] >= rules.smallest
            if gap < least and usable and not groups.taken[home]:
                middle, least = home, gap
    return int(middle)


@inner
def _carve(
    groups: Groups, rules: Rules, members: Ints, pieces: int, location: int, colors: Ints
) -> bool:
    """Move the first members that a free location reaches, up to about half, to a new group."""
    group, fresh, total = groups.labels[members[0]], spare_group(groups), len(members)
    in_reach, fewest, most, reached = colors[0], colors[1], colors[2], 0
    for color in range(len(in_reach)):
        in_reach[color] = 0
    for member in members:
        if reaches(rules, member, location):
            in_reach[rules.colors[member]] += 1
            reached += 1
    reached = min(reached, rules.capacity[location])
    carved = min(pieces // 2, _pieces(rules, reached, in_reach))
    if carved == 0:
        return False
    size = min(total * carved // pieces, reached) // rules.step * rules.step
    for color in range(len(in_reach)):
        count, least = groups.counts[group, color], rules.least[color]
        fewest[color], most[color] = carved * least, count - (pieces - carved) * least
        if rules.shares[0, color] > 0:
            most[color] = min(most[color], max(-(-count * size // total), fewest[color]))
            fewest[color] = max(fewest[color], min(count * size // total, most[color]))
    for quota in (fewest, most):
        for member in members:
            color = rules.colors[member]
            wanted = groups.sizes[fresh] < size and groups.counts[fresh, color] < quota[color]
            if wanted and groups.labels[member] == group and reaches(rules, member, location):
                shift(groups, rules.colors, member, fresh)
    if groups.sizes[fresh]:
        set_center(groups.centers, groups.taken, fresh, location)
    return bool(groups.sizes[fresh])
