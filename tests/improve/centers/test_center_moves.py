"""Each move of the search for centres: its cost is what a recount finds, and it breaks no rule.

The parts of a kernel are plain functions too, so single moves run here without being compiled.
"""

from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from distpriv import Problem, Solution, verify
from distpriv.assign.chains import search_tree
from distpriv.assign.incremental import empty_assignment
from distpriv.backends.compiled import random_stream
from distpriv.backends.lists import pick
from distpriv.backends.records import new_record
from distpriv.improve.centers import annealing, coverage, greedy
from distpriv.improve.centers.coverage import CLOSED
from distpriv.improve.centers.sample import LoadSample
from distpriv.improve.centers.swaps import best_swap, cover_by_swaps
from distpriv.rules.translation import instance_of

N, K, TAU, WORK = 48, 5, 0.4, 10**7
RULES = {
    "size": {},
    "capacity": {"capacity": 11 + np.arange(N) % 3},
    "outliers": {"outliers": 3, "capacity": 10},
    "weights": {"point_weights": 1 + np.arange(N) % 3 / 2, "min_size": 12},
    "per-color": {"colors": np.arange(N) % 2, "min_per_color": 4},
    "variety": {"colors": np.arange(N) % 8, "min_colors": 6},
    "fair": {"colors": np.arange(N) % 2, "fair": True},
    "fixed": {"fixed_centers": [7]},
    "count": {"min_clusters": K},
    "suppliers": {"locations": np.random.default_rng(1).random((30, 2))},
}
under_each_rule = pytest.mark.parametrize("rule", RULES)


def random_coverage(rng, k):
    """A table of 20 candidates by N points, and its coverage with k random centres."""
    table = rng.random((20, N)) < 0.2
    table[rng.integers(20, size=N), np.arange(N)] = True
    cover = coverage.empty_coverage(csr_array(table), rng.integers(1, 9, N), rng.random(N), k)
    return table, cover, rng.choice(20, k, replace=False)


def uncovered(table, centers):
    return ~table[centers[centers != CLOSED]].any(axis=0)


def recounted_cost(table, cover, cluster, candidate):
    after = cover.centers.copy()
    after[cluster] = candidate
    weights = cover.weights
    return weights[uncovered(table, after)].sum() - weights[uncovered(table, cover.centers)].sum()


def assert_coverage_is_true(table, cover):
    missed = uncovered(table, cover.centers)
    assert sorted(cover.uncovered[: cover.totals.n_uncovered]) == list(np.flatnonzero(missed))
    assert coverage.uncovered_mass(cover) == pytest.approx(cover.masses[missed].sum())
    for cluster in range(len(cover.centers)):
        assert cover.owned[cluster] == recounted_cost(table, cover, cluster, CLOSED)


@pytest.mark.parametrize("k", [1, K])
def test_a_swap_costs_what_a_recount_finds_while_centres_and_weights_change(k):
    rng = np.random.default_rng(0)
    table, cover, _ = random_coverage(rng, k)
    for step in range(200):
        cluster, candidate = int(rng.integers(k)), int(rng.integers(CLOSED, len(table)))
        coverage.measure_overlap(cover, candidate)
        cost = coverage.swap_cost(cover, cluster)
        assert cost == recounted_cost(table, cover, cluster, candidate)
        coverage.swap_center(cover, cluster, candidate)
        coverage.raise_uncovered_weights(cover, 20)
        if step % 10 == 0:
            coverage.fade_weights(cover)
        assert_coverage_is_true(table, cover)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_swap_is_the_cheapest_that_covers_the_point_and_is_not_tabu(seed):
    rng = np.random.default_rng(seed)
    table, cover, centers = random_coverage(rng, K)
    for cluster, center in enumerate(centers):
        coverage.swap_center(cover, cluster, center)
    for point in np.flatnonzero(uncovered(table, centers)):
        tabu, *others = np.flatnonzero(table[:, point])
        candidate, cluster = best_swap(cover, point, 0, tabu, random_stream(rng))
        costs = {swap: recounted_cost(table, cover, *swap) for swap in product(range(1, K), others)}
        assert costs[cluster, candidate] == min(costs.values()) if others else candidate == -1
    assert_coverage_is_true(table, cover)


def test_the_swaps_claim_success_only_for_centres_that_cover():
    rng, outcomes = np.random.default_rng(0), set()
    for allowed in np.linspace(0, 8, 20):
        table, cover, centers = random_coverage(rng, K)
        before = cover.masses[uncovered(table, centers)].sum()
        solved = cover_by_swaps(cover, centers, allowed, 50_000, random_stream(rng))
        after = cover.masses[uncovered(table, centers)].sum()
        assert after <= before + 1e-9
        assert solved == (after <= allowed)
        assert len(set(centers)) == K
        outcomes.add(solved)
    assert outcomes == {False, True}


class Annealing:
    """The annealing's state on all points of a small problem, with every location a candidate."""

    def __init__(self, rule):
        rng = np.random.default_rng(0)
        self.problem = Problem(rng.random((N, 2)), max_clusters=K, **{"min_size": 8} | RULES[rule])
        self.instance = instance = instance_of(self.problem)
        self.sample = LoadSample.of(instance, np.arange(len(instance.locations)), TAU, K, rng)
        self.table = instance.locations.distances(instance.points) <= TAU
        movable = K - len(instance.fixed)
        self.cover = coverage.empty_coverage(
            csr_array(self.table), np.ones(N, np.int64), np.ones(N), movable
        )
        self.load, self.stream = self.sample.empty_assignment(K), random_stream(rng)
        self.state = self.cover, self.load, self.sample.landscape
        self.start = np.append(np.arange(movable), instance.fixed)

    def violation(self):
        return annealing.violation_of(self.load, self.sample.landscape)

    def assert_is_true(self):
        """The two halves agree, and their running sums are those of a recount."""
        load, instance = self.load, self.instance
        centers = load.centers[:K]
        assert list(centers) == [*self.cover.centers, *instance.fixed]
        opened = centers[centers != CLOSED]
        assert len(set(opened)) == len(opened) >= instance.min_clusters
        assert_coverage_is_true(self.table, self.cover)
        loads = np.zeros_like(load.loads)
        np.add.at(loads, (load.labels, load.colors), load.weights)
        assert load.loads == pytest.approx(loads)
        assert load.totals.violation == pytest.approx(load.violations.sum(), abs=1e-9)
        served = load.labels < K
        own = centers[load.labels[served]]
        assert (own != CLOSED).all() and self.table[own, self.sample.points[served]].all()


@under_each_rule
def test_a_proposed_move_costs_what_a_recount_finds(rule):
    run = Annealing(rule)
    annealing.open_centers(*run.state, run.start, WORK, run.stream)
    for _ in range(200):
        invalid = pick(run.load.invalid, run.stream)
        candidate, cluster = annealing.propose_move(*run.state, invalid, run.stream)
        cost = recounted_cost(run.table, run.cover, cluster, candidate)
        assert coverage.swap_cost(run.cover, cluster) == cost


@under_each_rule
def test_a_move_is_kept_whole_or_undone_whole(rule):
    run, outcomes = Annealing(rule), set()
    annealing.open_centers(*run.state, run.start, WORK, run.stream)
    for _ in range(60):
        centers, labels, violation = (
            run.cover.centers.copy(),
            run.load.labels.copy(),
            run.violation(),
        )
        annealing.try_move(*run.state, violation, 2.0, WORK, run.stream)
        run.assert_is_true()
        outcomes.add(is_undone := np.array_equal(centers, run.cover.centers))
        if is_undone:
            assert np.array_equal(labels, run.load.labels)
            assert run.violation() == pytest.approx(violation, abs=1e-9)
    assert outcomes == {False, True}


@under_each_rule
def test_annealing_that_ends_without_violation_has_a_valid_clustering(rule):
    run = Annealing(rule)
    instance, centers = run.instance, run.start
    assert annealing.anneal(*run.state, centers, float(instance.outliers), WORK, run.stream) == 0
    run.assert_is_true()
    # Under minimums alone only the points that a cluster needs are placed.
    opened = np.flatnonzero(centers != CLOSED)
    labels = np.full(N, K)
    labels[run.sample.points] = run.load.labels
    if instance.is_monotone:
        nearest = instance.points.nearest(instance.locations[centers[opened]])[0]
        labels = np.where(labels < K, labels, opened[nearest])
    found = instance.clustering(
        centers[opened], np.where(labels < K, np.searchsorted(opened, labels), -1)
    )
    verify(run.problem, Solution(found.labels, found.centers, found.radius, 0, None))
    assert found.radius <= TAU


@pytest.mark.parametrize("seed", range(5))
def test_every_centre_of_the_greedy_cover_keeps_its_minimum_and_a_fixed_one_stays(seed):
    rng = np.random.default_rng(seed)
    instance = instance_of(Problem(rng.random((N, 2)), min_size=6))
    table = instance.locations.distances(instance.points) <= 0.22
    balls, everyone, fixed = csr_array(table), np.arange(N), table.sum(axis=1).argmax()
    cover = coverage.empty_coverage(balls, np.ones(N, np.int64), np.ones(N), 20)
    load = empty_assignment(instance, everyone, instance.limits_at(everyone), balls, 20)
    state = greedy.Greedy(
        cover, load, search_tree(20), random_stream(rng), new_record(greedy.Cursor)
    )
    assert greedy.cover_greedily(state, np.array([fixed]), 1, everyone, np.empty(N))
    for _ in range(20):
        assert fixed in cover.centers
        assert np.array_equal(cover.counts == 0, uncovered(table, cover.centers))
        for cluster in np.flatnonzero(cover.centers != CLOSED):
            reserved = load.labels == cluster
            assert reserved.sum() >= 6 and table[cover.centers[cluster], reserved].all()
        greedy.force_open(state, np.flatnonzero(cover.counts == 0), WORK)
