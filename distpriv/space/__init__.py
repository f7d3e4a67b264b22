"""Distances behind one protocol, `Places`. Start at `places`; `places_of` picks a problem's kind.

- Coordinates: `coordinates` makes `vectors`, which measure with `norms` and search a k-d `tree`.
  In many dimensions it makes `wide` places, whose queries go through `screening`.
- Graphs: `graph` answers the queries, `graph_search` holds the graph, and `dijkstra` searches it.
  `contraction` makes a smaller graph, and `borders` tells which points are neighbours.
- Given distances: `matrix` for a full table, and `listed` for some pairs. `sided` serves those
  that run only from points to locations.
- For any places: `nets` picks a few that stand for all, `ordering` keeps near ones together,
  `embedding` gives them coordinates, and `pairs` lists the nearest.
"""

from copy import copy

import numpy as np

from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem, centers_are_points
from distpriv.space.places import Places

__all__ = ["Places", "places_of"]

# From this share of all pairs on, a matrix takes less memory than lists of them.
DENSE_SHARE = 0.5


def places_of(problem: Problem) -> tuple[Places, Places]:
    """Return the points and the locations, which are one object in a k-center problem."""
    points, locations = _in_the_metric(problem)
    if problem.strata is None or not problem.strata.any() or not centers_are_points(problem):
        return points, locations
    from distpriv.space.stratified import StratifiedPlaces

    apart = StratifiedPlaces(points, problem.strata)
    return apart, apart if locations is points else StratifiedPlaces(locations, problem.strata)


def _in_the_metric(problem: Problem) -> tuple[Places, Places]:
    """Return the points and the locations, with no regard for strata."""
    if problem.metric == "graph" and problem.points.is_directed():
        from distpriv.space.sided import one_way_places

        return one_way_places(problem)
    if problem.metric == "graph":
        from distpriv.space.graph import graph_places

        return graph_places(problem)
    if isinstance(problem.points, PairTable):
        return _pair_places(problem)
    if problem.metric == "precomputed":
        from distpriv.space.matrix import matrix_places

        return matrix_places(problem)
    from distpriv.space.coordinates import vector_places

    return vector_places(problem)


def _pair_places(problem: Problem) -> tuple[Places, Places]:
    """Return the places of a table of pairs: as a matrix if it is nearly full, else as lists."""
    from distpriv.space.listed import listed_places
    from distpriv.space.matrix import matrix_places

    table = problem.points
    if len(table.costs) < DENSE_SHARE * len(table) * table.width:
        return listed_places(table)
    dense = copy(problem)
    dense.points = np.full(table.shape, np.inf)
    dense.points[table.rows(), table.columns] = table.costs
    return matrix_places(dense)
