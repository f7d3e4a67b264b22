"""Every row of the table of factors, for both methods, against brute force."""

import igraph
import numpy as np
import pytest
from brute_force import mixed_case, optima, value_of
from support import KINDS, assert_valid, distance_table, optimum, random_problem

from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem
from distpriv.paper.guarantees import direct_guarantee, paper_guarantee
from distpriv.rules.translation import instance_of

both_methods = pytest.mark.parametrize("build", [paper_guarantee, direct_guarantee])


def assert_keeps_promise(problem, build):
    """At, around and below the optimum: a valid clustering within the factor, or a true bound."""
    instance, best = instance_of(problem), optimum(problem)
    if instance.max_clusters == 0:
        return
    guarantee, table = build(instance), distance_table(problem)
    distances = np.unique(np.append(table[np.isfinite(table)], 0))
    rank = min(np.searchsorted(distances, best), len(distances) - 1)
    for tau in set(
        distances[np.clip([rank // 2, rank - 1, rank, rank + 2], 0, len(distances) - 1)]
    ):
        outcome = guarantee.attempt(tau)
        if outcome.clustering is None:
            assert tau < outcome.bound.value <= best
        else:
            radius = assert_valid(problem, outcome.clustering.centers, outcome.clustering.labels)
            assert radius == pytest.approx(outcome.clustering.radius)
            assert radius <= guarantee.factor * tau * (1 + 1e-8)


def with_distances(problem, points, **changes):
    minimums = problem.color_minimum
    return Problem(
        points,
        min_size=problem.min_size,
        max_clusters=problem.max_clusters,
        outliers=problem.outliers,
        capacity=problem.capacity,
        colors=problem.colors,
        min_per_color=None if minimums is None else dict(enumerate(minimums)),
        fair=problem.fair,
        **changes,
    )


@both_methods
@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_against_brute_force(kind, supplier, build):
    for seed in range(15):
        assert_keeps_promise(random_problem(np.random.default_rng(seed), kind, supplier), build)


@both_methods
@pytest.mark.parametrize("kind", KINDS)
def test_on_square_and_rectangular_matrices(kind, build):
    for seed in range(100, 106):
        problem = random_problem(np.random.default_rng(seed), kind, supplier=seed % 2 == 1)
        table = distance_table(problem)
        assert_keeps_promise(with_distances(problem, table, metric="precomputed"), build)


@both_methods
@pytest.mark.parametrize("kind", KINDS)
def test_on_graphs_in_pieces(kind, build):
    for seed in range(200, 204):
        rng = np.random.default_rng(seed)
        problem = random_problem(rng, kind)
        n = problem.n_points
        edges = [(i, i + 1) for i in range(n - 1) if i != n // 2 - 1]
        graph = igraph.Graph(n, edges, edge_attrs={"weight": rng.integers(1, 5, n - 2).tolist()})
        assert_keeps_promise(with_distances(problem, graph), build)


@both_methods
@pytest.mark.parametrize("kind", KINDS)
def test_without_the_triangle_inequality_clusterings_stay_valid(kind, build):
    rng, found = np.random.default_rng(3), 0
    for _ in range(4):
        problem = random_problem(rng, kind)
        half = np.triu(np.exp(rng.normal(0, 2, (problem.n_points,) * 2)), 1)
        problem = with_distances(problem, half + half.T, metric="precomputed")
        guarantee = build(instance_of(problem))
        for tau in np.quantile(half[half > 0], [0.2, 0.5, 1]):
            if clustering := guarantee.attempt(tau).clustering:
                assert_valid(problem, clustering.centers, clustering.labels)
                found += 1
    assert found


ONE_TO_TWO, TWO_TO_THREE = np.arange(30) % 3 == 0, np.arange(30) % 5 < 2
UNEQUAL = 15 + np.arange(30) % 3 * 5
FACTORS = [  # arguments, then (k-center, k-supplier) for the paper and the direct algorithms
    ({}, (2, 3), (2, 3)),
    ({"min_size": 6}, (4, 5), (2, 3)),
    ({"outliers": 2}, (2, 3), (3, 3)),
    ({"min_size": 6, "outliers": 2}, (4, 5), (3, 3)),
    ({"capacity": 15}, (6, 7), (6, 7)),
    ({"min_size": 6, "capacity": 15}, (8, 9), (6, 7)),
    ({"capacity": UNEQUAL}, (9, 11), (9, 11)),
    ({"min_size": 6, "capacity": UNEQUAL}, (11, 13), (9, 11)),
    ({"min_size": 6, "capacity": 15 * ONE_TO_TWO}, (9, 9), (7, 7)),
    ({"min_size": 6, "colors": ONE_TO_TWO, "min_per_color": 1}, (4, 5), (2, 3)),
    ({"colors": TWO_TO_THREE, "fair": True}, (14, 15), (5, 7)),
    ({"colors": ONE_TO_TWO, "fair": True}, (4, 5), (4, 5)),
    ({"min_size": 6, "colors": TWO_TO_THREE, "fair": True}, (28, 29), (5, 7)),
    ({"min_size": 6, "colors": ONE_TO_TWO, "fair": True}, (6, 7), (4, 5)),
    ({"colors": TWO_TO_THREE, "fair": True, "min_per_color": 3}, (28, 29), (5, 7)),
    ({"capacity": UNEQUAL, "colors": TWO_TO_THREE, "fair": True}, (155, 155), (71, 83)),
    ({"capacity": 15, "colors": TWO_TO_THREE, "fair": True}, (103, 103), (47, 55)),
    ({"capacity": UNEQUAL, "colors": ONE_TO_TWO, "fair": True}, (13, 13), (13, 13)),
    ({"capacity": 15, "colors": ONE_TO_TWO, "fair": True}, (9, 9), (9, 9)),
]


@pytest.mark.parametrize(("arguments", "paper", "direct"), FACTORS)
def test_reported_factors(arguments, paper, direct):
    points = np.arange(30.0)
    instances = [instance_of(Problem(points, locations=L, **arguments)) for L in (None, points + 1)]
    assert tuple(paper_guarantee(instance).factor for instance in instances) == paper
    assert tuple(direct_guarantee(instance).factor for instance in instances) == direct


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ({"outliers": 1, "capacity": 9}, "outliers with capacity"),
        ({"outliers": 1, "fair": True}, "outliers with fair"),
        ({"capacity": 9, "min_per_color": 1}, "capacity with min_per_color"),
        ({"fair_tolerance": 0.1}, "fair_tolerance"),
    ],
)
def test_other_combinations_are_refused_by_name(arguments, names):
    instance = instance_of(Problem(np.arange(30), colors=ONE_TO_TWO, **arguments))
    assert direct_guarantee(instance) is None
    with pytest.raises(InvalidInput, match=f"no algorithm for {names}"):
        paper_guarantee(instance)


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [({"capacity": 500}, "1,000 points"), ({"fair": True}, "2,000 points")],
)
def test_the_paper_refuses_large_problems_at_once(arguments, limit):
    instance = instance_of(Problem(np.arange(3000), colors=np.arange(3000) % 2, **arguments))
    with pytest.raises(InvalidInput, match=f"{limit}.*has 3,000"):
        paper_guarantee(instance)


@both_methods
def test_all_points_may_be_outliers(build):
    problem = Problem([0, 5, 9], min_size=4, outliers=3)
    assert build(instance_of(problem)).attempt(0.0).clustering.labels.tolist() == [-1, -1, -1]


@both_methods
@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("extra", ["none", "outliers", "min_per_color"])
def test_many_small_clusters(extra, supplier, build):
    rng = np.random.default_rng(0)
    sites = rng.random((2000, 2)) * 100
    points = (sites[:, None] + rng.uniform(-0.7, 0.7, (2000, 5, 2))).reshape(-1, 2)
    points[::5] = sites  # so the optimum is below 1
    arguments = {"none": {}, "outliers": {"outliers": 20}, "min_per_color": {"min_per_color": 2}}
    colors = np.arange(len(points)) % 5 < 2
    locations = sites if supplier else None
    problem = Problem(points, min_size=5, colors=colors, locations=locations, **arguments[extra])
    guarantee = build(instance_of(problem))
    found = guarantee.attempt(1.0).clustering
    assert found.radius <= guarantee.factor
    assert np.count_nonzero(found.labels < 0) <= problem.outliers
    assert np.bincount(found.labels + 1)[1:].min() >= 5
    if extra == "min_per_color":
        assert np.bincount(found.labels * 2 + colors, minlength=2 * len(found.centers)).min() >= 2
    assert guarantee.attempt(0.1).bound is not None


def test_factor_three_for_any_minimums_with_weights_or_fixed_centres():
    rng, covered = np.random.default_rng(0), 0
    while covered < 60:
        points, arguments, _ = case = mixed_case(rng)
        arguments.pop("max_radius", None)
        instance = instance_of(Problem(points, **arguments))
        guarantee = direct_guarantee(instance)
        if guarantee is None or guarantee.name != "greedy cover" or not instance.points.is_metric:
            continue
        if (best := optima(*case)[0]) < np.inf:
            found, covered = guarantee.attempt(best * (1 + 1e-12)).clustering, covered + 1
            assert value_of(*case, found) <= guarantee.factor * best * (1 + 1e-8)


def test_a_heavy_point_does_not_hide_a_light_one_from_the_greedy_cover():
    # Only the location at 3.5 reaches the light point, and it also reaches a heavy one.
    weights = [4e18, 1e18, 2]
    problem = Problem([0, 2.6, 4.4], locations=[0, 3.5], point_weights=weights, outliers=1)
    found = direct_guarantee(instance_of(problem)).attempt(1.0).clustering
    assert found.centers.tolist() == [0, 1] and found.labels.min() == 0
