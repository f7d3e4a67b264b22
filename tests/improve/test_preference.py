"""Clusters of a network are joined up where that is free, and those left in pieces are counted."""

import igraph
import numpy as np
import pytest

from distpriv import Problem, solve
from distpriv.improve.members.preference import prefer_connected
from distpriv.model.effort import Effort
from distpriv.rules.translation import instance_of
from distpriv.verification.measures import disconnected_clusters, ruler_of


def split(problem, labels):
    return disconnected_clusters(ruler_of(problem), np.array(labels))


def test_the_count_agrees_with_igraph():
    rng = np.random.default_rng(0)
    for _ in range(20):
        graph = igraph.Graph(12, rng.integers(12, size=(25, 2)).tolist(), rng.random() < 0.5)
        labels = rng.integers(-1, 3, 12)
        parts = [graph.subgraph(np.flatnonzero(labels == c).tolist()) for c in set(labels) - {-1}]
        assert split(Problem(graph), labels) == sum(not x.is_connected("weak") for x in parts)


def test_a_vertex_without_a_point_belongs_to_the_nearest_with_one():
    problem = Problem(igraph.Graph.Ring(7, circular=False), vertices=[0, 3, 3, 6])
    assert [split(problem, x) for x in ([0, 0, 1, 1], [0, 1, 1, 0], [0, 0, 1, 0])] == [0, 1, 0]


@pytest.mark.parametrize("rules", [{}, {"min_size": 4, "capacity": 4}], ids=["free", "tight"])
def test_stray_pieces_go_home(rules):
    problem = Problem(igraph.Graph.Ring(8, circular=False), locations=[1, 6], **rules)
    instance = instance_of(problem)
    start = instance.clustering(np.array([0, 1]), np.array([0, 0, 0, 1, 0, 1, 1, 1]))
    found = prefer_connected(instance, start, Effort())
    assert (split(problem, start.labels), split(problem, found.labels)) == (2, 0)
    assert found.radius <= start.radius
    assert instance.is_valid(found.centers, found.labels)


def test_pieces_that_the_rules_force_are_reported():
    solution = solve(Problem(igraph.Graph.Star(4), min_size=2, capacity=2), workers=0)
    assert solution.disconnected_clusters == 1
    assert "not connected" in str(solution)
