"""Groups that must stay in one piece, called *regions*, and what a change to them costs.

With borders to keep and tight limits, hardly any single move leads from one valid clustering to
another. So a change keeps only three rules: regions are connected, hold their centres if they must,
and fixed centres stay open. The rest may be broken at a *penalty*, which rises for as long as it
is: the limits on loads, on the number of regions and on the outliers, and the cap on the radius.
The cheapest state without a fault is saved. The outliers are the last group, which has no centre.
"""

from typing import NamedTuple

import numpy as np

from distpriv.assign.incremental import NOISE
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import inner, random_below
from distpriv.improve.members.groups import (
    Groups,
    Restrictions,
    set_center,
    squared_distance,
    take_back_moves,
    total_load,
)
from distpriv.improve.members.tuning import REGION_TUNING as TUNING
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.rules.limits import violation


@by_reference
class Map(NamedTuple):
    """A block's borders, and the prices of its points."""

    offsets: Ints  # point p touches `neighbors[offsets[p]:offsets[p + 1]]`
    neighbors: Ints
    distances: Floats  # by location and point
    longest: float  # the largest finite distance, and the unit of a price
    is_squared: bool
    rates: Floats  # by point, its price at the longest distance
    outlier_prices: Floats
    opening_costs: Floats
    nearest_points: Ints  # by location
    holds_centers: bool  # whether a centre's nearest point must be in its region
    outliers: float  # the weight that may be left out; below 0 if not even a weightless point may


class Status:
    """The limits that a search sets itself, and the sums over all groups."""

    cap: float  # on the radius
    fewest: int  # regions
    most: int
    count_penalty: float  # for each region too many or too few
    cost: float
    n_faults: int  # groups that break a limit, and points beyond the cap
    saved_cost: float
    n_unsaved: int
    last_mark: int
    work: float  # in steps along a border, or prices


@by_reference
class Regions(NamedTuple):
    """What the search for regions keeps beside their `Groups`."""

    status: Status
    # By group.
    costs: Floats  # the members' prices, the opening cost and the error about the mean
    violations: Floats
    penalties: Floats  # for each unit of its violation
    n_beyond: Ints  # members beyond the cap
    saved_centers: Ints
    # By point.
    scales: Floats  # what a typical point costs around here
    urgencies: Floats  # the penalty for being beyond the cap
    saved_labels: Ints
    is_unsaved: Bools
    unsaved: Ints  # a stack of the points that have moved since the last saving
    # Scratch space. A point is marked if its entry is the mark of the present walk.
    marks: Ints
    queue: Ints
    parents: Ints
    candidates: Ints
    subtree_sizes: Ints
    subtree_loads: Floats  # by point and colour, and one row more


@inner
def outlier_group(groups: Groups) -> int:
    return len(groups.sizes) - 1


@inner
def new_mark(regions: Regions) -> int:
    """Return a mark that no point has."""
    regions.status.last_mark += 1
    return regions.status.last_mark


@inner
def is_beyond(land: Map, regions: Regions, point: int, center: int) -> int:
    """Return 1 if the point is beyond the cap from this centre, and else 0."""
    return 1 if center >= 0 and land.distances[center, point] > regions.status.cap else 0


@inner
def price(land: Map, regions: Regions, point: int, center: int) -> float:
    """Return what a point costs at a centre, with its penalty if that is too far; -1 is none."""
    if center < 0:
        return float(land.outlier_prices[point])
    distance, cap = land.distances[center, point], regions.status.cap
    length = min(distance, land.longest) / land.longest
    cost = land.rates[point] * (length * length if land.is_squared else length)
    if distance > cap:  # from 1 just beyond the cap to 3 far away, which draws centres nearer
        cost += regions.urgencies[point] * (3 - 2 * cap / distance)
    return float(cost)


@inner
def violation_at(groups: Groups, rules: Restrictions, land: Map, group: int, center: int) -> float:
    """Return about how many typical points a group's loads are from valid at this centre."""
    if groups.sizes[group] == 0:
        return 0.0
    if group != outlier_group(groups):
        amount = violation(rules.limits, groups.loads, group, center, rules.typical_weight)
    elif land.outliers < 0:
        amount = float(groups.sizes[group])
    else:
        amount = (total_load(groups.loads, group) - land.outliers) / rules.typical_weight
    return amount + TUNING.least_violation if amount > NOISE else 0.0


@inner
def count_violation(groups: Groups, regions: Regions, added: int) -> int:
    """Return how many regions there would be too many or too few, with so many more."""
    count = outlier_group(groups) - groups.counts.n_unused + added
    return max(count - regions.status.most, regions.status.fewest - count, 0)


@inner
def penalised_cost(regions: Regions, group: int) -> float:
    return float(regions.costs[group] + regions.penalties[group] * regions.violations[group])


@inner
def cost_at(groups: Groups, land: Map, regions: Regions, group: int, center: int) -> float:
    """Return the prices of a group's members at a centre, plus the cost of opening that."""
    cost = land.opening_costs[center] if center >= 0 else 0.0
    member = groups.first_member[group]
    for _ in range(groups.sizes[group]):
        cost += price(land, regions, member, center)
        member = groups.next_member[member]
    regions.status.work += groups.sizes[group]
    return float(cost)


@inner
def measure(groups: Groups, land: Map, regions: Regions, group: int) -> tuple[float, int]:
    """Return a group's cost, and how many of its members are beyond the cap."""
    center, member = groups.centers[group], groups.first_member[group]
    cost, n_beyond = land.opening_costs[center] if center >= 0 else 0.0, 0
    for _ in range(groups.sizes[group]):
        cost += price(land, regions, member, center)
        if center >= 0:
            gap = squared_distance(groups.features, member, groups.means, group)
            cost += groups.point_masses[member] * gap
        n_beyond += is_beyond(land, regions, member, center)
        member = groups.next_member[member]
    regions.status.work += groups.sizes[group]
    return float(cost), n_beyond


@inner
def record(regions: Regions, group: int, cost: float, n_beyond: int, amount: float) -> None:
    """Note a group's new cost, members beyond the cap and violation, also in the sums."""
    status = regions.status
    status.cost += cost - regions.costs[group]
    status.n_faults += n_beyond - regions.n_beyond[group]
    status.n_faults += (1 if amount > 0 else 0) - (1 if regions.violations[group] > 0 else 0)
    regions.costs[group], regions.n_beyond[group] = cost, n_beyond
    regions.violations[group] = amount


@inner
def end_change(groups: Groups, regions: Regions) -> None:
    """Keep the moves of the present change, and save the state if it is the best valid one."""
    status = regions.status
    for index in range(groups.counts.n_moves):
        point = groups.journal[index].point
        if not regions.is_unsaved[point]:
            regions.is_unsaved[point], regions.unsaved[status.n_unsaved] = True, point
            status.n_unsaved += 1
    groups.counts.n_moves = 0
    if status.n_faults or status.cost >= status.saved_cost or count_violation(groups, regions, 0):
        return
    for index in range(status.n_unsaved):
        point = regions.unsaved[index]
        regions.is_unsaved[point], regions.saved_labels[point] = False, groups.labels[point]
    for group in range(len(groups.centers)):
        regions.saved_centers[group] = groups.centers[group]
    status.saved_cost, status.n_unsaved = status.cost, 0


@inner
def may_serve(groups: Groups, land: Map, location: int, group: int) -> bool:
    """Whether a location is free, and lies in the group if it must."""
    if location < 0 or groups.is_open[location]:
        return False
    return bool(not land.holds_centers or groups.labels[land.nearest_points[location]] == group)


@inner
def accept_or_undo(
    groups: Groups,
    rules: Restrictions,
    land: Map,
    regions: Regions,
    one: int,
    other: int,
    allowance: float,
) -> None:
    """End a change that moved points between two groups, and has left both connected.

    Both get their centres anew. The change is kept if it then costs less than the allowance. Only
    `other` may have been empty, and was then the `spare_group`.
    """
    status, was_one, was_other = regions.status, groups.centers[one], groups.centers[other]
    regions.status.work += TUNING.work_per_move * groups.counts.n_moves
    is_new = other != outlier_group(groups) and was_other < 0
    added = 1 if is_new else 0
    added -= 1 if was_one >= 0 and groups.sizes[one] == 0 else 0
    added -= 1 if was_other >= 0 and groups.sizes[other] == 0 else 0
    if is_new:
        regions.penalties[other] = regions.penalties[one]
    more_faults = count_violation(groups, regions, added) - count_violation(groups, regions, 0)
    allowance += penalised_cost(regions, one) + penalised_cost(regions, other)
    allowance -= status.count_penalty * more_faults
    # The last location has the loosest limits, so this rules out a change before any pricing.
    least = regions.penalties[one] * violation_at(groups, rules, land, one, -1)
    least += regions.penalties[other] * violation_at(groups, rules, land, other, -1)
    if least >= allowance:
        take_back_moves(groups, rules)
        return

    set_center(groups, one, -1)
    set_center(groups, other, -1)
    # A fixed centre that may lie anywhere stays with its group for as long as that has members.
    stays = was_other >= 0 and rules.is_fixed[was_other] and groups.sizes[other] > 0
    offered = -1 if stays and not land.holds_centers else was_other
    if (
        _choose_center(groups, rules, land, regions, one, was_one, offered)
        and _choose_center(groups, rules, land, regions, other, was_other, was_one)
        and not (_is_lost(groups, rules, was_one) or _is_lost(groups, rules, was_other))
        and _record_if_cheaper(groups, rules, land, regions, one, other, allowance)
    ):
        if is_new:
            groups.counts.n_unused -= 1
        _release_if_emptied(groups, one, was_one)
        _release_if_emptied(groups, other, was_other)
        end_change(groups, regions)
        return
    set_center(groups, one, -1)
    set_center(groups, other, -1)
    set_center(groups, one, was_one)
    set_center(groups, other, was_other)
    take_back_moves(groups, rules)


@inner
def _record_if_cheaper(
    groups: Groups,
    rules: Restrictions,
    land: Map,
    regions: Regions,
    one: int,
    other: int,
    to_beat: float,
) -> bool:
    """Record two groups as they are, if with their penalties they cost less than `to_beat`."""
    cost, n_beyond = measure(groups, land, regions, one)
    other_cost, other_n_beyond = measure(groups, land, regions, other)
    amount = violation_at(groups, rules, land, one, groups.centers[one])
    other_amount = violation_at(groups, rules, land, other, groups.centers[other])
    penalty = regions.penalties[one] * amount + regions.penalties[other] * other_amount
    if not cost + other_cost + penalty < to_beat:
        return False
    record(regions, one, cost, n_beyond, amount)
    record(regions, other, other_cost, other_n_beyond, other_amount)
    return True


@inner
def _choose_center(
    groups: Groups,
    rules: Restrictions,
    land: Map,
    regions: Regions,
    group: int,
    former: int,
    neighboring: int,
) -> bool:
    """Give a region the cheapest of two given locations and some near its members, if any is free.

    A fixed one comes before all others.
    """
    if groups.sizes[group] == 0 or group == outlier_group(groups):
        return True
    candidates, count, member = regions.candidates, 2, groups.first_member[group]
    candidates[0], candidates[1] = former, neighboring
    for _ in range(groups.sizes[group]):
        location = location_near(groups, rules, member)
        if location != former and location != neighboring:
            candidates[count] = location
            count += 1 if may_serve(groups, land, location, group) else 0
        member = groups.next_member[member]
    best, least = -1, np.inf
    for index in range(min(count, 2 + TUNING.tried_centers)):
        if index >= 2:  # drawn without replacement
            drawn = index + random_below(groups.stream, count - index)
            candidates[index], candidates[drawn] = candidates[drawn], candidates[index]
        location = candidates[index]
        if not may_serve(groups, land, location, group):
            continue
        if rules.is_fixed[location]:
            best = location
            break
        cost = cost_at(groups, land, regions, group, location)
        cost += regions.penalties[group] * violation_at(groups, rules, land, group, location)
        if cost < least:
            best, least = location, cost
    set_center(groups, group, best)
    return best >= 0


@inner
def location_near(groups: Groups, rules: Restrictions, point: int) -> int:
    """Return one of the point's near locations at random; -1 if it has none."""
    count = rules.near_locations.shape[1]
    return int(rules.near_locations[point, random_below(groups.stream, count) if count > 1 else 0])


@inner
def _is_lost(groups: Groups, rules: Restrictions, location: int) -> bool:
    """Whether this is a fixed centre that no group has."""
    return bool(location >= 0 and rules.is_fixed[location] and not groups.is_open[location])


@inner
def _release_if_emptied(groups: Groups, group: int, former_center: int) -> None:
    """Put a region that has lost all its members on the stack of unused groups."""
    if former_center >= 0 and groups.sizes[group] == 0:
        groups.unused[groups.counts.n_unused] = group
        groups.counts.n_unused += 1
