"""Halves groups along their longest axis for as long as both halves can be valid.

One half keeps the old centre, which reaches everybody. So a split needs only one free location
with enough members in reach, and whoever is out of its reach stays behind.
"""

import numpy as np

from distpriv.backends.compiled import inner, kernel
from distpriv.improve.members.state import (
    ANYWHERE,
    UNUSED,
    Groups,
    Restrictions,
    conclude,
    reaches,
    set_center,
    shift,
    spare_group,
    squared_gap,
    total_of,
)
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Floats, Ints

# Rows of the table by colour: the load and the members of the whole group and of those in reach,
# the least and the most of either that the new group should take, and the members that it has.
LOAD, COUNT, LOAD_NEAR, COUNT_NEAR, LEAST, FEWEST, MOST, MOST_COUNT, TAKEN = range(9)


@kernel
def split_all(groups: Groups, rules: Restrictions, only_overfull: bool) -> None:
    n, limits = len(groups.labels), rules.limits
    members, keys = np.empty(n, np.int64), np.empty(n)
    axes, table = np.empty((2, groups.features.shape[1])), np.empty((TAKEN + 1, len(limits.least)))
    pending, count = np.empty(len(groups.sizes), np.int64), 0
    for group in range(len(groups.sizes)):
        pending[count] = group
        count += groups.sizes[group] > 0
    while count and groups.tally[UNUSED] > 1:
        group, fresh = pending[count - 1], spare_group(groups)
        size = groups.sizes[group]
        member = groups.heads[group]
        for i in range(size):
            members[i], member = member, groups.links[member, 0]
        pieces = _pieces(
            rules, members[:size], np.int64(ANYWHERE).item(), table, np.int64(LOAD).item()
        )
        if only_overfull:
            needed = total_of(groups.loads, group) / limits.upper[groups.centers[group]]
            pieces = min(pieces, int(np.ceil(min(needed, size))))
        if pieces >= 2:
            _line_up(groups, group, members[:size], keys, axes)
            start = _middle_location(groups, rules, members[:size], axes)
            # Locations are numbered in the order of the points, so near ones come first.
            total, tries = len(groups.taken), TUNING.tested_pairs // size + 8
            for turn in range(total):
                location = (start + (turn + 1) // 2 * (turn % 2 * 2 - 1)) % total
                if groups.taken[location] or limits.upper[location] < limits.lower[location]:
                    continue
                carved = _carve(groups, rules, members[:size], pieces, location, table)
                # If a location in reach of enough members fails, the next will hardly do better.
                tries -= 1 + carved * (tries // 2)
                if conclude(groups, rules, carved) or tries <= 0:
                    break
        pending[count] = fresh
        count += 1 if groups.sizes[fresh] else -1


@inner
def _counted(rules: Restrictions, point: int) -> float:
    """A point's weight, as far as it helps one group to its minimum."""
    smallest = rules.limits.lower[ANYWHERE]
    return float(min(rules.weights[point], smallest) if smallest else rules.weights[point])


@inner
def _pieces(rules: Restrictions, members: Ints, location: int, table: Floats, row: int) -> int:
    """How many valid groups the members in reach could make at most. Fills two rows of `table`."""
    limits, size, total = rules.limits, 0, 0.0
    for color in range(table.shape[1]):
        table[row, color] = table[row + 1, color] = 0.0
    for member in members:
        if location == ANYWHERE or reaches(rules, member, location):
            table[row, rules.colors[member]] += rules.weights[member]
            table[row + 1, rules.colors[member]] += rules.weights[member] > 0
            size, total = size + 1, total + _counted(rules, member)
    if limits.lower[location] > limits.lower[ANYWHERE]:
        total = total_of(table, row)
    pieces = int(min(size, total / limits.lower[location])) if limits.lower[location] else size
    for color in range(table.shape[1]):
        if limits.least[color]:
            pieces = int(min(pieces, table[row, color] / limits.least[color]))
    while limits.variety:
        kinds = 0.0
        for color in range(table.shape[1]):
            kinds += min(table[row + 1, color], pieces)
        if kinds >= pieces * limits.variety:
            break
        pieces = int(kinds / limits.variety)
    return pieces


@inner
def _line_up(groups: Groups, group: int, members: Ints, keys: Floats, axes: Floats) -> None:
    """Sort the members along the principal axis, towards the end with the most remote one."""
    features, mean = groups.features, groups.means[group]
    remote, widest = members[0], 0.0
    for member in members:
        gap = squared_gap(features, member, groups.means, group)
        if gap > widest:
            remote, widest = member, gap
    for axis in range(len(mean)):
        axes[1, axis] = features[remote, axis] - mean[axis]
    for _ in range(TUNING.power_steps + 1):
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
def _middle_location(groups: Groups, rules: Restrictions, members: Ints, means: Floats) -> int:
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
            usable = home >= 0 and rules.limits.upper[home] >= rules.limits.lower[home]
            if gap < least and usable and not groups.taken[home]:
                middle, least = home, gap
    return int(middle)


@inner
def _carve(
    groups: Groups, rules: Restrictions, members: Ints, pieces: int, location: int, table: Floats
) -> bool:
    """Move the first members that a free location reaches, up to about half, to a new group."""
    group, fresh, limits = groups.labels[members[0]], spare_group(groups), rules.limits
    near = _pieces(rules, members, location, table, np.int64(LOAD_NEAR).item())
    carved = min(pieces // 2, near)
    if carved == 0:
        return False
    counted, room = 0.0, min(total_of(table, LOAD_NEAR), limits.upper[location])
    for member in members:
        counted += _counted(rules, member)
    goal = min(max(counted * carved / pieces, limits.lower[location]), room)
    if rules.uniform or limits.step > 1:
        grain = limits.step if limits.step > 1 else rules.unit
        goal = int(goal / grain + 1e-9) * grain
    _set_quotas(rules, table, carved, pieces, goal / counted if counted else 0.5)
    taken, spare = 0.0, counted - (pieces - carved) * limits.lower[ANYWHERE]
    for phase in range(3):  # what colours need; then up to the goal; then enough for one group
        for member in members:
            color, weight = rules.colors[member], rules.weights[member]
            load, count = groups.loads[fresh, color], table[TAKEN, color]
            if phase == 0:
                wanted = load < table[LEAST, color] or count < table[FEWEST, color]
                wanted &= weight > 0 and (taken < goal or not limits.low[color])
            elif phase == 1:
                wanted = taken < goal * (1 - 1e-9) and taken + _counted(rules, member) <= spare
                wanted &= load + weight <= table[MOST, color] and count < table[MOST_COUNT, color]
            else:
                wanted = taken < limits.lower[location] or groups.sizes[fresh] == 0
            if wanted and groups.labels[member] == group and reaches(rules, member, location):
                if phase and total_of(groups.loads, fresh) + weight > limits.upper[location]:
                    continue
                shift(groups, rules, member, fresh)
                taken += _counted(rules, member)
                table[TAKEN, color] += weight > 0
    if groups.sizes[fresh] and groups.sizes[group]:
        set_center(groups.centers, groups.taken, fresh, location)
    return bool(groups.sizes[fresh] and groups.sizes[group])


@inner
def _set_quotas(rules: Restrictions, table: Floats, carved: int, pieces: int, part: float) -> None:
    """What of each colour the new group needs for `carved` pieces, and must leave for the rest."""
    limits, missing, carry = rules.limits, float(rules.limits.variety * pieces), 0.0
    for color in range(table.shape[1]):
        load, least = table[LOAD, color], limits.least[color]
        fewest, most = carved * least, load - (pieces - carved) * least
        if limits.low[color] > 0:
            most = min(most, max(np.ceil(load * part / rules.unit - 1e-9) * rules.unit, fewest))
            fewest = max(fewest, min(np.floor(load * part / rules.unit + 1e-9) * rules.unit, most))
        table[LEAST, color], table[MOST, color] = fewest, most + 1e-9 * rules.unit
        table[FEWEST, color], table[MOST_COUNT, color], table[TAKEN, color] = 0.0, np.inf, 0.0
    # For variety, the commonest colours are shared out, as their members are the least sought.
    while missing > 0:
        common = -1
        for color in range(table.shape[1]):
            if table[MOST_COUNT, color] == np.inf:
                common = (
                    color if common < 0 or table[COUNT, color] > table[COUNT, common] else common
                )
        useful = min(table[COUNT, common], pieces, missing)
        carry += useful * carved / pieces
        table[FEWEST, common] = int(carry + 1e-9)
        table[MOST_COUNT, common] = table[COUNT, common] - useful + table[FEWEST, common]
        carry, missing = carry - table[FEWEST, common], missing - useful
