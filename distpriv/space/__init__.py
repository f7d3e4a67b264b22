"""Distances behind one protocol, `Places`."""

from distpriv.model.problem import Problem
from distpriv.space.places import Places

__all__ = ["Places", "places_of"]


def places_of(problem: Problem) -> tuple[Places, Places]:
    """Return the points and the locations, which are one object in a k-center problem."""
    if problem.metric == "graph":
        from distpriv.space.graph import graph_places

        return graph_places(problem)
    if problem.metric == "precomputed":
        from distpriv.space.matrix import matrix_places

        return matrix_places(problem)
    from distpriv.space.vectors import vector_places

    return vector_places(problem)
