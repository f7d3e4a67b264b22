"""A user's own algorithm without privacy, as the base of the recompute loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distpriv.model.arguments import number_between, true_or_false
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import InvalidInput
from distpriv.paper.base.assignment import assign_capacitated
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering
from distpriv.space import Places, norms
from distpriv.space.vectors import VectorPlaces

# A table of this many distances takes 800 MB.
LARGEST_TABLE = 100_000_000


@dataclass(frozen=True)
class BaseAlgorithm:
    """An algorithm that chooses centres without regard to privacy, for `solve(base=...)`.

    With `fair`, on up to 2,000 points, the factor is α + 12, or α + 26 with a minimum above one
    fair subset; these fall to α + 2 and α + 4 if a fair subset has one point of some colour.
    Without any minimum it is α, and other mixes of rules are refused. The function gets copies,
    always of all the locations; a table may have 100,000,000 cells. `base` may also be a pair
    `(function, factor)`, or a function with the attribute `factor`.

    Args:
        function: Called as `function(points, locations, max_clusters)` with arrays of coordinates,
            for all the points and then for subsets. Returns the indices of at most `max_clusters`
            locations. If the problem has outliers or capacities, it also gets the keyword
            `outliers` (a number) or `capacity` (an array, where 0 marks a closed location).
        factor: α, if its radius is at most α times the best possible. The result is then within
            α + 2; capacities and fairness can raise that, as above. A false
            claim costs time, never a valid clustering or a true lower bound.
        precomputed: Whether to call `function(distances, max_clusters)` instead, with the table
            from the points to the locations. Matrices, graphs and Gower's distance need this.

    Raises:
        InvalidInput: If the function cannot be called or the factor is below 1.
    """

    function: Callable[..., Any]
    factor: float
    precomputed: bool = False

    def __post_init__(self) -> None:
        """Check the function, its factor and `precomputed`."""
        if not callable(self.function):
            raise InvalidInput(f"The base algorithm must be a function, not {self.function!r:.60}.")
        factor = number_between(self.factor, "The base algorithm's factor", 1, math.inf)
        object.__setattr__(self, "factor", factor)
        true_or_false(self.precomputed, "precomputed")


def as_base(value: Any) -> BaseAlgorithm:
    """Return a user's `base` as a `BaseAlgorithm`.

    It may also be a pair `(function, factor)`, or a function with the attribute `factor`.
    """
    if isinstance(value, BaseAlgorithm):
        return value
    if isinstance(value, tuple | list) and len(value) == 2:
        return BaseAlgorithm(*value)
    if callable(value) and hasattr(value, "factor"):
        return BaseAlgorithm(value, value.factor, getattr(value, "precomputed", False))
    raise InvalidInput(
        "base needs a function and its approximation factor, as in "
        f"base=distpriv.BaseAlgorithm(function, factor=2); got {value!r:.60}."
    )


class CheckedBase:
    """Runs a user's algorithm on a task. It is trusted with nothing, so it never refutes."""

    def __init__(self, base: BaseAlgorithm, terms: Terms) -> None:
        _check_input_form(base, terms)
        self._base, self._terms = base, terms
        self._centers_for_all: Ints | None = None  # the same at every threshold

    def __call__(self, task: Task) -> Clustering:
        """Run the user's algorithm, and assign the points to its centres within its factor."""
        centers = self._centers(task)
        if task.capacity is not None:
            return assign_capacitated(task, centers, self._base.factor)
        found = task.accept(task.nearest_clustering(centers), self._base.factor)
        if found is None:
            raise Undecided("the user's algorithm misses its factor, or the threshold is too small")
        return found

    def _centers(self, task: Task) -> Ints:
        """Return the user's centres for the task, asking only once about all the points."""
        if task.max_clusters == 0:
            return np.empty(0, np.int64)
        if task.points is not self._terms.points:
            return self._ask(task)
        if self._centers_for_all is None:
            self._centers_for_all = self._ask(task)
        return self._centers_for_all

    def _ask(self, task: Task) -> Ints:
        """Call the user's function in the form that it takes, and return its checked centres."""
        if self._base.precomputed:
            arrays = [np.array(task.points.distances(task.locations))]
        else:
            arrays = [_coordinates(task.points), _coordinates(task.locations)]
        keywords: dict[str, Any] = {"outliers": task.outliers} if self._terms.outliers else {}
        if task.capacity is not None:
            keywords["capacity"] = task.capacity.copy()
        try:
            answer = self._base.function(*arrays, task.max_clusters, **keywords)
        except Exception as error:
            names = ["distances"] if self._base.precomputed else ["points", "locations"]
            call = ", ".join([*names, str(task.max_clusters), *(f"{key}=..." for key in keywords)])
            raise InvalidInput(
                f"The base algorithm failed when called as function({call}) on {task.n} points "
                f"and {len(task.locations)} locations: {type(error).__name__}: {error}"
            ) from error
        return _checked_centers(answer, task)


def _check_input_form(base: BaseAlgorithm, terms: Terms) -> None:
    """Raise `InvalidInput` if the problem cannot be given in the form that the function takes."""
    points, cells = terms.points, terms.n * len(terms.locations)
    if base.precomputed and cells > LARGEST_TABLE:
        raise InvalidInput(
            f"A base algorithm with precomputed=True would get {cells:,} distances, and the limit "
            f"is {LARGEST_TABLE:,}. Let it work on coordinates, or use fewer locations."
        )
    has_coordinates = isinstance(points, VectorPlaces) and points.categorical is None
    if not (base.precomputed or has_coordinates):
        raise InvalidInput(
            "A matrix, a graph or Gower's distance has no coordinates for the base algorithm. Pass "
            "BaseAlgorithm(function, factor, precomputed=True) and a "
            "function(distances, max_clusters)."
        )


def _coordinates(places: Places) -> Floats:
    """Return coordinates as the user gave them, in a copy that the function may change."""
    assert isinstance(places, VectorPlaces)
    if places.norm.kind != norms.CHORD:
        return places.rows * places.norm.unit
    x, y, z = places.rows.T
    angles = np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return np.asarray(angles * (180 / math.pi))


def _checked_centers(answer: Any, task: Task) -> Ints:
    """Return the function's answer as indices of locations, or raise `InvalidInput`."""
    n_locations = len(task.locations)
    try:
        centers = np.array(list(answer))
    except (TypeError, ValueError):
        centers = np.array(None)
    if centers.ndim != 1 or (centers.size and centers.dtype.kind not in "iu"):
        raise InvalidInput(
            "The base algorithm must return a flat list of whole numbers, the indices of the "
            f"locations to open; it returned {answer!r:.60}."
        )
    if len(outside := centers[(centers < 0) | (centers >= n_locations)]):
        raise InvalidInput(
            f"The base algorithm returned the location {outside[0]}; use 0 to {n_locations - 1}."
        )
    distinct = np.unique(centers.astype(np.int64))
    if len(distinct) > task.max_clusters:
        raise InvalidInput(
            f"The base algorithm returned {len(distinct)} centres when asked for at most "
            f"{task.max_clusters}. It must keep to its argument max_clusters, which varies."
        )
    return distinct
