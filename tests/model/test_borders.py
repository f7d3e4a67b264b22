"""The arguments `borders`, `connected` and `link_islands`: checked, stored and verified."""

import igraph
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from distpriv import (
    DistprivWarning,
    InvalidInput,
    Problem,
    Solution,
    VerificationFailed,
    solve,
    verify,
)
from distpriv.runs.packing import pack, unpack
from distpriv.runs.stored import problem_from, problem_record
from distpriv.verification.measures import disconnected_clusters, ruler_of

LINE = [[0], [1], [2], [3]]
CHAIN = [[0, 1], [1, 2], [2, 3]]


def test_every_form_of_borders_gives_the_same_pairs():
    networkx, pandas = pytest.importorskip("networkx"), pytest.importorskip("pandas")
    messy = [(3, 2), (0, 1), (1, 0), (1, 2), (2, 2)]
    matrix = csr_array((np.ones(5), np.transpose(messy)), (4, 4))
    forms = messy, set(messy), np.array(messy, float), pandas.DataFrame(messy), matrix
    for borders in (*forms, igraph.Graph(messy), networkx.Graph(messy)):
        assert Problem(LINE, borders=borders).borders.tolist() == CHAIN
    named = pandas.DataFrame({"x": [0, 1, 2, 3]}, index=list("dcba"))
    assert Problem(named, borders=networkx.path_graph("abcd")).borders.tolist() == CHAIN
    with pytest.raises(InvalidInput, match="relabel_nodes"):
        Problem(LINE, borders=networkx.path_graph("abcd"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"connected": True}, "connected needs to know which points touch"),
        ({"link_islands": True}, "link_islands needs to know"),
        ({"connected": "yes", "borders": CHAIN}, "True or False"),
        ({"borders": [(0, 1), (1, 4)]}, r"borders\[1\] names 4"),
        ({"borders": [("a", "b")]}, "names 'a'"),
        ({"borders": [(0, 0.5)]}, "names 0.5"),
        ({"borders": [(0, 1), (2,)]}, "must be pairs"),
        ({"borders": np.eye(4)}, "argwhere"),
        ({"borders": "borders.csv"}, "must be pairs"),
        ({"borders": csr_array((3, 3))}, "there are 4 points"),
        ({"borders": igraph.Graph(3)}, "there are 4 points"),
    ],
)
def test_bad_borders_are_refused(arguments, message):
    with pytest.raises(InvalidInput, match=message):
        Problem(LINE, **arguments)


def test_a_networks_borders_agree_with_the_count_on_the_network():
    rng = np.random.default_rng(0)
    for _ in range(20):
        graph = igraph.Graph(12, rng.integers(12, size=(16, 2)).tolist(), rng.random() < 0.5)
        graph.es["weight"] = rng.random(16).tolist()
        vertices, labels = rng.integers(12, size=8), rng.integers(-1, 3, 8)
        problems = (Problem(graph, vertices=vertices, connected=flag) for flag in (False, True))
        assert len({disconnected_clusters(ruler_of(x), labels) for x in problems}) == 1


@pytest.mark.parametrize("metric", ["euclidean", "precomputed", "graph"])
def test_islands_are_linked_across_the_shortest_gaps(metric):
    points = np.random.default_rng(1).random((30, 2))
    table = cdist(points, points)
    given = {"precomputed": table, "graph": igraph.Graph.Weighted_Adjacency(table)}
    with pytest.warns(DistprivWarning, match="added 29 border"):
        problem = Problem(given.get(metric, points), metric=metric, borders=[], link_islands=True)
    tree = np.sort(np.column_stack(minimum_spanning_tree(table).nonzero()))
    assert problem.borders.tolist() == sorted(tree.tolist())


def test_borders_are_stored_only_where_they_are_given():
    assert not {"connected", "borders", "link_islands"} & set(problem_record(Problem(LINE)))
    with pytest.warns(DistprivWarning):
        problem = Problem(LINE, connected=True, borders=[(0, 1), (2, 3)], link_islands=True)
    again = problem_from(unpack("run", pack("run", problem_record(problem)), ""), [])
    assert (again.connected, again.link_islands, again.borders.tolist()) == (True, True, CHAIN)


@pytest.mark.parametrize(
    ("labels", "centers", "radius", "message"),
    [
        ([0, 1, 0, 0], [2, 1], 2, "Cluster 0 is in 2 pieces"),
        ([0, -1, 0, 0], [2], 2, "Cluster 0 is in 2 pieces"),
        ([0, 0, 1, 1], [2, 3], 2, "point 2, is not among its members"),
    ],
)
def test_verify_rechecks_the_rule(labels, centers, radius, message):
    solution = Solution(np.array(labels), np.array(centers), radius, 0, None)
    verify(Problem(LINE, borders=CHAIN, outliers=1), solution)
    with pytest.raises(VerificationFailed, match=message):
        verify(Problem(LINE, borders=CHAIN, outliers=1, connected=True), solution)


def test_borders_alone_count_the_clusters_in_pieces():
    problem = Problem([[0], [9], [1], [8]], borders=CHAIN, max_clusters=2)
    assert solve(problem).disconnected_clusters == 2
