"""Lowers the squared error by moves, swaps, and dissolving and founding groups.

A change is made if it costs less than a random allowance, which is in proportion to the
temperature and to the error of the groups concerned: dense and sparse regions cool together.
"""

import math

import numpy as np

from distpriv.backends.compiled import inner, kernel, random_fraction
from distpriv.improve.groups.state import (
    Groups,
    Rules,
    settle,
    shift,
    spare_group,
    squared_gap,
)
from distpriv.model.arrays import Floats, Ints

# Members of a group that are weighed as partners in one visit.
PARTNERS = 20
# Larger groups are neither dissolved nor founded, which takes quadratic time.
LARGEST_REGROUPED = 64
# The share of visits that try the groups near a fellow member.
BORROWED = 0.15
# How often in a sweep a group is dissolved on trial, and a new one founded in it.
DISSOLVING, FOUNDING = 0.1, 0.3
# Gains below this share of a group's error may be rounding.
NOISE = 1e-9


@kernel
def anneal(groups: Groups, rules: Rules, errors: Floats, temperatures: Floats) -> None:
    """Visit every point once at each temperature. `errors` is each group's error per member."""
    regroups = rules.step == 1 and rules.smallest <= LARGEST_REGROUPED
    for temperature in temperatures:
        for point in range(len(groups.labels)):
            group = groups.labels[point]
            if errors[group] == 0:
                continue
            heat = -temperature * math.log(1 - random_fraction(groups.stream)) - NOISE
            draw = random_fraction(groups.stream)
            size, wanted = groups.sizes[group], True
            if regroups and draw * size < DISSOLVING:
                wanted = _dissolve(groups, rules.colors, group, heat * errors[group])
            elif regroups and draw * size < DISSOLVING + FOUNDING and size > rules.smallest:
                errors[spare_group(groups)] = errors[group]
                wanted = _found(groups, rules, point, heat * errors[group])
            else:
                guide = groups.links[point, 0] if draw > 1 - BORROWED else point
                other, partner = _exchange(groups, rules, point, guide, errors, heat)
                if other < 0:
                    continue
                errors[other] = errors[other] or errors[group]
                shift(groups, rules.colors, point, other)
                if partner >= 0:
                    shift(groups, rules.colors, partner, group)
            settle(groups, rules, wanted)


@inner
def _can_leave(groups: Groups, rules: Rules, point: int) -> bool:
    """Whether the group has more of this colour than it must."""
    color = rules.colors[point]
    return bool(rules.step == 1 and groups.counts[groups.labels[point], color] > rules.least[color])


@inner
def _exchange(
    groups: Groups, rules: Rules, point: int, guide: int, errors: Floats, heat: float
) -> tuple[int, int]:
    """A group near the guide that the point should join, and a member to swap with. -1 is none."""
    features, means, sizes, own = groups.features, groups.means, groups.sizes, groups.labels[point]
    here, free = squared_gap(features, point, means, own), _can_leave(groups, rules, point)
    for rank in range(groups.near.shape[1]):
        other = groups.near[guide, rank]
        size = sizes[other]
        if other == own or size == 0:
            continue
        there = squared_gap(features, point, means, other)
        allowance = heat * min(errors[own], errors[other]) if heat > 0 else heat * errors[own]
        weight = 1 / sizes[own] + 1 / size
        # Of two partners one loses at most half, and it is enough that this one finds the swap.
        if there - here > weight * (there + errors[other]) * 0.75 + allowance:
            continue
        best, partner = allowance, -2
        if free and sizes[own] > rules.smallest:
            cost = there * size / (size + 1) - here * sizes[own] / (sizes[own] - 1)
            if cost < best:
                best, partner = cost, -1
        member = groups.heads[other]
        for _ in range(min(size, PARTNERS)):
            cost = 0.0
            for axis in range(features.shape[1]):
                step = features[member, axis] - features[point, axis]
                cost += step * (2 * (means[other, axis] - means[own, axis]) - weight * step)
            if cost < best and cost != 0:
                alike = rules.colors[member] == rules.colors[point]
                if alike or (free and _can_leave(groups, rules, member)):
                    best, partner = cost, member
            member = groups.links[member, 0]
        groups.heads[other] = member
        if partner > -2:
            return other, partner
    return -1, -1


@inner
def _joining_cost(groups: Groups, point: int, group: int) -> float:
    size = groups.sizes[group]
    return float(squared_gap(groups.features, point, groups.means, group) * size / (size + 1))


@inner
def _leaving_gain(groups: Groups, point: int) -> float:
    group = groups.labels[point]
    size = groups.sizes[group]
    return float(squared_gap(groups.features, point, groups.means, group) * size / max(size - 1, 1))


@inner
def _dissolve(groups: Groups, colors: Ints, group: int, allowance: float) -> bool:
    """Send each member to the near group where it costs least."""
    member = groups.heads[group]
    for _ in range(groups.sizes[group]):
        allowance += squared_gap(groups.features, member, groups.means, group)
        member = groups.links[member, 0]
    while groups.sizes[group]:
        member, target, least = groups.heads[group], -1, allowance
        for rank in range(groups.near.shape[1]):
            other = groups.near[member, rank]
            if other != group and groups.sizes[other]:
                cost = _joining_cost(groups, member, other)
                if cost < least:
                    target, least = other, cost
        if target < 0:
            return False
        allowance -= least
        shift(groups, colors, member, target)
    return True


@inner
def _found(groups: Groups, rules: Rules, seed: int, allowance: float) -> bool:
    """Gather a new group around a point from what the near groups can spare."""
    fresh, surplus = spare_group(groups), 0
    for rank in range(groups.near.shape[1]):
        surplus += max(groups.sizes[groups.near[seed, rank]] - rules.smallest, 0)
    if surplus < rules.smallest or not _can_leave(groups, rules, seed):
        return False
    recruit, least = seed, -_leaving_gain(groups, seed)
    while recruit >= 0:
        allowance -= least
        shift(groups, rules.colors, recruit, fresh)
        if groups.sizes[fresh] == rules.smallest:
            break
        recruit, least = _cheapest_recruit(groups, rules, seed, fresh)
    return allowance > 0


@inner
def _cheapest_recruit(groups: Groups, rules: Rules, seed: int, fresh: int) -> tuple[int, float]:
    recruit, least, unbound = -1, np.inf, rules.smallest - groups.sizes[fresh]
    for color in range(len(rules.least)):
        unbound -= max(rules.least[color] - groups.counts[fresh, color], 0)
    for rank in range(groups.near.shape[1]):
        other = groups.near[seed, rank]
        member = groups.heads[other]
        for _ in range(min(groups.sizes[other], PARTNERS) * (groups.sizes[other] > rules.smallest)):
            color = rules.colors[member]
            wanted = unbound > 0 or groups.counts[fresh, color] < rules.least[color]
            if wanted and _can_leave(groups, rules, member):
                cost = _joining_cost(groups, member, fresh) - _leaving_gain(groups, member)
                if cost < least:
                    recruit, least = member, cost
            member = groups.links[member, 0]
    return recruit, least
