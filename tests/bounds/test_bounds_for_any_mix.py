"""Each bound by itself, under every mix of rules, also on the paths meant for large input."""

import igraph
import numpy as np
import pytest
from brute_force import mixed_case, optima

from distpriv import Problem, solve
from distpriv.bounds import (
    assignment,
    assignment_program,
    coarse,
    covering,
    pricing,
    totals,
    validity,
)
from distpriv.bounds.crowding import crowding_bound
from distpriv.bounds.rivals import rival_bound
from distpriv.bounds.span import Span
from distpriv.exact import decide
from distpriv.model.effort import Budget, Effort
from distpriv.rules.costs import Costs
from distpriv.rules.translation import instance_of
from distpriv.verification.measures import ruler_of
from distpriv.verification.witness import witness_violations

HAIR = 1 + 1e-8


def solvable_cases(objective, count):
    """The problem, its instance and its optimum, which is above 0 and far from overflowing."""
    rng = np.random.default_rng(0)
    while count:
        points, arguments, _ = case = mixed_case(rng, objective)
        if 0 < (best := optima(*case)[1]) < 1e100:
            count -= 1
            problem = Problem(points, **arguments)
            yield problem, instance_of(problem), best


def work():
    return Budget(1e7, Effort())


def some_clustering(instance):
    return decide(instance, min(instance.max_radius, 1e300), Effort()).clustering


@pytest.fixture(params=["points", "cells"])
def either_scale(request, monkeypatch):
    if request.param == "cells":
        monkeypatch.setattr(assignment, "MOST_CELLS", 4)
        monkeypatch.setattr(assignment, "FEWEST_CELLS", 1)
        monkeypatch.setattr(assignment, "LEAST_WORK_ON_CELLS", (0, 0, 0))
        monkeypatch.setattr(assignment_program, "MEASURED_PAIRS", 0)
        monkeypatch.setattr(covering, "MANY_OUTLIERS", 1)
        monkeypatch.setattr(covering, "MANY_POINTS", 0)
        monkeypatch.setattr(covering, "BUNDLE_RADIUS", 0.4)
        monkeypatch.setattr(coarse, "CELLS", 4)
        monkeypatch.setattr(totals, "MOST_PAIRS", 16)


def test_no_bound_exceeds_the_least_radius(either_scale):
    rng, ratios = np.random.default_rng(0), []
    for problem, instance, best in solvable_cases("radius", 30):
        span = Span(0.0, 1.01 * best, 1.5 * best)
        bounds = [
            assignment.assignment_bound(instance, span, work(), rng),
            covering.covering_bound(instance, span, work(), rng),
            None if instance.limits.has_shares else rival_bound(instance, span, work()),
            crowding_bound(instance, span, work()),
        ]
        for bound in filter(None, bounds):
            ratios.append(bound.value / best)
            if bound.witness is not None:
                assert not list(witness_violations(ruler_of(problem), bound.witness, bound.value))
        if instance.points.is_surely_metric:
            ratios.append(coarse.coarse_demand(instance) / best)
    assert 0.99 < max(ratios) <= HAIR


@pytest.mark.parametrize("objective", ["distance", "squared"])
def test_no_bound_exceeds_the_least_total(objective, either_scale):
    ratios = [
        totals.relax_total(instance, some_clustering(instance), work()).bound / best
        for _, instance, best in solvable_cases(objective, 40)
    ]
    assert 0.99 < max(ratios) <= HAIR


@pytest.mark.parametrize("objective", ["distance", "squared"])
@pytest.mark.parametrize("core", ["whole", "tiny"])
def test_no_prices_prove_more_than_the_least_total(objective, core, monkeypatch):
    if core == "tiny":  # it overrates the bound, which the pass over all pairs must not believe
        monkeypatch.setattr(pricing, "SITES_PER_CENTER", 0)
        monkeypatch.setattr(pricing, "FEWEST_SITES", 1)
        monkeypatch.setattr(pricing, "MOST_LISTED", 4)
        monkeypatch.setattr(pricing, "BLOCK_PAIRS", 1)
    ratios = []
    for _, instance, best in solvable_cases(objective, 40):
        if not (costs := Costs(instance)).to_means:
            start, fewest = some_clustering(instance), totals.centers_for_room(instance)
            ratios.append(pricing.priced_bound(costs, start, fewest, work()) / best)
    assert 0.99 < max(ratios) <= HAIR


@pytest.mark.parametrize("limit", [{"capacity": 100}, {"min_size": 100, "min_clusters": 4}])
def test_the_bound_on_a_total_counts_the_limits_on_loads(limit):
    # The limits move most of a dense town to the centres of three villages.
    rng = np.random.default_rng(0)
    places = np.repeat([[0, 0], [30, 0], [0, 30], [-30, 0]], [280, 40, 40, 40], axis=0)
    problem = Problem(rng.normal(places), max_clusters=4, objective="distance", **limit)
    solution = solve(problem)
    assert 0.95 < solution.objective_bound / solution.objective_value <= 1


def test_all_pairs_are_priced_where_the_lists_do_not_fit(monkeypatch):
    monkeypatch.setattr(totals, "MOST_PAIRS", 5_000)
    points = np.random.default_rng(0).random((400, 2))
    solution = solve(Problem(points, max_clusters=4, objective="distance"))
    assert 0.98 < solution.objective_bound / solution.objective_value <= 1


def test_three_centres_cannot_share_what_fills_two():
    # Three hamlets, 2 apart, each reach a site of their own. Each site also reaches, at 1, two
    # towns that can fill one cluster each. So any two sites can open, and no rivals show.
    table = np.array([[0, 2, 2], [2, 0, 2], [2, 2, 0], [1, 1, 1], [1, 1, 1]])
    problem = Problem(table, metric="precomputed", point_weights=[1, 1, 1, 9, 9], min_size=10)
    instance, span = instance_of(problem), Span(1.0, 1.5, 3.0)
    assert rival_bound(instance, span, work()) is None
    assert crowding_bound(instance, span, work()).value == 2


def test_no_bound_exceeds_the_least_count(either_scale):
    rng = np.random.default_rng(0)
    excesses = [
        covering.centers_needed(instance, instance.max_radius, work(), rng) - best
        for _, instance, best in solvable_cases("count", 30)
    ]
    assert max(excesses) == 0


@pytest.mark.parametrize("scale", [1e-120, 1, 1e120])
def test_outliers_take_the_dearest_points_at_any_scale(scale):
    points = scale * np.array([0, 1, 2, 50])
    instance = instance_of(Problem(points, max_clusters=1, outliers=1, objective="distance"))
    poor = instance.clustering(np.array([3]), np.array([-1, 0, 0, 0]))
    assert 1.5 < totals.relax_total(instance, poor, work()).bound / scale <= 2 * HAIR


def test_the_rounding_of_a_mean_is_no_spread():
    points = 1e12 + np.array([0, 1, 3]) / 1024
    instance = instance_of(Problem(points, max_clusters=1, objective="squared"))
    bound = totals.relax_total(instance, some_clustering(instance), work()).bound * 1024**2
    assert 14 / 3 * 0.999 < bound <= 14 / 3


def islands_and_a_star(islands):
    """The islands come first, so that a small net has no head in the star."""
    edges = [(islands, islands + leaf) for leaf in range(1, 20)]
    graph = igraph.Graph(islands + 20, edges)
    return instance_of(Problem(graph, min_size=20, max_clusters=1, outliers=islands))


def test_a_cell_that_spans_pieces_rules_out_no_location(monkeypatch):
    monkeypatch.setattr(coarse, "CELLS", 5)
    islands = igraph.Graph(12, [(2 * i, 2 * i + 1) for i in range(6)], edge_attrs={"weight": 1})
    star = igraph.Graph.Star(20)
    star.es["weight"] = 1e-3
    instance = instance_of(Problem(islands + star, min_size=20, outliers=12))
    assert coarse.coarse_demand(instance) <= 1e-3


def test_a_bundle_that_spans_pieces_carries_no_weight(monkeypatch):
    monkeypatch.setattr(covering, "POOL", 20)
    monkeypatch.setattr(covering, "MANY_OUTLIERS", 1)
    monkeypatch.setattr(covering, "MANY_POINTS", 0)
    pool, _ = covering._pool(islands_and_a_star(30), 1.0)
    assert len(pool) == 19 and np.isfinite(pool.margins).all()


def test_cells_keep_each_locations_own_minimum(monkeypatch):
    # Both heads lie at one vertex, so the second cell is empty.
    monkeypatch.setattr(validity, "LARGE_CLUSTER", 1)
    monkeypatch.setattr(validity, "FEWEST_CELLS", 1)
    monkeypatch.setattr(validity, "CELL_SIZES", (2,))
    problem = Problem(igraph.Graph.Ring(9), locations=[0, 0, 0, 0], min_size=[9, 9, 9, 3])
    valid = validity.valid_mask(instance_of(problem), 1.0, np.arange(4))
    assert valid.tolist() == [False, False, False, True]
