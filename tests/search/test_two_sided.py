"""One-way streets and lists of pairs, which have no symmetry and no triangle inequality."""

import pickle

import brute_force
import igraph
import numpy as np
import pytest
from test_any_mix import OBJECTIVES, check

from distpriv import Problem, solve, space
from distpriv.model.pair_table import PairTable
from distpriv.search import stages


def one_way(rng, n):
    """With parallel arcs, loops, arcs of no length, and dead ends."""
    arcs = rng.integers(n, size=(rng.integers(n, 5 * n), 2)).tolist()
    lengths = (rng.choice([0, 1, 2, 3, 5, 90], len(arcs)) / 4).tolist()
    graph = igraph.Graph(n, arcs, True, edge_attrs={"weight": lengths})
    table = np.array(graph.distances(weights="weight", mode="out"), float)
    if rng.random() < 0.6:
        return graph, {}, table
    sites = rng.permutation(n)[: rng.integers(1, n + 1)]
    return graph, {"locations": sites}, table[:, sites]


def listed(rng, n):
    table = rng.choice([0, 1, 2, 3, 5, 40.5, np.inf, np.inf], (n, rng.integers(1, min(n, 30) + 2)))
    rows, columns = np.nonzero(np.isfinite(table))
    pairs = PairTable.of(rows, columns, table[rows, columns], table.shape)
    return pairs, {"metric": "precomputed"}, table


@pytest.fixture(params=[one_way, listed])
def make(request, monkeypatch):
    monkeypatch.setattr(space, "DENSE_SHARE", 2)
    monkeypatch.setattr(brute_force, "_space", request.param)
    return request.param


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_reaches_the_optimum(make, objective):
    assert {check(seed, objective, "exact") for seed in range(12)} - {None} == {1.0}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_heuristics_prove_nothing_false(make, objective, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    assert [check(seed, objective) for seed in range(100, 116)].count(1.0) >= 3


@pytest.mark.parametrize("seed", range(3))
def test_every_query_agrees_with_the_table_from_both_ends(make, seed):
    rng = np.random.default_rng(seed)
    given, arguments, table = make(rng, 90)
    points, sites = pickle.loads(pickle.dumps(space.places_of(Problem(given, **arguments))))
    assert table[np.isfinite(table)].max() <= points.longest_reachable
    table = np.minimum(table, 2 * points.longest_reachable)
    rows, columns = rng.integers(90, size=100), rng.integers(len(sites), size=9)
    table = table[np.ix_(rows, columns)]
    for one, other, cells in [
        (points[rows], sites[columns], table),
        (sites[columns], points[rows], table.T),
    ]:
        assert np.array_equal(one.distances(other), cells)
        chosen = rng.integers(len(other), size=len(one))
        assert np.array_equal(one.paired(other, chosen), cells[np.arange(len(one)), chosen])
        assert np.array_equal(one.nearest(other)[1], cells.min(axis=1))
        near, distances = one.neighbors(other, 8)
        assert np.array_equal(distances, np.sort(cells)[:, :8])
        assert np.array_equal(distances, np.take_along_axis(cells, near, 1))
        assert {len(set(row)) for row in near} == {8}
        assert np.array_equal(one.kth_distance(other, 8), distances[:, -1])
        weights = rng.integers(4, size=len(other)) * 1.0
        for radius in (0.0, 2.0, cells.max(), rng.choice(cells.ravel(), len(one))):
            inside = cells <= np.reshape(radius, (-1, 1))
            assert np.array_equal(one.within(other, radius).toarray(), inside)
            assert np.array_equal(one.count_within(other, radius, None, weights), inside @ weights)


def test_a_factor_is_claimed_only_if_every_street_runs_both_ways():
    ring = igraph.Graph.Ring(12, directed=True)
    solution = solve(Problem(ring, min_size=3, max_clusters=4), workers=0)
    assert (solution.radius, solution.lower_bound, solution.factor) == (2, 2, None)
    both = igraph.Graph.Ring(12, directed=True, mutual=True)
    solution = solve(Problem(both, min_size=3, max_clusters=4), workers=0)
    assert (solution.radius, solution.factor is None) == (1, False)
