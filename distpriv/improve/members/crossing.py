"""Anneals regions: points cross borders, centres move, and regions recombine, split and merge.

A change is made if, with its penalties, it costs less than a random *allowance*. That is in
proportion to the temperature and to what points cost nearby, so that town and country cool
together.
"""

import math

import numpy as np

from distpriv.backends.compiled import inner, kernel, random_below, random_fraction
from distpriv.improve.members.annealing import joining_cost, leaving_gain
from distpriv.improve.members.groups import (
    Groups,
    Restrictions,
    move_point,
    set_center,
    spare_group,
)
from distpriv.improve.members.recombination import (
    enqueue_neighbors,
    found_among_outliers,
    merge,
    move_branch,
    recombine,
)
from distpriv.improve.members.regions import (
    Map,
    Regions,
    accept_or_undo,
    cost_at,
    count_violation,
    end_change,
    is_beyond,
    location_near,
    may_serve,
    measure,
    new_mark,
    outlier_group,
    price,
    record,
    violation_at,
)
from distpriv.improve.members.tuning import REGION_TUNING as TUNING

# Less than this share of a typical point's cost may be rounding.
ROUNDING = 1e-9


@kernel
def anneal_regions(
    groups: Groups,
    rules: Restrictions,
    land: Map,
    regions: Regions,
    temperature: float,
    easing: float,
    work: float,
    until_valid: bool,
) -> None:
    """Sweep over the points until `status.work` reaches `work`, or until a state is saved.

    After each sweep the penalties of faults rise, and the others are multiplied by `easing`.
    """
    status = regions.status
    while True:
        _measure_all(groups, rules, land, regions)
        if status.work >= work or (until_valid and status.saved_cost < np.inf):
            return
        for point in range(len(groups.labels)):
            _visit(groups, rules, land, regions, point, temperature)
        status.work += TUNING.work_per_visit * len(groups.labels)
        _adapt_penalties(groups, land, regions, easing)


@inner
def _measure_all(groups: Groups, rules: Restrictions, land: Map, regions: Regions) -> None:
    """Record every group from scratch, as penalties have changed and sums gather rounding."""
    for group in range(len(groups.sizes)):
        for color in range(groups.loads.shape[1]):
            groups.loads[group, color] = 0.0
    for point in range(len(groups.labels)):
        groups.loads[groups.labels[point], rules.colors[point]] += rules.weights[point]
    total = 0.0
    for group in range(len(groups.sizes)):
        cost, n_beyond = measure(groups, land, regions, group)
        amount = violation_at(groups, rules, land, group, groups.centers[group])
        record(regions, group, cost, n_beyond, amount)
        total += cost
    regions.status.cost = total
    end_change(groups, regions)


@inner
def _adapt_penalties(groups: Groups, land: Map, regions: Regions, easing: float) -> None:
    """Raise the penalty of each fault, and ease the others."""
    status, typical = regions.status, 0.0
    for group in range(len(groups.sizes)):
        if groups.sizes[group]:
            scale = regions.scales[groups.first_member[group]]
            is_broken = regions.violations[group] > 0
            regions.penalties[group] = _adapted(regions.penalties[group], is_broken, easing, scale)
            typical = max(typical, scale)
    is_broken = count_violation(groups, regions, 0) > 0
    status.count_penalty = _adapted(status.count_penalty, is_broken, easing, typical)
    if status.cap >= land.longest and not status.n_faults:
        return
    for point in range(len(groups.labels)):
        is_broken = is_beyond(land, regions, point, groups.centers[groups.labels[point]]) > 0
        urgency, scale = regions.urgencies[point], regions.scales[point]
        regions.urgencies[point] = max(_adapted(urgency, is_broken, easing, scale), scale)


@inner
def _adapted(penalty: float, is_broken: bool, easing: float, scale: float) -> float:
    """Return a penalty after one sweep, within its range for points of this scale."""
    if is_broken:
        return min(penalty * TUNING.raising, max(penalty, TUNING.highest_penalty * scale))
    return max(penalty * easing, min(penalty, TUNING.lowest_penalty * scale))


@inner
def _visit(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, point: int, temperature: float
) -> None:
    """Try one change at a point, with the group of a random neighbour.

    A change that costs a step for each member is tried less often in a large region.
    """
    own, outliers = groups.labels[point], outlier_group(groups)
    other = groups.labels[_random_neighbor(groups, land, point)]
    draw, size = random_fraction(groups.stream), groups.sizes[own]
    if own == other and land.outliers >= 0 and draw > 1 - TUNING.leaving_out:
        other = outliers
    if own == other and draw * size >= TUNING.recentering + TUNING.splitting:
        return
    chance = -math.log(1 - random_fraction(groups.stream))
    allowance = (temperature * chance - ROUNDING) * regions.scales[point]
    if own != outliers and draw * size < TUNING.recentering:
        _try_other_center(groups, rules, land, regions, point, allowance)
        return
    if draw * size < TUNING.recentering + TUNING.splitting:
        other = _divide(groups, rules, land, regions, point)
    elif own == outliers or not _regroup(groups, rules, land, regions, point, other):
        _try_crossing(groups, rules, land, regions, point, other, allowance)
    if groups.counts.n_moves:
        accept_or_undo(groups, rules, land, regions, own, other, allowance)


@inner
def _random_neighbor(groups: Groups, land: Map, point: int) -> int:
    """Return a point that touches this one, or itself if none does."""
    first, count = land.offsets[point], land.offsets[point + 1] - land.offsets[point]
    return int(land.neighbors[first + random_below(groups.stream, count)]) if count else point


@inner
def _divide(groups: Groups, rules: Restrictions, land: Map, regions: Regions, point: int) -> int:
    """Begin a change that fills an unused group from the point's, if it can; return that group."""
    if not groups.counts.n_unused:
        return -1
    own, new_group = groups.labels[point], spare_group(groups)
    if own == outlier_group(groups):
        found_among_outliers(groups, rules, land, regions, point, new_group)
    elif groups.sizes[own] > 1:
        recombine(groups, rules, land, regions, point, new_group)
    return new_group


@inner
def _regroup(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, point: int, other: int
) -> bool:
    """Now and then, begin a change that merges or recombines two groups. Returns whether it did."""
    own = groups.labels[point]
    is_region = other != outlier_group(groups)
    size = groups.sizes[own] + (groups.sizes[other] if is_region else 0)
    draw = random_fraction(groups.stream) * size
    if draw < TUNING.merging:
        merge(groups, rules, own, other)
        return True
    if is_region and (draw - TUNING.merging) * max(size / TUNING.small, 1) < TUNING.recombining:
        recombine(groups, rules, land, regions, point, other)
        return True
    return False


@inner
def _try_crossing(
    groups: Groups,
    rules: Restrictions,
    land: Map,
    regions: Regions,
    point: int,
    target: int,
    allowance: float,
) -> None:
    """Move a point to a group beside it, if that costs less than the allowance.

    Where the centres may have to change too, this only begins a change.
    """
    source, outliers = groups.labels[point], outlier_group(groups)
    here, there, size = groups.centers[source], groups.centers[target], groups.sizes[source]
    if source != outliers:
        is_center = land.holds_centers and land.nearest_points[here] == point
        often = TUNING.small if is_center else TUNING.with_centers
        if size == 1 or random_fraction(groups.stream) * size < often:
            _begin_crossing(groups, rules, land, regions, point, target)
            return
        if is_center:
            return
    saved, paid = price(land, regions, point, here), price(land, regions, point, there)
    saved += leaving_gain(groups, point) if source != outliers else 0.0
    paid += joining_cost(groups, point, target) if target != outliers else 0.0
    allowance += saved - paid + regions.penalties[source] * regions.violations[source]
    allowance += regions.penalties[target] * regions.violations[target]
    regions.status.work += TUNING.work_per_move
    if allowance <= 0:
        return
    left = _violation_with(groups, rules, land, source, point, -1)
    joined = _violation_with(groups, rules, land, target, point, 1)
    if regions.penalties[source] * left + regions.penalties[target] * joined >= allowance:
        return
    if source != outliers and not _stays_connected(groups, land, regions, point):
        if random_fraction(groups.stream) * size < TUNING.small:
            move_branch(groups, rules, land, regions, point, target)
        return
    move_point(groups, rules, point, target)
    n_beyond = regions.n_beyond[source] - is_beyond(land, regions, point, here)
    record(regions, source, regions.costs[source] - saved, n_beyond, left)
    n_beyond = regions.n_beyond[target] + is_beyond(land, regions, point, there)
    record(regions, target, regions.costs[target] + paid, n_beyond, joined)
    end_change(groups, regions)


@inner
def _begin_crossing(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, point: int, target: int
) -> None:
    """Move a member of a region to the target, with any others that would be cut off."""
    if _stays_connected(groups, land, regions, point):
        move_point(groups, rules, point, target)
    else:
        move_branch(groups, rules, land, regions, point, target)


@inner
def _violation_with(
    groups: Groups, rules: Restrictions, land: Map, group: int, point: int, sign: int
) -> float:
    """Return a group's violation with one point more or, for a sign of -1, fewer."""
    color = rules.colors[point]
    load = groups.loads[group, color]
    groups.loads[group, color] += sign * rules.weights[point]
    groups.sizes[group] += sign
    amount = violation_at(groups, rules, land, group, groups.centers[group])
    groups.loads[group, color] = load
    groups.sizes[group] -= sign
    return amount


@inner
def _stays_connected(groups: Groups, land: Map, regions: Regions, point: int) -> bool:
    """Whether the point's region is surely connected without it.

    It is if a search from one of the point's neighbours there meets all the others. Giving up early
    only forgoes a move.
    """
    group, queue, wanted = groups.labels[point], regions.queue, new_mark(regions)
    n_wanted = enqueue_neighbors(groups, land, regions, point, group, 0) - 1
    seen, head, count = new_mark(regions), 0, 1
    if n_wanted > 0:
        regions.marks[point] = regions.marks[queue[0]] = seen
    while n_wanted > 0 and head < min(count, TUNING.longest_search):
        first, last = land.offsets[queue[head]], land.offsets[queue[head] + 1]
        for arc in range(first, last):
            neighbor = land.neighbors[arc]
            if groups.labels[neighbor] == group and regions.marks[neighbor] != seen:
                n_wanted -= 1 if regions.marks[neighbor] == wanted else 0
                regions.marks[neighbor], queue[count] = seen, neighbor
                count += 1
        regions.status.work += last - first
        head += 1
    return n_wanted <= 0


@inner
def _try_other_center(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, point: int, allowance: float
) -> None:
    """Move the centre of the point's region near that point, or a few borders from where it is."""
    group = groups.labels[point]
    center = groups.centers[group]
    if rules.is_fixed[center]:
        return
    if random_fraction(groups.stream) < TUNING.local_centers:
        point = _random_neighbor(groups, land, land.nearest_points[center])
        while random_fraction(groups.stream) < 0.5:
            point = _random_neighbor(groups, land, point)
    location = location_near(groups, rules, point)
    if not may_serve(groups, land, location, group):
        return
    amount = violation_at(groups, rules, land, group, location)
    change = cost_at(groups, land, regions, group, location)
    change -= cost_at(groups, land, regions, group, center)
    if change + regions.penalties[group] * (amount - regions.violations[group]) < allowance:
        set_center(groups, group, location)
        cost, n_beyond = measure(groups, land, regions, group)
        record(regions, group, cost, n_beyond, amount)
        end_change(groups, regions)
