"""`verify`: everything that a solution claims."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import InvalidInput, VerificationFailed
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.verification.constraints import constraint_violations
from distpriv.verification.contiguity import contiguity_violations
from distpriv.verification.measures import distances_to_centers, objective_value, ruler_of
from distpriv.verification.rulers import Ruler
from distpriv.verification.witness import witness_violations

# A proof widens each multiple of a threshold a little, and may chain several.
FACTOR_TOLERANCE = 1e-8


def verify(problem: Problem, solution: Solution) -> None:
    """Check a solution from scratch, with code that the solvers do not use.

    Checks every constraint, the radius and the objective's value, that neither is below its bound,
    the factor, and the witness of the lower bound if there is one. Any object with `labels`,
    `centers`, `radius`, `lower_bound` and `factor` will do as the solution; under another objective
    than the radius, it needs `objective_value` and `objective_bound` too.

    Raises:
        VerificationFailed: Naming what is violated.

    >>> verify(Problem([[0], [1]], min_size=2), Solution(np.array([0, 0]), np.array([0]), 1, 1, 2))
    """
    ruler = _check_clustering(problem, solution)
    if (witness := getattr(solution, "witness", None)) is not None:
        _reject(witness_violations(ruler, witness, solution.lower_bound))


def verify_clustering(
    problem: Problem,
    solution: Solution,
    ruler: Ruler | None = None,
    distances: Floats | None = None,
) -> None:
    """Check all that `verify` does but the witness, which can take much longer than the rest.

    `distances` are those of `point_distances`, if they are known.
    """
    _check_clustering(problem, solution, ruler, distances)


def _check_clustering(
    problem: Problem,
    solution: Solution,
    ruler: Ruler | None = None,
    distances: Floats | None = None,
) -> Ruler:
    """Raise `VerificationFailed` for any violation, and return the ruler that was used."""
    if not isinstance(problem, Problem):
        raise InvalidInput(f"verify takes a Problem first, not {type(problem).__name__}.")
    _reject(_type_violations(problem, solution))
    labels, centers = _indices(solution.labels, "labels"), _indices(solution.centers, "centers")
    _reject(_shape_violations(problem, labels, centers))
    ruler = ruler or ruler_of(problem)
    distances = distances_to_centers(ruler, labels, centers) if distances is None else distances
    _reject(
        constraint_violations(problem, labels, centers),
        contiguity_violations(problem, labels, centers),
        _radius_violations(ruler, distances, solution.radius),
        _bound_violations(ruler, solution),
        _objective_violations(ruler, solution, labels, centers, distances),
    )
    return ruler


def _reject(*checks: Iterable[str]) -> None:
    """Raise `VerificationFailed` with all violations that these checks yield, if there are any."""
    if violations := [violation for check in checks for violation in check]:
        raise VerificationFailed(" ".join(violations))


def _type_violations(problem: Problem, solution: Solution) -> Iterator[str]:
    """Yield a sentence for each attribute that the solution lacks, or that is no usable number."""
    numbers = ["radius", "lower_bound", "factor"]
    if problem.objective != "radius":
        numbers += ["objective_value", "objective_bound"]
    for name in ("labels", "centers", *numbers):
        if not hasattr(solution, name):
            yield f"The solution has no {name}."
        elif name in numbers:
            value = getattr(solution, name)
            usable = isinstance(value, Real) and 0 <= float(value) < math.inf
            if not usable and (name != "factor" or value is not None):
                yield f"{name} must be a finite number of 0 or more, not {value!r}."


def _indices(values: object, name: str) -> Ints:
    """Return the values as a flat array of integers, or raise `VerificationFailed`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise VerificationFailed(f"{name} must be a flat list of integers.") from None
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise VerificationFailed(
            f"{name} must be a flat list of integers, not {array.dtype} of shape {array.shape}."
        )
    return array.astype(np.int64, copy=False)


def _shape_violations(problem: Problem, labels: Ints, centers: Ints) -> Iterator[str]:
    """Yield a sentence if labels or centres are out of range, or two clusters share a centre."""
    if len(labels) != problem.n_points:
        yield f"There are {len(labels)} labels for {problem.n_points} points."
    if (unknown := (labels < -1) | (labels >= len(centers))).any():
        row = unknown.argmax()
        yield f"Point {row} has the label {labels[row]}, but there are {len(centers)} centers."
    if (unknown := (centers < 0) | (centers >= problem.n_locations)).any():
        cluster = unknown.argmax()
        yield (
            f"The centre of cluster {cluster} is location {centers[cluster]}, "
            f"but the locations are 0 to {problem.n_locations - 1}."
        )
    ordered = np.sort(centers)
    if len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
        first, second = np.flatnonzero(centers == shared[0])[:2]
        yield f"centers must be distinct, but clusters {first} and {second} share {shared[0]}."


def _radius_violations(ruler: Ruler, distances: Floats, radius: float) -> Iterator[str]:
    """Yield a sentence if the largest distance is not `radius`, or exceeds `max_radius`."""
    farthest, cap = int(distances.argmax()), ruler.problem.max_radius
    if cap is not None and distances[farthest] > cap + ruler.tolerance(cap):
        yield (
            f"Point {farthest} is {distances[farthest]:.12g} from its centre, "
            f"beyond max_radius {cap:.12g}."
        )
    if not abs(distances[farthest] - radius) <= ruler.tolerance(radius):
        yield (
            f"The radius is given as {radius:.12g}, but the largest distance to a centre is "
            f"{distances[farthest]:.12g}, at point {farthest}."
        )


def _bound_violations(ruler: Ruler, solution: Solution) -> Iterator[str]:
    """Yield a sentence if the radius is below its bound, or above the factor times that."""
    radius, bound, factor = solution.radius, solution.lower_bound, solution.factor
    least = radius - ruler.tolerance(radius)
    if bound > radius + ruler.tolerance(radius):
        yield f"The lower bound {bound:.12g} exceeds the radius {radius:.12g}."
    is_promised = ruler.problem.objective == "radius"
    if is_promised and factor is not None and least > factor * bound * (1 + FACTOR_TOLERANCE):
        yield (
            f"The radius {radius:.12g} exceeds the factor {factor:g} "
            f"times the lower bound {bound:.12g}."
        )


def _objective_violations(
    ruler: Ruler, solution: Solution, labels: Ints, centers: Ints, distances: Floats
) -> Iterator[str]:
    """Yield a sentence if another objective's value is wrong, or misses its bound or factor."""
    if (name := ruler.problem.objective) == "radius":
        return
    value, bound, factor = solution.objective_value, solution.objective_bound, solution.factor
    true = objective_value(ruler.problem, labels, centers, distances)
    error = 2 * ruler.relative_error
    if not abs(true - value) <= error * value:
        yield f"The objective {name} is given as {value:.12g}, but comes to {true:.12g}."
    if bound > value * (1 + error):
        yield f"The objective's bound {bound:.12g} exceeds its value {value:.12g}."
    if factor is not None and value > factor * bound * (1 + FACTOR_TOLERANCE):
        yield (
            f"The objective {value:.12g} exceeds the factor {factor:g} "
            f"times its bound {bound:.12g}."
        )
