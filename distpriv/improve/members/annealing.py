"""Lowers the squared error by moves, swaps, and dissolving and founding groups.

A change is made if it costs less than a random allowance, which is in proportion to the
temperature and to the error of the groups concerned: dense and sparse regions cool together.
"""

import math

import numpy as np

from distpriv.backends.compiled import inner, kernel, random_fraction
from distpriv.improve.members.state import (
    ANYWHERE,
    UNUSED,
    Groups,
    Restrictions,
    conclude,
    shift,
    spare_group,
    squared_gap,
    total_of,
)
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Floats

# Gains below this share of a group's error may be rounding.
NOISE = 1e-9


@kernel
def anneal(groups: Groups, rules: Restrictions, errors: Floats, temperatures: Floats) -> None:
    """Visit every point once at each temperature. `errors` is each group's error per member."""
    smallest = rules.limits.lower[ANYWHERE]
    regroups = rules.limits.step == 1 and smallest <= TUNING.largest_regrouped * rules.unit
    for temperature in temperatures:
        for point in range(len(groups.labels)):
            group = groups.labels[point]
            if errors[group] == 0:
                continue
            heat = -temperature * math.log(1 - random_fraction(groups.stream)) - NOISE
            draw = random_fraction(groups.stream)
            chance, wanted = draw * groups.sizes[group] if regroups else 1.0, True
            if chance < TUNING.dissolving:
                wanted = _dissolve(groups, rules, group, heat * errors[group])
            elif chance < TUNING.dissolving + TUNING.founding and _can_spare(groups, rules, point):
                errors[spare_group(groups)] = errors[group]
                wanted = _found(groups, rules, point, heat * errors[group])
            else:
                guide = groups.links[point, 0] if draw > 1 - TUNING.borrowed else point
                other, partner = _exchange(groups, rules, point, guide, errors, heat)
                if other < 0:
                    continue
                errors[other] = errors[other] or errors[group]
                shift(groups, rules, point, other)
                if partner >= 0:
                    shift(groups, rules, partner, group)
            conclude(groups, rules, wanted)


@inner
def _can_leave(groups: Groups, rules: Restrictions, point: int) -> bool:
    """Whether the group has more of this colour than it must."""
    color = rules.colors[point]
    rest = groups.loads[groups.labels[point], color] - rules.weights[point]
    return bool(rules.limits.step == 1 and rest >= rules.limits.least[color] - NOISE * rules.unit)


@inner
def _surplus(groups: Groups, rules: Restrictions, group: int) -> float:
    return float(total_of(groups.loads, group) - rules.limits.lower[ANYWHERE])


@inner
def _can_spare(groups: Groups, rules: Restrictions, point: int) -> bool:
    group = groups.labels[point]
    ample = _surplus(groups, rules, group) >= rules.weights[point] and groups.sizes[group] > 1
    return bool(ample and _can_leave(groups, rules, point))


@inner
def _exchange(
    groups: Groups, rules: Restrictions, point: int, guide: int, errors: Floats, heat: float
) -> tuple[int, int]:
    """A group near the guide that the point should join, and a member to swap with. -1 is none."""
    features, means, masses, own = (
        groups.features,
        groups.means,
        groups.masses,
        groups.labels[point],
    )
    here, pull = squared_gap(features, point, means, own), groups.pulls[point]
    free, spare = _can_leave(groups, rules, point), _can_spare(groups, rules, point)
    for rank in range(groups.near.shape[1]):
        other = groups.near[guide, rank]
        size = groups.sizes[other]
        if other == own or size == 0:
            continue
        there = squared_gap(features, point, means, other)
        allowance = heat * min(errors[own], errors[other]) if heat > 0 else heat * errors[own]
        weight = pull / masses[own] + pull / masses[other]
        # Of two partners one loses at most half, and it is enough that this one finds the swap.
        spread = errors[other] * size / masses[other]
        if pull * (there - here - weight * (there + spread) * 0.75) > allowance:
            continue
        best, partner = allowance, -2
        if spare:
            cost = there * masses[other] / (masses[other] + pull)
            cost = pull * (cost - here * masses[own] / (masses[own] - pull))
            if cost < best:
                best, partner = cost, -1
        member = groups.heads[other]
        for _ in range(min(size, TUNING.partners)):
            cost = 0.0
            if rules.uniform:
                for axis in range(features.shape[1]):
                    step = features[member, axis] - features[point, axis]
                    cost += step * (2 * (means[other, axis] - means[own, axis]) - weight * step)
            else:
                cost = _replacing_cost(groups, rules, point, member)
                cost += _replacing_cost(groups, rules, member, point) if cost < np.inf else 0.0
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
def _replacing_cost(groups: Groups, rules: Restrictions, leaver: int, joiner: int) -> float:
    """The change in the error of the leaver's group; inf if its total would not do."""
    group, out, into = groups.labels[leaver], groups.pulls[leaver], groups.pulls[joiner]
    total = total_of(groups.loads, group) - rules.weights[leaver] + rules.weights[joiner]
    if not rules.limits.lower[ANYWHERE] <= total <= rules.limits.upper[groups.centers[group]]:
        return np.inf
    cost, share = 0.0, 1 / (groups.masses[group] - out + into)
    for axis in range(groups.means.shape[1]):
        old = groups.features[leaver, axis] - groups.means[group, axis]
        new = groups.features[joiner, axis] - groups.means[group, axis]
        cost += into * new * new - out * old * old - share * (into * new - out * old) ** 2
    return cost


@inner
def _joining_cost(groups: Groups, point: int, group: int) -> float:
    mass, pull = groups.masses[group], groups.pulls[point]
    gap = squared_gap(groups.features, point, groups.means, group)
    return float(gap * pull * mass / (mass + pull))


@inner
def _leaving_gain(groups: Groups, point: int) -> float:
    group, pull = groups.labels[point], groups.pulls[point]
    gap = squared_gap(groups.features, point, groups.means, group)
    return float(gap * pull * groups.masses[group] / (groups.masses[group] - pull))


@inner
def _dissolve(groups: Groups, rules: Restrictions, group: int, allowance: float) -> bool:
    """Send each member to the near group where it costs least."""
    member = groups.heads[group]
    for _ in range(groups.sizes[group]):
        allowance += groups.pulls[member] * squared_gap(
            groups.features, member, groups.means, group
        )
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
        shift(groups, rules, member, target)
    return True


@inner
def _found(groups: Groups, rules: Restrictions, seed: int, allowance: float) -> bool:
    """Gather a new group around a point from what the near groups can spare."""
    fresh, surplus = spare_group(groups), 0.0
    for rank in range(groups.near.shape[1]):
        surplus += max(_surplus(groups, rules, groups.near[seed, rank]), 0.0)
    if surplus < rules.limits.lower[ANYWHERE] or groups.tally[UNUSED] < 2:
        return False
    recruit, least = seed, -_leaving_gain(groups, seed)
    while recruit >= 0:
        allowance -= least
        shift(groups, rules, recruit, fresh)
        recruit, least = _cheapest_recruit(groups, rules, seed, fresh)
    return allowance > 0


@inner
def _cheapest_recruit(
    groups: Groups, rules: Restrictions, seed: int, fresh: int
) -> tuple[int, float]:
    """The point that meets the group's needs at the least cost by weight; -1 if it has none."""
    limits, loads = rules.limits, groups.loads
    lack, bound, missing = -_surplus(groups, rules, fresh), 0.0, limits.variety
    for color in range(len(limits.least)):
        bound += max(limits.least[color] - loads[fresh, color], 0.0)
        missing -= loads[fresh, color] > NOISE * rules.unit
    recruit, least, lowest_rate = -1, 0.0, np.inf
    for rank in range(groups.near.shape[1] if max(lack, bound, missing) > 0 else 0):
        other = groups.near[seed, rank]
        member, tries = groups.heads[other], min(groups.sizes[other], TUNING.partners)
        for _ in range(tries if other != fresh and _surplus(groups, rules, other) > 0 else 0):
            load, need = loads[fresh, rules.colors[member]], limits.least[rules.colors[member]]
            wanted = lack > bound + max(missing, 0) * rules.unit or load < need
            wanted |= missing > 0 and load <= NOISE * rules.unit
            if wanted and rules.weights[member] > 0 and _can_spare(groups, rules, member):
                cost = _joining_cost(groups, member, fresh) - _leaving_gain(groups, member)
                rate = cost / min(rules.weights[member], max(lack, rules.unit))
                if rate < lowest_rate:
                    recruit, least, lowest_rate = member, cost, rate
            member = groups.links[member, 0]
    return recruit, least
