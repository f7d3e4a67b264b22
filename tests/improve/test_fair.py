import numpy as np
import pytest
from fair_support import checked, mixed_problem
from support import assert_valid, optimum

from distpriv.assign.assigner import Assigner
from distpriv.exact import decide
from distpriv.improve.centers.first import first_clustering
from distpriv.improve.loop import recompute_loop
from distpriv.model.effort import Effort
from distpriv.model.errors import DistprivError
from distpriv.model.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore:fair allows one cluster")
MODES = [{"fair": True}, {"fair_tolerance": 0.1}]


def start(instance):
    return first_clustering(instance, Effort(), np.random.default_rng(0))


def improve_fair(instance, best, tau, effort, seed):
    return recompute_loop(instance, best, tau, effort, np.random.default_rng(seed)).clustering


def radius_of(problem, clustering):
    radius = assert_valid(problem, clustering.centers, clustering.labels)
    assert radius == pytest.approx(clustering.radius)
    return radius


def leaning(n, seed=0, **arguments):
    """Two colours at 2:1, the rarer one more often to the left."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    colors = np.argsort(np.argsort(points[:, 0] + rng.normal(size=n))) < n // 3
    return Problem(points, colors=colors, **arguments)


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize("fairness", ["fair", "fair_tolerance"])
def test_tiny_problems_stay_valid_and_exact_ones_reach_the_optimum(fairness, graph):
    rng, reached = np.random.default_rng(0), []
    for seed in range(150):
        problem = mixed_problem(rng, fairness, graph)
        try:
            instance = checked(problem)
        except DistprivError:
            continue
        first, best = start(instance), optimum(problem)
        if first is None:  # only the slack could help, which is the integer program's business
            assert fairness == "fair_tolerance"
            continue
        found = improve_fair(instance, first, best * (1 + 1e-12), Effort(), seed)
        assert found is None or found.radius < first.radius
        assert best * (1 - 1e-9) <= radius_of(problem, first) < np.inf
        reached.append(radius_of(problem, found or first) == pytest.approx(best))
    assert np.mean(reached) > (0.95 if fairness == "fair" else 0.3)


@pytest.mark.parametrize("extra", [{}, {"min_size": 12}, {"capacity": 21}])
def test_within_three_percent_of_the_optimum(extra):
    problem = leaning(90, fair=True, max_clusters=6, **extra)
    instance = checked(problem)
    best = start(instance)
    for seed, share in enumerate([0.9, 0.9, 0.95, 0.95, 0.98, 0.98, 0.99, 0.99]):
        best = improve_fair(instance, best, share * best.radius, Effort(), seed) or best
    assert decide(instance, radius_of(problem, best) / 1.03, Effort()).bound is not None


@pytest.mark.parametrize("mode", MODES)
def test_large_clusters_improve_repeatably_and_keep_to_the_true_range(mode):
    problem = leaning(3000, max_clusters=8, min_size=200, **mode)
    instance = checked(problem)
    first = start(instance)
    found, again = (improve_fair(instance, first, 0.9 * first.radius, Effort(), 1) for _ in "ab")
    assert radius_of(problem, found) <= 0.9 * radius_of(problem, first)
    assert np.array_equal(found.labels, again.labels)
    sizes = np.bincount(found.labels)
    rare = np.bincount(found.labels, problem.colors == problem.color_names.index(True))
    assert np.all(np.abs(rare / sizes - 1 / 3) < 0.045)


@pytest.mark.parametrize("mode", MODES)
def test_the_search_finds_the_centre_between_a_remote_group_and_its_partners(mode):
    rng = np.random.default_rng(0)
    points = np.r_[rng.normal(0, 0.1, 3000), rng.normal(10, 0.1, 20), np.arange(1.0, 10)]
    colors = np.r_[np.arange(3000) % 2, np.zeros(20), np.arange(9) % 2]
    colors[:22:2] = 1
    problem = Problem(np.append(points, 0)[:, None], colors=np.append(colors, 0), **mode)
    instance, ends = checked(problem), np.array([0, 3000])
    assert Assigner(instance, ends).within(5.6) is None
    found = improve_fair(instance, Assigner(instance, ends).narrowest(), 5.6, Effort(), 0)
    assert radius_of(problem, found) <= 5.6


def test_assignment_handles_many_overlapping_balls_and_large_fairlets():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 6))
    colors = np.argsort(np.argsort(points[:, 0])) < 37 * 20
    problem = Problem(points, colors=colors, fair=True)
    centers = np.argsort(np.abs(points).sum(axis=1))[:15]
    found = Assigner(checked(problem), centers).narrowest(10.0)
    assert len(found.centers) == 15 and radius_of(problem, found) < 10


@pytest.mark.parametrize("mode", MODES)
def test_a_small_capacity_makes_more_clusters_than_the_program_takes(mode):
    problem = leaning(3300, capacity=3, **mode)
    first = start(checked(problem))
    assert len(first.centers) >= 1100 and radius_of(problem, first) < 0.5
