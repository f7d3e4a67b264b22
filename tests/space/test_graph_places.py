"""Searches in a graph agree, to the bit, with igraph's table of all distances."""

import pickle

import igraph
import numpy as np
import pytest

from distpriv import InvalidInput, Problem
from distpriv.model.graph_input import addable_lengths
from distpriv.space import graph_search, places_of


def messy_graph(rng, n, n_edges):
    """Several pieces, with loops, repeated edges, ties and edges of no length."""
    lengths = np.where(rng.random(n_edges) < 0.3, rng.integers(0, 3, n_edges), rng.random(n_edges))
    edges = rng.integers(n, size=(n_edges, 2)).tolist()
    return igraph.Graph(n, edges, edge_attrs={"weight": lengths.tolist()})


def rounded_table(problem):
    """All distances, by the lengths that the searches add up."""
    graph = problem.points
    return np.array(graph.distances(weights=addable_lengths(graph).tolist() or None), float)


def solver_table(problem):
    points, locations = places_of(problem)
    return points.distances(locations)


def assert_queries_match(a, b, table, rng):
    assert np.array_equal(a.distances(b), table)
    partners = rng.integers(len(b), size=len(a))
    radii = table[np.arange(len(a)), partners]
    assert np.array_equal(a.paired(b, partners), radii)
    positions, distances = a.nearest(b)
    assert np.array_equal(distances, table.min(axis=1))
    assert np.array_equal(a.paired(b[positions]), distances)
    for count in {1, min(7, len(b)), len(b)}:
        positions, distances = a.neighbors(b, count)
        assert np.array_equal(distances, np.sort(table)[:, :count])
        assert np.array_equal(np.take_along_axis(table, positions, 1), distances)
        assert np.diff(np.sort(positions)).all()
        assert np.array_equal(a.kth_distance(b, count), distances[:, -1])
    assert np.isinf(a.kth_distance(b, len(b) + 1)).all()
    weights = rng.integers(5, size=len(b)).astype(float)
    for radius in (radii, np.nextafter(radii, -1), -1.0, 0.0, 1.5, np.inf):
        near = (table <= np.reshape(radius, (-1, 1))) & np.isfinite(table)
        assert np.array_equal(a.within(b, radius).toarray(), near)
        assert np.array_equal(a.count_within(b, radius, weights=weights), near @ weights)
        counted = a.count_within(b, radius, limit=4)
        assert np.array_equal(np.minimum(counted, 4), np.minimum(near.sum(axis=1), 4))


@pytest.mark.parametrize(("n", "n_edges"), [(1, 0), (5, 0), (9, 30), (120, 110), (120, 600)])
def test_queries_agree_with_the_table(n, n_edges, monkeypatch):
    monkeypatch.setattr(graph_search, "PAIRS_AT_ONCE", 50)
    monkeypatch.setattr(graph_search, "REMEMBERED", 10_000)
    rng = np.random.default_rng(n_edges)
    problem = Problem(messy_graph(rng, n, n_edges))
    table = rounded_table(problem)
    assert np.array_equal(table, table.T)
    places, _ = pickle.loads(pickle.dumps(places_of(problem)))
    subsets = [np.arange(n), rng.integers(n, size=3), rng.integers(n, size=2 * n)]
    for rows in subsets:
        for columns in subsets:
            assert_queries_match(places[rows], places[columns], table[np.ix_(rows, columns)], rng)
    nobody = places[np.arange(0)]
    assert nobody.within(places, 1.0).shape == nobody.distances(places).shape == (0, n)
    assert not places.count_within(nobody, 1.0).any()
    assert len(nobody.nearest(places)[0]) == len(nobody.paired(nobody)) == len(nobody.order()) == 0


@pytest.mark.parametrize("spread", [0, 1, 4])
def test_hubs_and_very_unequal_lengths(spread):
    rng = np.random.default_rng(spread)
    graph = igraph.Graph.Lattice([15, 15], circular=False)
    graph.add_edges([(0, vertex) for vertex in range(1, 225, 2)])
    graph.es["weight"] = rng.lognormal(0, spread, graph.ecount()).tolist()
    problem = Problem(graph)
    assert_queries_match(*places_of(problem), rounded_table(problem), rng)


def test_remembered_balls_change_neither_answers_nor_pickles():
    places, _ = places_of(Problem(messy_graph(np.random.default_rng(2), 200, 500)))
    pickled, few = pickle.dumps(places), places[np.arange(80)]
    first = few.within(places, 1.0)
    places[np.arange(40, 140)].within(few, 1.0)
    assert np.array_equal(few.within(places, 1.0).indices, first.indices)
    assert len(pickle.dumps(places)) == len(pickled)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_rounding_only_shortens_and_only_in_the_last_digits(scale):
    graph = messy_graph(np.random.default_rng(1), 200, 300)
    graph.es["weight"] = [weight * scale for weight in graph.es["weight"]]
    given = graph.es["weight"]
    problem = Problem(graph)
    true, rounded = np.array(graph.distances(weights="weight")), solver_table(problem)
    assert (rounded <= true).all()
    assert np.allclose(rounded, true, rtol=1e-11, atol=0)
    assert set(problem.points.es["weight"]) <= set(given)
    assert graph.es["weight"] == given


def test_a_huge_edge_is_harmless_unless_a_path_needs_it():
    ring = igraph.Graph.Ring(5)
    ring.es["weight"] = [0.1, 0.1, 0.1, 0.1, 1e30]
    assert solver_table(Problem(ring)).max() == pytest.approx(0.4)
    ring.delete_edges([0])
    with pytest.raises(InvalidInput, match="too unequal"):
        Problem(ring)


def test_the_order_keeps_near_vertices_and_pieces_together():
    grid = igraph.Graph.Lattice([30, 30], circular=False)
    graph = (grid + grid).permute_vertices(np.random.default_rng(0).permutation(1800).tolist())
    places, _ = places_of(Problem(graph))
    order = places.order()
    assert sorted(order) == list(range(1800))
    steps = places[order[1:]].paired(places[order[:-1]])
    assert np.isinf(steps).sum() == 1
    assert steps[np.isfinite(steps)].mean() < 3  # 20 in a random order


def test_vertices_are_chosen_by_index_name_or_selection():
    graph = igraph.Graph.TupleList([("a", "b"), ("b", "c"), ("c", "d")])
    for chosen in ([3, 1], np.array([3, 1]), ["d", "b"], np.array(["d", "b"]), graph.vs[3, 1]):
        points, locations = places_of(Problem(graph, vertices=["a", "a"], locations=chosen))
        assert points.distances(locations).tolist() == [[3, 1], [3, 1]]


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        (["harbor"], "no such vertex. Did you mean 'harbour'"),
        (["mill"], "2 vertices are called"),
        ([3], "indices are 0 to 2"),
        ([-1], "indices are 0 to 2"),
        *((bad, "all by index or all by name") for bad in ([], "mill", [True], [0.5], [0, "mill"])),
    ],
)
def test_unknown_vertices_are_refused(chosen, message):
    graph = igraph.Graph(3, [(0, 1)], vertex_attrs={"name": ["harbour", "mill", "mill"]})
    with pytest.raises(InvalidInput, match=message):
        Problem(graph, locations=chosen)


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (-2, "negative length -2"),
        (None, "no length"),
        (np.nan, "no length"),
        ("3", "Convert the lengths"),
        (np.inf, "Delete edges"),
    ],
)
def test_bad_lengths_are_refused(weight, message):
    graph = igraph.Graph.TupleList([("a", "b", 1), ("b", "c", weight)], weights=True)
    with pytest.raises(InvalidInput, match=f"from 'b' to 'c'.*{message}"):
        Problem(graph)


def test_an_empty_graph_is_refused():
    with pytest.raises(InvalidInput, match="no vertices"):
        Problem(igraph.Graph())
