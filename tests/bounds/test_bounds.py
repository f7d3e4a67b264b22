"""No lower bound exceeds the optimum, every witness passes `verify`, and the bounds are strong."""

import itertools

import igraph
import numpy as np
import pytest
from support import KINDS, distance_table, optimum, random_problem

from distpriv.bounds import budget_for, quick_bound, tighten_bound
from distpriv.bounds.density import density_bound
from distpriv.bounds.rivals import rival_bound
from distpriv.bounds.span import Span
from distpriv.bounds.valid_centers import Demands, valid_center_bound
from distpriv.bounds.validity import valid_mask
from distpriv.model.effort import Budget, Effort
from distpriv.model.problem import Problem
from distpriv.rules.instance import Clustering
from distpriv.rules.translation import instance_of
from distpriv.verification.measures import ruler_of
from distpriv.verification.witness import witness_violations


def varied_problem(rng, kind):
    """A tiny problem on coordinates, a matrix that is no metric, or a graph."""
    problem = random_problem(rng, kind, supplier=rng.random() < 0.4)
    n, m = problem.n_points, problem.n_locations
    arguments = {
        name: getattr(problem, name)
        for name in ("min_size", "max_clusters", "outliers", "capacity", "colors", "fair")
    }
    if problem.color_minimum is not None:
        arguments["min_per_color"] = dict(enumerate(problem.color_minimum))
    if problem.fair and rng.random() < 0.4:
        arguments |= {"fair": False, "fair_tolerance": rng.choice([0.0, 0.2, 0.5])}
    style = rng.integers(4)
    if style == 0:
        table = rng.integers(0, 30, (n, m)) ** 2.0
        if n == m:
            table = np.triu(table, 1) + np.triu(table, 1).T
        return Problem(table, metric="precomputed", **arguments)
    if style == 1 and problem.locations is None:
        edges = [(i, rng.integers(i)) for i in range(1, n) if rng.random() < 0.9] + [(0, n - 1)]
        weights = rng.integers(1, 30, len(edges)) / 10
        return Problem(igraph.Graph(n, edges, edge_attrs={"weight": weights}), **arguments)
    return Problem(problem.points, locations=problem.locations, metric=problem.metric, **arguments)


def feasible_problems(kind, count):
    rng = np.random.default_rng(KINDS.index(kind))
    for _ in range(count):
        problem = varied_problem(rng, kind)
        if np.isfinite(best := optimum(problem)):
            yield problem, instance_of(problem), best


def assert_sound(problem, bound, best=np.inf):
    assert bound.value <= best * (1 + 1e-12)
    if bound.witness is not None:
        assert not list(witness_violations(ruler_of(problem), bound.witness, bound.value))


def needed_by_table(problem, table):
    needed = np.sort(table, axis=0)[problem.min_size - 1]
    for color, count in enumerate(() if problem.color_minimum is None else problem.color_minimum):
        needed = np.maximum(needed, np.sort(table[problem.colors == color], axis=0)[count - 1])
    if problem.capacity is not None:
        needed[problem.capacity < problem.min_size] = np.inf
    return needed


@pytest.mark.parametrize("kind", KINDS)
def test_quick_bound_never_exceeds_the_optimum(kind):
    for problem, instance, best in feasible_problems(kind, 40):
        assert_sound(problem, quick_bound(instance, Effort()), best)


@pytest.mark.parametrize("seed", range(24))
def test_valid_center_bound_is_exact(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(200, 900))
    points = rng.standard_t(3, (n, rng.integers(1, 5)))
    points = np.round(points * 2) if seed % 3 == 0 else points
    locations = rng.normal(size=(150, points.shape[1])) if seed % 4 == 0 else None
    colored = {"colors": rng.integers(0, 3, n), "min_per_color": 3} if seed % 5 == 0 else {}
    problem = Problem(
        points,
        locations=locations,
        min_size=int(rng.integers(9, 120)),
        outliers=int(rng.choice([0, 1, 30])),
        capacity=rng.integers(0, 400, n if locations is None else 150) if seed % 7 == 0 else None,
        **colored,
    )
    table = distance_table(problem)
    demands = np.maximum(table, needed_by_table(problem, table)).min(axis=1)
    bound = valid_center_bound(instance_of(problem))
    assert bound.value == pytest.approx(np.sort(demands)[-problem.outliers - 1], rel=1e-12)
    assert_sound(problem, bound)


def test_valid_center_bound_holds_wherever_its_work_runs_out():
    problem = Problem([7, 11, 6, 3, 8, 7, 17], min_size=3)
    for most_counts in range(40):
        value, _ = Demands(instance_of(problem), most_counts).ranked(np.arange(7), 0.0)
        assert value <= optimum(problem) == 6


def test_valid_center_bound_holds_when_many_dimensions_cut_it_short():
    plane = np.random.default_rng(0).normal(size=(2_000, 2))
    table = distance_table(Problem(plane))
    for min_size in (300, 1_000, 1_500):
        problem = Problem(np.pad(plane, ((0, 0), (0, 398))), min_size=min_size)
        demand = np.maximum(table, needed_by_table(problem, table)).min(axis=1).max()
        assert valid_center_bound(instance_of(problem), Effort("low")).value <= demand * (1 + 1e-12)


def test_locations_that_are_tested_together_get_their_own_verdicts():
    problem = Problem(np.random.default_rng(0).random((3_000, 2)), min_size=150)
    needed = needed_by_table(problem, distance_table(problem))
    for tau in (0.05, 0.13, 0.15, 0.4):
        valid = valid_mask(instance_of(problem), tau, np.arange(3_000))
        assert np.array_equal(valid, needed <= tau)


def tightened(instance, tau, radius, effort="normal"):
    """The bound, when a clustering of that radius is known."""
    best = Clustering(np.zeros(1, np.int64), np.zeros(instance.n, np.int64), radius)
    return tighten_bound(instance, tau, best, Effort(effort), seed=0)


@pytest.mark.parametrize("kind", KINDS)
def test_linear_programs_never_refute_the_optimum_and_often_meet_it(kind):
    met = []
    for problem, instance, best in feasible_problems(kind, 12):
        bound = tightened(instance, best, 1.5 * best + 0.1, "low")
        if bound is not None:
            assert_sound(problem, bound, best)
        value = max(bound.value if bound else 0, quick_bound(instance, Effort()).value)
        met.append(value >= 0.9 * best)
    assert np.mean(met) >= 0.6


def test_covering_meets_the_optimum_where_separated_points_do_not():
    # A ring of 22 needs balls of 7 vertices for 4 centres, but no 5 vertices are 5 apart.
    problem = Problem(igraph.Graph.Ring(22), max_clusters=4)
    instance = instance_of(problem)
    assert quick_bound(instance, Effort()).value <= 2
    bound = tightened(instance, 2.0, 3.0)
    assert bound.value == 3 and bound.proof == "weighted points"
    assert_sound(problem, bound)


def test_a_threshold_that_cannot_be_refuted_still_gives_a_bound_below_it():
    problem = Problem(np.arange(300.0), max_clusters=4)
    bound = tightened(instance_of(problem), 55.0, 60.0)
    assert 35 < bound.value <= 37
    assert_sound(problem, bound)


def test_many_outliers_are_counted_in_groups():
    instance = instance_of(Problem(np.arange(24_000.0), max_clusters=4, outliers=4_000))
    bound = tightened(instance, 2_200.0, 2_600.0)
    assert 2_100 < bound.value <= 2_500 and bound.proof == "weighted groups"


def test_islands_that_the_outliers_take_need_no_center():
    # Vertex 1 serves both crowds at radius 1. Each island has two points at one vertex.
    vertices = np.r_[np.repeat([0, 2], 10_000), np.repeat(np.arange(3, 153), 2)]
    graph = igraph.Graph(153, [(0, 1), (1, 2)])
    problem = Problem(graph, vertices=vertices, locations=[1], max_clusters=1, outliers=300)
    bound = tightened(instance_of(problem), 1.5, 2.0)
    assert bound is None or bound.value <= 1


@pytest.mark.parametrize("radius", [0.4, 1e6])
def test_a_probe_refutes_its_own_threshold_however_wide_the_best_clustering(radius):
    instance = instance_of(Problem(np.random.default_rng(0).random((1_000, 2)), max_clusters=10))
    best = Clustering(np.arange(1), np.zeros(1_000, np.int64), radius)
    assert tighten_bound(instance, 0.19, best, Effort(), 0, known=0.15).value > 0.19


def test_rival_centers_see_that_two_clusters_would_share_points():
    # Both ends have a valid centre at radius 10, but both need the two points in the middle.
    problem = Problem([0, 0, 10, 10, 20, 20, 20, 99, 99, 99, 99], min_size=4, locations=[0, 20, 99])
    instance = instance_of(problem)
    assert quick_bound(instance, Effort()).value == 10 and optimum(problem) == 20
    assert rival_bound(instance, Span(10, 20, 20), budget_for(instance, Effort())).value == 20
    assert rival_bound(instance, Span(10, 19, 1e30), budget_for(instance, Effort())).value > 19


@pytest.mark.parametrize("n", [100, 6_000])
@pytest.mark.parametrize("constraint", ["capacity", "fair", "fair_tolerance"])
def test_capacity_and_fairness_are_seen_also_in_cells(n, constraint):
    # Two towns 10 apart, so that some point has to travel between 9 and 11.
    towns = (np.arange(n) < (0.7 * n if constraint == "capacity" else 0.5 * n)).astype(int)
    points = 10 * towns + np.random.default_rng(0).random(n)
    arguments = {
        "capacity": {"capacity": n // 2},
        "fair": {"colors": towns, "fair": True},
        "fair_tolerance": {"colors": towns, "fair_tolerance": 0.2},
    }[constraint]
    instance = instance_of(Problem(points, max_clusters=2, **arguments))
    assert 8.5 < tightened(instance, 8.0, 11.0).value < 10


def test_huge_clusters_with_many_outliers_get_a_bound_from_cells():
    problem = Problem(np.arange(120_000.0), min_size=20_001, outliers=100)
    assert 9_800 < valid_center_bound(instance_of(problem)).value <= 10_000


@pytest.mark.parametrize("seed", range(30))
def test_density_refutes_only_radii_that_no_centres_reach(seed):
    rng = np.random.default_rng(seed)
    distances, k = rng.integers(1, 30, (12, 7)).astype(float), int(rng.integers(1, 4))
    optimum = min(distances[:, c].min(axis=1).max() for c in itertools.combinations(range(7), k))
    instance = instance_of(Problem(distances, metric="precomputed", max_clusters=k))
    bound = density_bound(instance, Span(0.0, 30.0, 30.0), Budget(1e9, Effort()))
    assert bound is None or bound.value <= np.nextafter(optimum, np.inf)


def test_density_counts_the_centres_that_a_line_needs():
    instance = instance_of(Problem(np.arange(900.0)[:, None], max_clusters=100))
    bound = density_bound(instance, Span(0.0, 7.9, 8.0), Budget(1e9, Effort()))
    assert 3 < bound.value <= 4
