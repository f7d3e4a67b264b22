"""`verify` accepts what is right, and names with numbers what is wrong."""

from dataclasses import replace
from types import SimpleNamespace

import igraph
import numpy as np
import pandas as pd
import pytest

from distpriv.model.errors import VerificationFailed
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution, Witness
from distpriv.verification import point_distances, verify, verify_clustering, worst_share

LINE = [0, 1, 2, 10, 11, 12]
GOOD = Solution(np.array([0, 0, 0, 1, 1, 1]), np.array([1, 4]), 1.0, 1.0, 2.0)


def one_cluster(n, radius):
    return Solution(np.zeros(n, int), np.array([0]), radius, 0.0, None)


def test_any_object_with_the_five_attributes_will_do():
    plain = SimpleNamespace(labels=[0] * 6, centers=[2], radius=10, lower_bound=5, factor=2)
    assert verify(Problem(LINE), plain) is None
    del plain.factor
    with pytest.raises(VerificationFailed, match="no factor"):
        verify(Problem(LINE), plain)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"labels": [0, 0, 1]}, "3 labels for 6 points"),
        ({"labels": [0.0] * 6}, "flat list of integers"),
        ({"labels": [[0], [0, 1]]}, "flat list of integers"),
        ({"labels": [0, 0, 0, 1, 1, 2]}, "Point 5 has the label 2"),
        ({"labels": [0, 0, -1, 1, 1, 1]}, "1 points are in no cluster"),
        ({"centers": [1, 6]}, "location 6"),
        ({"centers": [1, -2]}, "location -2"),
        ({"centers": [1, 1]}, "distinct"),
        ({"centers": [1, 4, 5]}, "Cluster 2 has 0 points"),
        ({"radius": 0.999999}, "largest distance to a centre is 1"),
        ({"radius": 1.000001}, "largest distance to a centre is 1"),
        ({"radius": float("nan")}, "finite"),
        ({"lower_bound": 1.001}, "lower bound 1.001 exceeds"),
        ({"lower_bound": 0.49}, "factor 2 times the lower bound 0.49"),
    ],
)
def test_a_wrong_solution_is_named(changes, message):
    with pytest.raises(VerificationFailed, match=message):
        verify(Problem(LINE), replace(GOOD, **changes))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_size": 4}, r"3 points, fewer than min_size 4 \(and 1 more"),
        ({"max_clusters": 1}, "2 clusters, but max_clusters is 1"),
        ({"capacity": [3, 3, 3, 3, 2, 3]}, "Cluster 1 has 3 points, more than the capacity 2"),
        ({"colors": list("aabbbb"), "min_per_color": 1}, "0 of its 3 points in colour 'a'"),
        ({"colors": list("aababb"), "fair": True}, "overall 3 of 6"),
    ],
)
def test_a_broken_constraint_is_named(arguments, message):
    with pytest.raises(VerificationFailed, match=message):
        verify(Problem(LINE, **arguments), GOOD)


def test_fair_tolerance_allows_less_than_two_points_outside_the_range():
    def halves(size, tolerance):
        labels = np.repeat([0, 1], size)
        problem = Problem(np.zeros(2 * size), colors=labels, fair_tolerance=tolerance)
        return problem, Solution(labels, np.array([0, 1]), 0.0, 0.0, None)

    verify(*halves(3, 0.0))
    verify(*halves(4, 0.01))
    with pytest.raises(VerificationFailed, match="outside the range 2 to 2"):
        verify(*halves(4, 0.0))
    with pytest.raises(VerificationFailed, match="outside the range 2 to 50"):
        verify(*halves(20, 0.8))  # 1 - 0.8 is a little less than 0.2


@pytest.mark.parametrize(
    ("points", "arguments", "distance"),
    [
        ([[0, 0], [3, 4]], {}, 5),
        ([[0, 0], [3e200, 4e200]], {}, 5e200),
        ([[0, 0], [3e-200, 4e-200]], {}, 5e-200),
        ([[0, 0], [3, -4]], {"metric": "manhattan"}, 7),
        ([[0, 0], [3, -4]], {"metric": "chebyshev"}, 4),
        ([[0, 179], [0, -179]], {"metric": "haversine"}, 6371.0088 * np.pi / 90),
        ([[9, 9, 1], [9, 9, 7]], {"metric": "precomputed", "locations": [2, 0]}, 7),
        (
            pd.DataFrame({"x": [0, 1], "kind": ["a", "c"], "same": [5, 5]}),
            {"metric": "gower", "locations": pd.DataFrame({"x": [0, 4], "kind": "a", "same": 5})},
            (1 / 4 + 1) / 3,
        ),
    ],
)
def test_each_metric_is_measured_at_its_own_scale(points, arguments, distance):
    problem = Problem(points, **arguments)
    verify(problem, one_cluster(2, distance))
    with pytest.raises(VerificationFailed, match="radius"):
        verify(problem, one_cluster(2, distance * (1 - 1e-5)))


def test_graph_distances_are_those_of_igraph():
    rng = np.random.default_rng(0)
    graph = igraph.Graph.Lattice([9, 9])
    graph.es["weight"] = rng.integers(1, 9, graph.ecount()).tolist()
    vertices, locations = rng.permutation(81)[:50], rng.permutation(81)[:20]
    problem = Problem(graph, vertices=vertices, locations=locations)
    solution = Solution(rng.integers(-1, 10, 50), rng.permutation(20)[:10], 0.0, 0.0, None)
    table = np.array(graph.distances(weights="weight"))
    expected = table[vertices, locations[solution.centers[solution.labels]]]
    assert np.array_equal(point_distances(problem, solution), expected * (solution.labels >= 0))


def test_a_point_that_cannot_reach_its_centre_fails():
    with pytest.raises(VerificationFailed, match="inf"):
        verify(Problem(igraph.Graph(3, [(0, 1)])), one_cluster(3, 1.0))


def test_worst_share():
    assert worst_share(Problem(LINE), GOOD) is None
    assert worst_share(Problem(LINE, colors=list("abbabb")), GOOD) == 1
    assert worst_share(Problem(LINE, colors=list("aababb")), GOOD) == pytest.approx(2 / 3)


@pytest.mark.parametrize("metric", ["euclidean", "gower"])
def test_a_witness_holds_only_for_the_problem_that_it_proves(metric):
    radius = 1 if metric == "euclidean" else 1 / 12
    witness = Witness("covering", np.array([0, 2, 3]))
    solution = replace(GOOD, radius=radius, lower_bound=radius, witness=witness)
    verify(Problem(LINE, max_clusters=2, metric=metric), solution)
    verify(Problem(LINE, min_size=2, outliers=0, max_clusters=3, metric=metric), solution)
    for looser in ({"max_clusters": 3}, {"max_clusters": 2, "outliers": 1}):
        verify_clustering(Problem(LINE, metric=metric, **looser), solution)
        with pytest.raises(VerificationFailed, match="does not prove the lower bound"):
            verify(Problem(LINE, metric=metric, **looser), solution)


def test_a_witness_is_held_against_every_location_at_a_vertex():
    path = igraph.Graph(3, [(0, 1), (1, 2)])
    problem = Problem(path, locations=[0, 1, 1], capacity=[3, 3, 0], max_clusters=1)
    claim = replace(one_cluster(3, 2.0), lower_bound=2.0)
    with pytest.raises(VerificationFailed, match="location 1 reaches"):
        verify(problem, replace(claim, witness=Witness("covering", np.array([2]))))


def test_weights_of_a_narrow_type_are_added_exactly():
    witness = Witness("covering", np.array([0, 2]), np.array([2**24, 3], np.float32))
    claim = replace(one_cluster(3, 2.0), lower_bound=2.0, witness=witness)
    with pytest.raises(VerificationFailed, match="does not prove"):
        verify(Problem([0, 1, 2], max_clusters=1), claim)


@pytest.mark.parametrize(
    ("witness", "message"),
    [
        (Witness("hunch", np.array([0])), "unknown kind"),
        (Witness("covering", np.array([0, 0, 3])), "distinct"),
        (Witness("covering", np.array([0, 2, 6])), "distinct"),
        (Witness("covering", np.array([0, 2, 3]), np.ones(2)), "one weight for each"),
        (Witness("covering", np.array([0, 2, 3]), np.array([1, -1, 1])), "whole weights"),
        (Witness("covering", np.array([0, 2, 3]), np.zeros(3)), "proves nothing"),
        (Witness("covering", np.array([0, 2, 3]), np.array([2, 1, 1])), "does not prove"),
    ],
)
def test_a_damaged_witness_is_refused(witness, message):
    with pytest.raises(VerificationFailed, match=message):
        verify(Problem(LINE, max_clusters=2), replace(GOOD, witness=witness))


WEIGHTS = [1, 2, 3, 0, 0.5, 0.25]


@pytest.mark.parametrize(
    ("met", "broken", "message"),
    [
        ({"min_size": 0.75}, {"min_size": 0.76}, "a weight of 0.75, fewer than min_size 0.76"),
        ({"min_size": [9, 6, 9, 9, 0, 9]}, {"min_size": [0, 7, 0, 0, 0, 0]}, "min_size 7"),
        ({"capacity": 6}, {"capacity": 5.99}, "a weight of 6, more than the capacity 5.99"),
        ({"fixed_centers": [4]}, {"fixed_centers": [3, 4]}, "location 3 is closed"),
        ({"max_radius": 1}, {"max_radius": 0.999}, "beyond max_radius 0.999"),
        ({"min_colors": 2}, {"min_colors": 3}, "Cluster 1 has 2 colours"),
        ({"min_per_color": {"b": 0.5}}, {"min_per_color": {"a": 0.1}}, "weight in colour 'a'"),
    ],
)
def test_rules_with_weights_hold_up_to_their_limit(met, broken, message):
    common = {"point_weights": WEIGHTS, "colors": list("abcabc"), "min_size": 0}
    verify(Problem(LINE, **common | met), GOOD)
    with pytest.raises(VerificationFailed, match=message):
        verify(Problem(LINE, **common | broken), GOOD)


def test_outliers_count_weight_and_without_them_even_no_weight_is_served():
    common = {"point_weights": WEIGHTS, "min_size": 0}
    weightless = replace(GOOD, labels=np.array([0, 0, 0, -1, 1, 1]))
    verify(Problem(LINE, outliers=0.01, **common), weightless)
    with pytest.raises(VerificationFailed, match="in no cluster"):
        verify(Problem(LINE, **common), weightless)
    with pytest.raises(VerificationFailed, match=r"weight of 1, but outliers is 0\.9"):
        verify(Problem(LINE, outliers=0.9, **common), replace(GOOD, labels=[-1, 0, 0, 1, 1, 1]))
    with pytest.raises(VerificationFailed, match="Cluster 2 has no member"):
        verify(Problem(LINE, **common), replace(GOOD, centers=[1, 4, 5]))


def test_an_unreachable_pair_may_not_be_used():
    with pytest.raises(VerificationFailed, match="inf"):
        verify(Problem([[0, np.inf], [np.inf, 0]], metric="precomputed"), one_cluster(2, 1e300))


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        ({"objective": "distance", "opening_cost": range(6)}, 4.25 + 1 + 4),
        ({"objective": "squared"}, 10 / 3 + 1 / 6),
        ({"objective": "squared", "locations": LINE}, 4.25),
        ({"objective": "count", "max_radius": 1}, 2),
    ],
)
def test_each_objective_is_recomputed(arguments, value):
    problem = Problem(LINE, point_weights=WEIGHTS, min_size=0, **arguments)
    verify(problem, replace(GOOD, _score=(value, value / 2)))
    for score, message in [
        ((value * 0.999999, value / 2), "is given as"),
        ((value, value * 1.000001), "exceeds its value"),
        ((value, value / 2.1), "exceeds the factor 2"),
    ]:
        with pytest.raises(VerificationFailed, match=message):
            verify(problem, replace(GOOD, _score=score))


def test_a_witness_may_not_rest_on_the_rounding_of_the_outliers():
    # 0.1 + 0.2 exceeds 0.3 in floating point, yet both points may be left out.
    problem = Problem([0, 50, 99], point_weights=[1, 0.1, 0.2], outliers=0.3, locations=[0])
    verify(problem, replace(one_cluster(3, 0.0), labels=[0, -1, -1]))
    claim = replace(one_cluster(3, 99.0), lower_bound=50.0)
    with pytest.raises(VerificationFailed, match="proves nothing"):
        verify(problem, replace(claim, witness=Witness("covering", np.array([1, 2]))))


def test_a_witness_counts_only_the_centres_that_are_not_fixed():
    claim = Solution(np.array([0, 0, 1]), np.array([0, 2]), 5.0, 5.0, None)
    claim = replace(claim, witness=Witness("covering", np.array([1, 2])))
    verify(Problem([0, 5, 20], max_clusters=2, fixed_centers=[0]), claim)
    with pytest.raises(VerificationFailed, match="does not prove"):
        verify(Problem([0, 5, 20], max_clusters=2), claim)
