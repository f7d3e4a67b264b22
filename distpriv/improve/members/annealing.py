"""Lowers the squared error by moves, swaps, and dissolving and founding groups.

This is simulated annealing. A change is made if it costs less than a random *allowance*, which is
in proportion to the temperature and to the error of the groups concerned: so dense and sparse
regions cool together. A *cost* is what a change adds to the error.
"""

import math

import numpy as np

from distpriv.backends.compiled import inner, kernel, random_fraction
from distpriv.improve.members.groups import (
    ANYWHERE,
    Groups,
    Restrictions,
    keep_or_undo,
    move_point,
    spare_group,
    squared_distance,
    total_load,
)
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Floats

# Less than this share of a group's error, or of a typical weight, may be rounding.
ROUNDING = 1e-9


@kernel
def anneal(groups: Groups, rules: Restrictions, errors: Floats, temperatures: Floats) -> None:
    """Visit every point once at each temperature, and try one change there.

    `errors` has each group's error per member, and only sets the scale of the allowances.
    """
    is_small = rules.limits.lower[ANYWHERE] <= TUNING.largest_regrouped * rules.typical_weight
    may_regroup = rules.limits.step == 1 and is_small
    for temperature in temperatures:
        for point in range(len(groups.labels)):
            if errors[groups.labels[point]] != 0:
                _visit(groups, rules, point, errors, temperature, may_regroup)


@inner
def _visit(
    groups: Groups,
    rules: Restrictions,
    point: int,
    errors: Floats,
    temperature: float,
    may_regroup: bool,
) -> None:
    """Try to dissolve the point's group, to found one around it, or to move or swap it."""
    group = groups.labels[point]
    tolerance = -temperature * math.log(1 - random_fraction(groups.stream)) - ROUNDING
    draw = random_fraction(groups.stream)
    # Scaled by the size, so that large and small groups are regrouped equally often in a sweep.
    chance = draw * groups.sizes[group] if may_regroup else 1.0
    if chance < TUNING.dissolving:
        wanted = dissolve_group(groups, rules, group, tolerance * errors[group]) > 0
    elif chance < TUNING.dissolving + TUNING.founding and _can_spare(groups, rules, point):
        errors[spare_group(groups)] = errors[group]
        wanted = found_group(groups, rules, point, tolerance * errors[group]) > 0
    else:
        guide = groups.next_member[point] if draw > 1 - TUNING.borrowed else point
        other, partner, _ = find_exchange(groups, rules, point, guide, errors, tolerance)
        if other < 0:
            return
        errors[other] = errors[other] or errors[group]
        move_point(groups, rules, point, other)
        if partner >= 0:
            move_point(groups, rules, partner, group)
        wanted = True
    keep_or_undo(groups, rules, wanted)


@inner
def find_exchange(
    groups: Groups, rules: Restrictions, point: int, guide: int, errors: Floats, tolerance: float
) -> tuple[int, int, float]:
    """A group for the point to join, a member to swap with, and the cost. -1 stands for none.

    Takes the first of the groups near the point `guide` that allows a move or a swap for less than
    `tolerance` times the error per member, and the cheapest such change there.
    """
    features, means, masses = groups.features, groups.means, groups.masses
    own, mass = groups.labels[point], groups.point_masses[point]
    here = squared_distance(features, point, means, own)
    may_move = _can_spare(groups, rules, point)
    for rank in range(groups.near_groups.shape[1]):
        other = groups.near_groups[guide, rank]
        if other == own or groups.sizes[other] == 0:
            continue
        there = squared_distance(features, point, means, other)
        allowance = tolerance * (min(errors[own], errors[other]) if tolerance > 0 else errors[own])
        # Of two partners one loses at most half, and it is enough that this one finds the swap.
        mean_shift = mass / masses[own] + mass / masses[other]
        spread = errors[other] * groups.sizes[other] / masses[other]
        if mass * (there - here - mean_shift * (there + spread) * TUNING.swap_hope) > allowance:
            continue
        best = allowance
        if may_move:
            joining = there * masses[other] / (masses[other] + mass)
            cost = mass * (joining - here * masses[own] / (masses[own] - mass))
            if cost < best:
                best = cost
        partner, best = _cheapest_partner(groups, rules, point, other, mean_shift, best)
        if best < allowance:
            return other, partner, best
    return -1, -1, 0.0


@inner
def dissolve_group(groups: Groups, rules: Restrictions, group: int, allowance: float) -> float:
    """Move each member to the near group where it costs least.

    Returns the allowance less the cost, or -inf if it ran out on the way.
    """
    member = groups.first_member[group]
    for _ in range(groups.sizes[group]):
        gap = squared_distance(groups.features, member, groups.means, group)
        allowance += groups.point_masses[member] * gap
        member = groups.next_member[member]
    while groups.sizes[group]:
        member, target, least = groups.first_member[group], -1, allowance
        for rank in range(groups.near_groups.shape[1]):
            other = groups.near_groups[member, rank]
            if other != group and groups.sizes[other]:
                cost = joining_cost(groups, member, other)
                if cost < least:
                    target, least = other, cost
        if target < 0:
            return -np.inf
        allowance -= least
        move_point(groups, rules, member, target)
    return allowance


@inner
def found_group(groups: Groups, rules: Restrictions, founder: int, allowance: float) -> float:
    """Gather a new group around a point from what the near groups can spare.

    Returns the allowance less the cost, or -inf if they cannot spare enough.
    """
    new_group, surplus = spare_group(groups), 0.0
    for rank in range(groups.near_groups.shape[1]):
        surplus += max(_surplus(groups, rules, groups.near_groups[founder, rank]), 0.0)
    if surplus < rules.limits.lower[ANYWHERE] or groups.counts.n_unused < 2:
        return -np.inf
    recruit, cost = founder, -leaving_gain(groups, founder)
    while recruit >= 0:
        allowance -= cost
        move_point(groups, rules, recruit, new_group)
        recruit, cost = _cheapest_recruit(groups, rules, founder, new_group)
    return allowance


@inner
def _cheapest_partner(
    groups: Groups, rules: Restrictions, point: int, other: int, mean_shift: float, to_beat: float
) -> tuple[int, float]:
    """The member of `other` that is cheapest to swap with, and the cost; or -1 and `to_beat`.

    `mean_shift` is the point's share of its own group's mass plus its share of the other's. Only
    some members are tried, and the next call goes on from there.
    """
    features, means, own = groups.features, groups.means, groups.labels[point]
    partner, member = -1, groups.first_member[other]
    for _ in range(min(groups.sizes[other], TUNING.partners)):
        cost = 0.0
        if rules.has_equal_weights:
            for axis in range(features.shape[1]):
                step = features[member, axis] - features[point, axis]
                cost += step * (2 * (means[other, axis] - means[own, axis]) - mean_shift * step)
        else:
            cost = _replacing_cost(groups, rules, point, member)
            if cost < np.inf:
                cost += _replacing_cost(groups, rules, member, point)
        # A cost of exactly 0 comes from duplicates, which there is no use in swapping.
        if cost < to_beat and cost != 0 and _colors_allow_swap(groups, rules, point, member):
            partner, to_beat = member, cost
        member = groups.next_member[member]
    groups.first_member[other] = member
    return partner, to_beat


@inner
def _cheapest_recruit(
    groups: Groups, rules: Restrictions, founder: int, new_group: int
) -> tuple[int, float]:
    """The point that meets a new group's needs at the least cost by weight, and its cost.

    It is -1 if the group needs nothing more, or no near group can spare what it needs.
    """
    limits, loads, typical = rules.limits, groups.loads, rules.typical_weight
    shortfall = -_surplus(groups, rules, new_group)
    color_shortfall, n_missing_colors = 0.0, limits.variety
    for color in range(len(limits.least)):
        color_shortfall += max(limits.least[color] - loads[new_group, color], 0.0)
        if loads[new_group, color] > ROUNDING * typical:
            n_missing_colors -= 1
    if max(shortfall, color_shortfall, n_missing_colors) <= 0:
        return -1, 0.0
    any_color_helps = shortfall > color_shortfall + max(n_missing_colors, 0) * typical
    recruit, least, lowest_rate = -1, 0.0, np.inf
    for rank in range(groups.near_groups.shape[1]):
        other = groups.near_groups[founder, rank]
        if other == new_group or _surplus(groups, rules, other) <= 0:
            continue
        member = groups.first_member[other]
        for _ in range(min(groups.sizes[other], TUNING.partners)):
            load = loads[new_group, rules.colors[member]]
            adds_variety = n_missing_colors > 0 and load <= ROUNDING * typical
            helps = any_color_helps or adds_variety or load < limits.least[rules.colors[member]]
            if helps and rules.weights[member] > 0 and _can_spare(groups, rules, member):
                cost = joining_cost(groups, member, new_group) - leaving_gain(groups, member)
                rate = cost / min(rules.weights[member], max(shortfall, typical))
                if rate < lowest_rate:
                    recruit, least, lowest_rate = member, cost, rate
            member = groups.next_member[member]
    return recruit, least


@inner
def _replacing_cost(groups: Groups, rules: Restrictions, leaver: int, joiner: int) -> float:
    """The change in the error of the leaver's group; inf if its total would break a limit."""
    group = groups.labels[leaver]
    out, into = groups.point_masses[leaver], groups.point_masses[joiner]
    total = total_load(groups.loads, group) - rules.weights[leaver] + rules.weights[joiner]
    if not rules.limits.lower[ANYWHERE] <= total <= rules.limits.upper[groups.centers[group]]:
        return np.inf
    cost, share = 0.0, 1 / (groups.masses[group] - out + into)
    for axis in range(groups.means.shape[1]):
        old = groups.features[leaver, axis] - groups.means[group, axis]
        new = groups.features[joiner, axis] - groups.means[group, axis]
        cost += into * new * new - out * old * old - share * (into * new - out * old) ** 2
    return cost


@inner
def joining_cost(groups: Groups, point: int, group: int) -> float:
    """By how much a group's error would rise with this point."""
    group_mass, mass = groups.masses[group], groups.point_masses[point]
    gap = squared_distance(groups.features, point, groups.means, group)
    return float(gap * mass * group_mass / (group_mass + mass))


@inner
def leaving_gain(groups: Groups, point: int) -> float:
    """By how much the error of the point's group would fall without it."""
    group, mass = groups.labels[point], groups.point_masses[point]
    gap = squared_distance(groups.features, point, groups.means, group)
    return float(gap * mass * groups.masses[group] / (groups.masses[group] - mass))


@inner
def _surplus(groups: Groups, rules: Restrictions, group: int) -> float:
    """A group's total less the smallest minimum."""
    return float(total_load(groups.loads, group) - rules.limits.lower[ANYWHERE])


@inner
def _can_spare(groups: Groups, rules: Restrictions, point: int) -> bool:
    """Whether the point's group would keep its minimums without it."""
    group = groups.labels[point]
    ample = _surplus(groups, rules, group) >= rules.weights[point] and groups.sizes[group] > 1
    return bool(ample and _can_spare_color(groups, rules, point))


@inner
def _can_spare_color(groups: Groups, rules: Restrictions, point: int) -> bool:
    """Whether the point's group would keep enough of the point's colour without it."""
    color = rules.colors[point]
    rest = groups.loads[groups.labels[point], color] - rules.weights[point]
    least = rules.limits.least[color] - ROUNDING * rules.typical_weight
    return bool(rules.limits.step == 1 and rest >= least)


@inner
def _colors_allow_swap(groups: Groups, rules: Restrictions, point: int, partner: int) -> bool:
    """Whether two points have one colour, or both of their groups can spare theirs."""
    if rules.colors[point] == rules.colors[partner]:
        return True
    return _can_spare_color(groups, rules, point) and _can_spare_color(groups, rules, partner)
