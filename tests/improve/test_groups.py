"""The greedy cover and the refinement of fine groups."""

import igraph
import numpy as np
import pandas as pd
import pytest
from benchmarks.mdav import information_loss, mdav
from scipy.spatial.distance import cdist
from support import KINDS, assert_valid, optimum, random_problem

from distpriv.assign.construction import any_clustering
from distpriv.bounds.valid_centers import valid_center_bound
from distpriv.improve.centers.cover import cover_at
from distpriv.improve.members import refining
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool
from distpriv.model.problem import Problem
from distpriv.rules.translation import instance_of

LOW = Effort("low")
in_turn = InProcessPool()


class Backwards:
    def map(self, work, shared, tasks):
        return [work(shared, task) for task in tasks[::-1]][::-1]


def refine_groups(instance, start, effort, seed, pool):
    return refining.refine_groups(instance, start, start.radius, effort, seed, pool)


def tune(monkeypatch, **values):
    monkeypatch.setattr(refining, "TUNING", refining.TUNING._replace(**values))


def covered(instance, effort=LOW):
    bound = valid_center_bound(instance).value
    found = (cover_at(instance, bound * ratio, effort, 0) for ratio in (1, 1.1, 1.3, 2, 4))
    return next(clustering for clustering in found if clustering)


def refined(problem, effort=LOW):
    instance = instance_of(problem)
    start = any_clustering(instance) if instance.limits.has_shares else covered(instance)
    result = refine_groups(instance, start, effort, 0, in_turn)
    assert result.radius <= start.radius
    assert np.array_equal(result.labels < 0, start.labels < 0)
    assert instance.is_valid(result.centers, result.labels)
    return result


def sizes(clustering):
    return np.bincount(clustering.labels + 1)[1:]


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "fair" not in kind])
def test_a_cover_is_valid_and_usually_found_at_the_optimum(kind, supplier):
    rng, found = np.random.default_rng(1), []
    while len(found) < 25:
        problem = random_problem(rng, kind, supplier)
        if np.isfinite(best := optimum(problem)):
            tau = best * (1 + 1e-12)
            clustering = cover_at(instance_of(problem), tau, LOW, 0)
            found.append(clustering is not None)
            if clustering:
                assert assert_valid(problem, clustering.centers, clustering.labels) <= tau
    assert np.mean(found) >= (0.4 if "capacity" in kind else 0.8)


@pytest.mark.parametrize("shape", ["gaussian", "uniform", "duplicates"])
def test_the_cover_meets_the_bound_on_many_points(shape):
    rng = np.random.default_rng(2)
    points = rng.random((20_000, 2)) if shape == "uniform" else rng.normal(size=(20_000, 3))
    instance = instance_of(Problem(points.round() if shape == "duplicates" else points, min_size=5))
    assert covered(instance, Effort()).radius == valid_center_bound(instance).value


def test_no_cover_is_found_where_the_minimums_clash():
    instance = instance_of(Problem(np.arange(5.0)[:, None], min_size=3))
    assert cover_at(instance, 1.0, LOW, 0) is None
    assert cover_at(instance, 2.0, LOW, 0).radius == 2.0


@pytest.mark.parametrize("block_points", [150, 10_000])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"outliers": 9},
        {"capacity": 6},
        {"capacity": np.arange(600) % 12},
        {"min_per_color": 2},
        {"fair": True},
        {"fair_tolerance": 0.1, "min_size": 12},
        {"metric": "manhattan"},
        {"metric": "chebyshev"},
        {"locations": np.random.default_rng(3).normal(size=(900, 2))},
    ],
    ids=lambda arguments: "-".join(arguments),
)
def test_groups_are_split_and_stay_valid(arguments, block_points, monkeypatch):
    tune(monkeypatch, block_points=block_points)
    points = np.random.default_rng(4).normal(size=(600, 2))
    if {"min_per_color", "fair", "fair_tolerance"} & set(arguments):
        arguments = arguments | {"colors": np.arange(600) % 2}
    problem = Problem(points, **{"min_size": 4} | arguments)
    result = refined(problem)
    assert assert_valid(problem, result.centers, result.labels) == pytest.approx(result.radius)
    if "min_per_color" not in arguments:  # there a large group may lack one colour for a split
        assert sizes(result).max() < 2 * problem.min_size
    assert information_loss(points, result.labels) < 8


@pytest.mark.parametrize("size", [3, 10])
def test_the_loss_is_below_that_of_mdav(size):
    points = np.random.default_rng(5).normal(size=(500, 4))
    result = refined(Problem(points, min_size=size))
    baseline = information_loss(points, mdav(points, size))
    assert information_loss(points, result.labels) < 0.95 * baseline
    assert np.mean(result.labels[result.centers] == np.arange(len(result.centers))) > 0.95


def test_natural_groups_are_found_whatever_their_sizes():
    rng = np.random.default_rng(6)
    truth = np.repeat(np.arange(40), rng.integers(4, 8, 40))
    points = 30.0 * np.column_stack(np.divmod(truth, 8)) + rng.normal(size=(len(truth), 2))
    instance = instance_of(Problem(points, min_size=4))
    result = refine_groups(instance, any_clustering(instance), LOW, 0, in_turn)
    assert len(set(zip(truth, result.labels, strict=True))) == len(result.centers) == 40


def test_duplicates_lose_nothing():
    points = np.repeat(np.arange(20.0), np.arange(20) * 37 + 5)[:, None]
    result = refined(Problem(points, min_size=5))
    assert result.radius == 0
    assert sizes(result).max() < 10


def test_few_locations_are_all_used():
    rng = np.random.default_rng(7)
    points = rng.random((3_000, 2))
    result = refined(Problem(points, locations=rng.random((25, 2)), min_size=3))
    assert len(result.centers) == 25
    assert information_loss(points, result.labels) < 8


@pytest.mark.parametrize("space", ["matrix", "graph", "gower", "haversine"])
def test_other_distances_give_small_and_close_groups(space, monkeypatch):
    tune(monkeypatch, table_points=150)
    grid = np.column_stack(np.divmod(np.arange(400.0), 20))
    lattice = igraph.Graph.Lattice([20, 10], circular=False)
    table = pd.DataFrame({"x": grid[:, 1], "y": grid[:, 0], "half": np.repeat(["a", "b"], 200)})
    data = {"matrix": cdist(grid, grid), "graph": lattice + lattice, "gower": table}.get(
        space, grid
    )
    metric = {} if space == "graph" else {"metric": space.replace("matrix", "precomputed")}
    result = refined(Problem(data, min_size=4, **metric))
    assert sizes(result).max() < 8
    assert information_loss(grid, result.labels) < 2


def test_the_order_in_which_blocks_run_does_not_matter(monkeypatch):
    tune(monkeypatch, block_points=200)
    instance = instance_of(Problem(np.random.default_rng(8).normal(size=(900, 3)), min_size=3))
    start = covered(instance)
    first, second = (refine_groups(instance, start, LOW, 1, run) for run in (in_turn, Backwards()))
    assert np.array_equal(first.labels, second.labels)
    assert np.array_equal(first.centers, second.centers)


def test_a_minimum_of_one_gives_each_point_its_own_group():
    result = refined(Problem(np.zeros((50, 2)), min_size=1))
    assert np.array_equal(result.centers[result.labels], np.arange(50))


@pytest.mark.parametrize("extra", [{}, {"capacity": 2_600}, {"min_colors": 3}], ids=str)
def test_weighted_groups_are_near_their_minimum(extra):
    rng = np.random.default_rng(9)
    points, weights = rng.random((1_500, 2)), rng.lognormal(5, 0.8, 1_500).clip(max=2_000).round()
    rules = {"point_weights": weights, "min_size": 1_000, "colors": rng.integers(6, size=1_500)}
    result = refined(Problem(points, **rules, **extra), Effort())
    assert np.median(np.bincount(result.labels, weights)) < 1_300
    assert information_loss(points, result.labels) < 0.6
