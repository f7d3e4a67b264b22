"""Lowers the squared error by moves, swaps, and dissolving and founding groups.

A change is made if it costs less than a random allowance, which is in proportion to the
temperature and to the error of the groups concerned: dense and sparse regions cool together.
"""

import math

import numpy as np

from distpriv.arrays import Floats
from distpriv.compiled import inner, kernel, random_fraction
from distpriv.improve.groups.state import (
    Groups,
    Rules,
    commit,
    shift,
    spare_group,
    squared_gap,
    undo,
)

# Members of a group that are weighed as partners in one visit.
PARTNERS = 20
# Larger groups are neither dissolved nor founded, which takes quadratic time.
LARGEST_REGROUPED = 64
# The share of visits that try the groups near a fellow member, and that try to found a group.
BORROWED, FOUNDING = 0.15, 0.1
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
            guide = groups.links[point, 0] if draw < BORROWED else point
            _exchange(groups, rules, point, guide, errors, heat)
            group, draw = groups.labels[point], 1 - draw
            if regroups and draw * groups.sizes[group] < FOUNDING:
                _dissolve(groups, rules, group, heat * errors[group])
            elif regroups and groups.sizes[group] > rules.smallest and draw < 2 * FOUNDING:
                errors[spare_group(groups)] = errors[group]
                _found(groups, rules, point, heat * errors[group])


@inner
def _can_leave(groups: Groups, rules: Rules, point: int) -> bool:
    """Whether the group has more of this colour than it must."""
    color = rules.colors[point]
    return bool(rules.step == 1 and groups.counts[groups.labels[point], color] > rules.least[color])


@inner
def _exchange(
    groups: Groups, rules: Rules, point: int, guide: int, errors: Floats, heat: float
) -> None:
    """Move a point to one of the groups near the guide, or swap it with a member of one."""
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
            shift(groups, rules, point, other)
            if partner >= 0:
                shift(groups, rules, partner, own)
            if commit(groups, rules):
                errors[other] = errors[other] or errors[own]
                return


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
def _dissolve(groups: Groups, rules: Rules, group: int, allowance: float) -> None:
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
            undo(groups, rules)
            return
        allowance -= least
        shift(groups, rules, member, target)
    commit(groups, rules)


@inner
def _found(groups: Groups, rules: Rules, seed: int, allowance: float) -> None:
    """Gather a new group around a point from what the near groups can spare."""
    fresh, surplus = spare_group(groups), 0
    for rank in range(groups.near.shape[1]):
        surplus += max(groups.sizes[groups.near[seed, rank]] - rules.smallest, 0)
    if surplus < rules.smallest or not _can_leave(groups, rules, seed):
        return
    recruit, least = seed, -_leaving_gain(groups, seed)
    while recruit >= 0:
        allowance -= least
        shift(groups, rules, recruit, fresh)
        if groups.sizes[fresh] == rules.smallest:
            break
        recruit, least = _cheapest_recruit(groups, rules, seed, fresh)
    if allowance > 0:
        commit(groups, rules)
    else:
        undo(groups, rules)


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
