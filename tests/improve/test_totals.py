"""Each move of the search for a low total: its gain is what a recount finds, and rules hold."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from distpriv import Problem
from distpriv.assign.construction import any_clustering
from distpriv.backends.compiled import random_stream
from distpriv.backends.lists import ITEMS
from distpriv.improve.totals import placing, swaps
from distpriv.improve.totals.lloyd import Lloyd
from distpriv.improve.totals.search import lower_total, start_afresh
from distpriv.model.effort import Budget, Effort
from distpriv.rules.costs import Costs
from distpriv.rules.near_sites import NearSites
from distpriv.rules.translation import instance_of

N, LOW = 80, Effort("low")
POINTS = np.random.default_rng(0).random((N, 2))
RULES = {
    "size": {"min_size": 14},
    "capacity": {"capacity": 17},
    "outliers": {"min_size": 12, "capacity": 18, "outliers": 4},
    "weights": {"point_weights": 1 + np.arange(N) % 3, "capacity": 35},
    "per-color": {"colors": np.arange(N) % 3, "min_per_color": 4},
    "fair": {"colors": np.arange(N) % 2, "fair": True},
    "fixed": {"fixed_centers": [3], "min_size": 10},
}
under_each_rule = pytest.mark.parametrize("rule", RULES)
for_each_total = pytest.mark.parametrize("objective", ["distance", "squared"])


def instance_under(rule, objective):
    return instance_of(Problem(POINTS, max_clusters=5, objective=objective, **RULES[rule]))


def poor_start(instance):
    """A valid clustering with much to gain. Counting alone does not open fixed centres."""
    return any_clustering(instance) or instance.clustering(np.arange(5), np.arange(N) % 5)


def recount(instance, centers, labels):
    """The total distance to the centres, or the total squared distance to the means."""
    total = 0.0
    for cluster in np.unique(labels[labels >= 0]):
        rows, weights = POINTS[labels == cluster], instance.weights[labels == cluster]
        if instance.objective.name == "distance":
            total += weights @ np.linalg.norm(rows - POINTS[centers[cluster]], axis=1)
        else:
            total += weights @ ((rows - np.average(rows, 0, weights)) ** 2).sum(axis=1)
    return total


def assert_valid(instance, centers, labels, cap):
    assert instance.is_valid(centers, labels)
    assert instance.clustering(centers, labels).radius <= cap


@pytest.mark.parametrize("temperature", [0.0, 2.0])
@pytest.mark.parametrize("opening_cost", [0.0, 2.0])
def test_a_swap_changes_the_total_by_what_a_recount_finds(opening_cost, temperature):
    rng, instance = np.random.default_rng(1), instance_under("weights", "distance")
    table, opening = cdist(POINTS, POINTS) * instance.weights[:, None], opening_cost * rng.random(N)
    near = NearSites.of(Costs(instance), np.arange(N), N)
    state = swaps.interchange_of(near, opening, np.arange(4), fixed=np.array([2]), most=7)
    stream, totals = random_stream(rng), [state.totals.present]

    def total(sites):
        return table[:, sites].min(axis=1).sum() + opening[sites].sum()

    for _ in range(300):
        swaps.anneal(state, 3, 7, temperature, 1, stream)
        opened = state.opened[ITEMS, : state.opened[ITEMS, -1]]
        assert 3 <= len(opened) <= 7 and 2 in opened
        assert state.totals.present == pytest.approx(total(opened))
        totals.append(state.totals.present)
    assert total(state.best[state.best >= 0]) == pytest.approx(min(totals))
    assert len(set(totals)) > 5
    assert (totals == sorted(totals, reverse=True)) == (temperature == 0)


@under_each_rule
@for_each_total
def test_lloyds_steps_report_the_total_that_a_recount_finds(rule, objective):
    instance = instance_under(rule, objective)
    start = lower_total(
        instance, poor_start(instance), np.inf, Budget(2e6, LOW), np.random.default_rng(2)
    )
    lloyd = Lloyd(Costs(instance), start.radius, Budget(1e9, LOW), np.random.default_rng(2))
    layout = lloyd.layout(start.centers, start.labels)
    for steps in (1, 3):
        layout = lloyd.descend(layout, steps)
        assert_valid(instance, layout.centers, layout.labels, start.radius)
        assert layout.value == pytest.approx(recount(instance, layout.centers, layout.labels))


@under_each_rule
@pytest.mark.parametrize("table_pairs", [0, N * N], ids=["strides", "table"])
def test_recentering_lowers_the_total_and_keeps_the_rules(rule, table_pairs, monkeypatch):
    monkeypatch.setattr(placing, "TUNING", placing.TUNING._replace(table_pairs=table_pairs))
    instance = instance_under(rule, "distance")
    start = poor_start(instance)
    centers = placing.Placer(Costs(instance), start.radius).recentered(start.centers, start.labels)
    assert_valid(instance, centers, start.labels, start.radius)
    before = recount(instance, start.centers, start.labels)
    after = recount(instance, centers, start.labels)
    assert after < before or np.array_equal(centers, start.centers)


@under_each_rule
@for_each_total
def test_the_searches_lower_the_total_and_keep_the_rules(rule, objective):
    instance = instance_under(rule, objective)
    start = poor_start(instance)
    lowered = lower_total(instance, start, start.radius, Budget(1e7, LOW), np.random.default_rng(3))
    fresh = start_afresh(instance, start, None, LOW, np.random.default_rng(3))
    before = recount(instance, start.centers, start.labels)
    for found, cap in ((lowered, start.radius), (fresh, np.inf)):
        assert_valid(instance, found.centers, found.labels, cap)
        assert recount(instance, found.centers, found.labels) < before
