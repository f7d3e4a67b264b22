"""Distances in a directed graph, which run from a point to a location."""

import numpy as np

from distpriv.model.graph_input import addable_lengths, length_matrix, longest_path
from distpriv.model.problem import Problem, vertices_of
from distpriv.space.graph import GraphPlaces
from distpriv.space.graph_search import Graph
from distpriv.space.places import Places
from distpriv.space.sided import sided_places


def one_way_places(problem: Problem) -> tuple[Places, Places]:
    """Points search along the arcs, and locations against them."""
    matrix = length_matrix(problem.points, addable_lengths(problem.points))
    points, locations = vertices_of(problem)
    across = (
        GraphPlaces(Graph.of(matrix), points),
        GraphPlaces(Graph.of(matrix.T.tocsr()), locations),
    )
    arcs = matrix.tocoo()
    guide = Graph.guiding(arcs.row, arcs.col, arcs.data, matrix.shape[0])
    strong = np.array(problem.points.connected_components("strong").membership)
    all_reach = np.ptp(strong[np.append(points, locations)]) == 0
    longest = np.inf if all_reach else longest_path(matrix, directed=True)
    guides = GraphPlaces(guide, points), GraphPlaces(guide, locations)
    return sided_places(across, guides, longest)
