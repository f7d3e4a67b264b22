"""The fair subset partition as a function of its own."""

from typing import Any

from distpriv.model.errors import Infeasible, InvalidInput
from distpriv.model.problem import Problem
from distpriv.paper.base.fair_partition import FairSubsets, fair_partition
from distpriv.paper.terms import Terms
from distpriv.rules.translation import instance_of


def fair_subsets(points: Any, colors: Any, *, metric: str = "euclidean") -> FairSubsets:
    """Split points into the smallest subsets that have the colour ratios of the whole.

    With 40 red and 60 blue points, every subset has 2 red and 3 blue ones. The largest diameter is
    within a factor 12 of the best possible, or 2 if a subset has just one point of some colour
    (Rösner and Schmidt, Theorem 10). Lists the pairs of near points, at most ten million.

    Args:
        points: Coordinates, a square distance matrix or a graph, as for `Problem`.
        colors: One label per point.
        metric: As for `Problem`.

    Raises:
        InvalidInput: If an argument cannot be used, or too many pairs are near each other.
        Infeasible: If a piece of a graph has other ratios than the whole.

    >>> fair_subsets([[0], [1], [8], [9]], ["red", "blue", "blue", "red"]).labels
    array([0, 0, 1, 1])
    """
    terms = Terms.of(instance_of(Problem(points, colors=colors, fair=True, metric=metric)))
    if not terms.is_center:
        raise InvalidInput(
            "fair_subsets needs the distances between the points: "
            "a square, symmetric matrix with zeros on its diagonal."
        )
    subsets = fair_partition(terms.points, terms.colors, terms.fairlet)
    if subsets is None:
        raise Infeasible(
            f"A fair subset has the colour counts {terms.fairlet.tolist()}, and some piece of "
            "the graph holds no multiple of them. Connect the pieces, or split each by itself."
        )
    return subsets
