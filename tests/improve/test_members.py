"""Each move of the search for members: its cost is what a recount finds, and it breaks no rule.

The parts of a kernel are plain functions too, so single moves run here without being compiled.
"""

from dataclasses import dataclass

import numpy as np
import pytest

from distpriv import Problem
from distpriv.assign.construction import any_clustering
from distpriv.improve.members.annealing import anneal, dissolve_group, find_exchange, found_group
from distpriv.improve.members.block import Block, groups_of, restrictions_of
from distpriv.improve.members.groups import (
    Groups,
    Restrictions,
    center_on_members,
    keep_or_undo,
    move_point,
)
from distpriv.improve.members.splitting import split_all
from distpriv.rules.instance import Instance
from distpriv.rules.translation import instance_of

N = 60
RULES = {
    "size": {},
    "capacity": {"capacity": 4 + np.arange(N) % 3 * 28},
    "weights": {"point_weights": 1 + np.arange(N) % 5 / 4, "min_size": 6},
    "per-color": {"colors": np.arange(N) % 2, "min_per_color": 1},
    "variety": {"colors": np.arange(N) % 5, "min_colors": 3},
    "fair": {"colors": np.arange(N) % 2, "fair": True},
    "fixed": {"fixed_centers": [7]},
    "suppliers": {"locations": np.random.default_rng(1).random((40, 2))},
}
under_each_rule = pytest.mark.parametrize("rule", RULES)


@dataclass
class Search:
    """One block of all points, split as far as it goes, in which every group is near."""

    instance: Instance
    block: Block
    groups: Groups
    rules: Restrictions
    cap: float

    @classmethod
    def under(cls, rule):
        points = np.random.default_rng(0).random((N, 2))
        instance = instance_of(Problem(points, **{"min_size": 4} | RULES[rule]))
        start = any_clustering(instance) or instance.clustering(instance.fixed, np.zeros(N, int))
        order, locations = np.argsort(start.labels), np.arange(len(instance.locations))
        block = Block(order, start.labels[order], locations, start.centers, seed=0)
        rules = restrictions_of(instance, block, np.inf)
        groups = groups_of(instance, block, rules, may_add=True)
        split_all(groups, rules, only_overfull=False)
        near = np.tile(np.arange(len(groups.sizes)), (N, 1))
        search = cls(instance, block, groups._replace(near_groups=near), rules, np.inf)
        search.cap = search.clustering().radius  # as tight as it can be, so that it binds
        search.rules = restrictions_of(instance, block, search.cap)
        return search

    def clustering(self):
        labels = np.empty(N, np.int64)
        labels[self.block.points] = self.groups.labels
        return self.instance.clustering(self.groups.centers, labels)

    def error(self):
        """The squared error, from the labels alone."""
        groups, total = self.groups, 0.0
        for group in np.unique(groups.labels):
            rows = groups.features[groups.labels == group]
            masses = groups.point_masses[groups.labels == group]
            total += masses @ ((rows - np.average(rows, 0, masses)) ** 2).sum(axis=1)
        return total

    def assert_valid(self):
        groups, found = self.groups, self.clustering()
        assert self.instance.is_valid(found.centers, found.labels)
        assert found.centers.min() >= 0 and found.radius <= self.cap
        assert set(np.flatnonzero(groups.is_open)) == set(found.centers)
        assert np.array_equal(groups.sizes, np.bincount(groups.labels, minlength=len(groups.sizes)))
        assert set(groups.unused[: groups.counts.n_unused]) == set(np.where(groups.sizes == 0)[0])
        assert np.array_equal(groups.labels[groups.next_member], groups.labels)

    def end_change(self):
        """Keep the change if it is valid, and return whether it was."""
        kept = keep_or_undo(self.groups, self.rules, True)
        self.assert_valid()
        return kept


@under_each_rule
def test_a_move_or_a_swap_costs_what_a_recount_finds(rule):
    search, errors, n_kept = Search.under(rule), np.full(N, 0.1), 0
    groups, rules = search.groups, search.rules
    for point in range(N):
        own, before = groups.labels[point], search.error()
        other, partner, cost = find_exchange(groups, rules, point, point, errors, 1.0)
        if other < 0:
            continue
        move_point(groups, rules, point, other)
        if partner >= 0:
            move_point(groups, rules, partner, own)
        assert search.error() - before == pytest.approx(cost)
        n_kept += search.end_change()
    assert n_kept


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule != "fair"])
def test_dissolving_and_founding_cost_what_a_recount_finds(rule):
    search, allowance, n_founded = Search.under(rule), 100.0, 0
    groups, rules = search.groups, search.rules
    for point in range(0, N, 3):
        before = search.error()
        left = dissolve_group(groups, rules, groups.labels[point], allowance)
        assert search.error() - before == pytest.approx(allowance - left)
        search.end_change()
        before = search.error()
        founder = np.flatnonzero(groups.labels == groups.sizes.argmax())[0]
        left = found_group(groups, rules, founder, allowance)
        if left > -np.inf:
            assert search.error() - before == pytest.approx(allowance - left)
        n_founded += search.end_change() and left > -np.inf
    assert n_founded


@under_each_rule
def test_any_change_is_valid_or_undone(rule):
    search, rng, outcomes = Search.under(rule), np.random.default_rng(2), set()
    groups = search.groups
    for _ in range(150):
        labels, centers = groups.labels.copy(), groups.centers.copy()
        first, second = rng.choice(N, 2, replace=False)
        if labels[first] == labels[second]:
            continue
        move_point(groups, search.rules, first, labels[second])
        if rng.random() < 0.7:
            move_point(groups, search.rules, second, labels[first])
        outcomes.add(kept := search.end_change())
        if not kept:
            assert np.array_equal(groups.labels, labels)
            assert np.array_equal(groups.centers, centers)
    assert outcomes == {True, False}


@under_each_rule
def test_the_kernels_keep_the_rules_and_cold_sweeps_never_raise_the_error(rule):
    search = Search.under(rule)
    groups, rules = search.groups, search.rules
    errors = np.full(len(groups.sizes), 0.1)
    assert np.count_nonzero(groups.sizes) > 5
    anneal(groups, rules, errors, np.full(5, 2.0))
    search.assert_valid()
    history = [search.error()]
    for _ in range(5):
        anneal(groups, rules, errors, np.zeros(1))
        split_all(groups, rules, only_overfull=False)
        center_on_members(groups, rules)
        search.assert_valid()
        history.append(search.error())
    assert history == sorted(history, reverse=True) and history[-1] < history[0]
