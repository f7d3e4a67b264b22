"""The recompute loop, its repairs, and users' own base algorithms."""

from itertools import combinations

import numpy as np
import pytest
from support import assert_valid, optimum, random_problem, terms_of

from distpriv.assign.network import Network, Quotas
from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem
from distpriv.paper.base.gonzalez import gonzalez
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.first_network import first_network
from distpriv.paper.guarantees import paper_guarantee
from distpriv.paper.loop import Constraint, add_privacy
from distpriv.paper.rebalance import Shortage, arcs_within, rebalance
from distpriv.paper.routines import base_of, paper_routine
from distpriv.paper.user_base import BaseAlgorithm, as_base
from distpriv.rules.translation import instance_of


def best_centers(distances, max_clusters, outliers=0):
    def radius(centers):
        return np.sort(np.append(distances[:, centers].min(axis=1), [0] * outliers))[-1 - outliers]

    count = min(max_clusters, distances.shape[1])
    return min(map(list, combinations(range(distances.shape[1]), count)), key=radius)


EXACT = BaseAlgorithm(best_centers, 1, precomputed=True)


def scripted(factor, *answers):
    """A base that gives these answers in turn, and the list of what it was asked."""
    calls = []

    def function(points, locations, max_clusters, **keywords):
        calls.append((points.ravel().tolist(), max_clusters, keywords))
        return answers[len(calls) - 1]

    return BaseAlgorithm(function, factor), calls


def loop_alone(problem, base, tau):
    terms = terms_of(problem)
    return paper_routine(terms, base_of(terms, base)).run(tau)


def test_the_loop_takes_several_rounds_and_never_rejects_the_optimum():
    rounds = []

    def counting(task):
        rounds[-1] += 1
        return gonzalez(task)

    for seed in range(20):
        rng = np.random.default_rng(seed)
        # The traversal puts more centres on each star than it can fill; a pile at 0 allows them.
        stars = [rng.uniform(-0.7, 0.7, (size, 3)) for size in rng.integers(12, 40, 12)]
        sites = rng.random((12, 3)) * 30
        points = np.vstack([sites, *map(np.add, sites, stars), np.zeros((600, 3))])
        tau = max(np.linalg.norm(star, axis=1).max() for star in stars)
        problem = Problem(points, min_size=13)
        rounds.append(0)
        found = add_privacy(Constraint(Task.of(terms_of(problem), tau), counting, 2))
        assert assert_valid(problem, found.centers, found.labels) <= 4 * tau
    assert max(rounds) >= 3


def test_each_round_recomputes_only_the_stuck_points_with_fewer_centres():
    points = [0, 1, 2, 50, 50, 51, 51, 52, 52] + [200] * 9
    problem = Problem(points, min_size=3)
    base, calls = scripted(2, [0, 2, 3, 5, 7, 9], [0, 2, 5], [1])
    found = loop_alone(problem, base, 1.0)
    assert calls == [(points, 6, {}), (points[:9], 3, {}), (points[:3], 1, {})]
    assert found.centers.tolist() == [1, 5, 9]
    assert assert_valid(problem, found.centers, found.labels) == 1


def test_an_outlier_served_from_a_kept_cluster_does_not_reject_the_optimum():
    problem = Problem([0, 1, 2, 100], max_clusters=2, min_size=2, outliers=1)
    assert optimum(problem) == 1
    base, calls = scripted(2, [0, 3], [2])
    with pytest.raises(Undecided):
        loop_alone(problem, base, 1.0)
    assert calls[1] == ([2, 100], 1, {"outliers": 0})
    for own in (scripted(2, [0, 3], [2])[0], None):
        found = paper_guarantee(instance_of(problem), own).attempt(1.0).clustering
        assert assert_valid(problem, found.centers, found.labels) <= 2


def collision_problem(spare_location):
    locations = [0, 0, 1, spare_location]
    return Problem(
        [0, 0, 0, 4, 4, 4], locations=locations, capacity=[2, 2, 3, 3], min_size=2, max_clusters=3
    )


def test_a_recompute_that_reopens_a_location_does_not_reject_the_optimum():
    problem = collision_problem(5)
    assert optimum(problem) == 1
    base, calls = scripted(3, [0, 1, 2], [2], [3])
    with pytest.raises(Undecided):
        loop_alone(problem, base, 1.0)
    assert calls[2][2]["capacity"].tolist() == [2, 2, 0, 3]
    for own in (scripted(3, [0, 1, 2], [2], [3])[0], None):
        found = paper_guarantee(instance_of(problem), own).attempt(1.0).clustering
        assert assert_valid(problem, found.centers, found.labels) <= 5


def test_after_a_collision_a_free_location_is_used():
    problem = collision_problem(-2)
    found = loop_alone(problem, scripted(3, [0, 1, 2], [2], [3])[0], 1.0)
    assert assert_valid(problem, found.centers, found.labels) == 3
    assert found.centers.tolist() == [2, 3]


def test_listing_arcs_on_demand_agrees_with_the_whole_network():
    rng, shortages = np.random.default_rng(0), 0
    for _ in range(40):
        points = instance_of(Problem(rng.random((200, 2)) ** 2)).points
        centers, lower = points[np.arange(20)], int(rng.integers(5, 11))
        labels, distances = points.nearest(centers)
        reaches = rng.uniform(0.05, 0.3) + np.array(
            [distances[labels == i].max() for i in range(20)]
        )
        options = arcs_within(points, centers, reaches)
        moved = rebalance(points, labels, centers, reaches, Quotas(lower))
        whole = Network(labels, options, Quotas(lower)).solve()
        assert isinstance(moved, Shortage) == (whole.labels is None)
        if isinstance(moved, Shortage):
            in_reach = np.count_nonzero(options @ moved.stuck)
            assert in_reach <= moved.movers_in_reach < lower * moved.stuck.sum()
            shortages += 1
        else:
            assert np.bincount(moved).min() >= lower
            assert (points.paired(centers, moved) <= reaches[moved]).all()
    assert 0 < shortages < 40


@pytest.mark.parametrize("supplier", [False, True])
def test_the_loop_alone_adds_two_to_an_exact_base(supplier):
    for seed in range(40):
        problem = random_problem(np.random.default_rng(seed), "private", supplier)
        best = optimum(problem)
        found = loop_alone(problem, EXACT, best)
        assert assert_valid(problem, found.centers, found.labels) <= 3 * best * (1 + 1e-8)


def first_location(points, locations, max_clusters, **constraints):
    points[:] = locations[:] = np.nan
    return [0]


@pytest.mark.parametrize("kind", ["private", "outliers", "capacity", "per-color", "private-fair"])
def test_a_false_claim_never_refutes_the_optimum(kind):
    for seed in range(10):
        problem = random_problem(np.random.default_rng(seed), kind, supplier=seed % 2 == 1)
        if np.isfinite(best := optimum(problem)):
            guarantee = paper_guarantee(instance_of(problem), (first_location, 1))
            found = guarantee.attempt(best).clustering
            radius = assert_valid(problem, found.centers, found.labels)
            assert radius <= guarantee.factor * best * (1 + 1e-8)


def test_the_factor_is_alpha_plus_two():
    instance = instance_of(Problem(np.arange(9), min_size=3))
    assert paper_guarantee(instance, (first_location, 2.5)).factor == 4.5


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "flat list of whole numbers"),
        ([0.5], "flat list of whole numbers"),
        ([[0], [1, 2]], "flat list of whole numbers"),
        ([True, False], "flat list of whole numbers"),
        ([-1], "location -1; use 0 to 8"),
        ([9], "location 9; use 0 to 8"),
        ([0, 1, 2, 3], "4 centres when asked for at most 3"),
    ],
)
def test_malformed_answers_are_named(answer, message):
    with pytest.raises(InvalidInput, match=message):
        loop_alone(Problem(np.arange(9), min_size=3), scripted(2, answer)[0], 1.0)


def test_a_wrong_signature_shows_the_call():
    with pytest.raises(InvalidInput, match=r"function\(points, locations, 3\).*TypeError"):
        loop_alone(Problem(np.arange(9), min_size=3), BaseAlgorithm(lambda points: [0], 2), 1.0)


@pytest.mark.parametrize("value", [len, "gonzalez", (len, 0.5), (len, np.nan), (3, 2), (len, "2")])
def test_a_base_needs_a_function_and_a_factor(value):
    with pytest.raises(InvalidInput, match="base"):
        as_base(value)


def test_a_function_may_carry_its_factor():
    def function(points, locations, max_clusters):
        return [0]

    function.factor = 3
    assert as_base(function) == as_base((function, 3)) == BaseAlgorithm(function, 3)


def test_a_base_gets_degrees_and_is_asked_once_about_all_points():
    degrees = [[50.0, 8.0], [-33.0, 151.0]]
    base, calls = scripted(2, [0])
    guarantee = paper_guarantee(instance_of(Problem(degrees, min_size=2, metric="haversine")), base)
    assert all(guarantee.attempt(tau).clustering for tau in (17_000.0, 18_000.0))
    assert [call[0] for call in calls] == [pytest.approx(np.ravel(degrees))]


def test_a_matrix_needs_a_base_that_takes_distances():
    instance = instance_of(Problem([[0, 1], [1, 0]], metric="precomputed"))
    with pytest.raises(InvalidInput, match="precomputed=True"):
        paper_guarantee(instance, (first_location, 2))


@pytest.mark.parametrize(
    "arguments",
    [{}, {"outliers": 1}, {"capacity": 6}, {"min_per_color": 1}, {"fair": True}],
)
def test_first_network(arguments):
    problem = Problem([0, 1, 2, 3, 4, 5, 6, 9], min_size=4, colors=[0, 1] * 4, **arguments)
    start, network = first_network(terms_of(problem), 3.0)
    units = 4 if problem.fair else 8
    assert len(start.labels) == len(network.labels) == units
    assert np.bincount(network.solve().labels + 1)[1:].min() >= units // 2
    with pytest.raises(InvalidInput, match="no network at the threshold 0"):
        first_network(terms_of(problem), 0.0)
