"""Checks the arguments that users pass, with messages that name them.

An amount is a number of points or, if the points have weights, a weight.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np

from distpriv.model.arrays import EXACT_BELOW, SLACK, Floats, Ints
from distpriv.model.errors import InvalidInput, suggestion

# Far beyond any count of points, and small enough that sums and products stay in 64 bits.
LARGEST_COUNT = 2**31 - 1
# Sums and products of larger weights or costs could overflow.
LARGEST_AMOUNT = 1e100
# A share is explained with so many rows, where the data has not been read yet.
EXAMPLE_ROWS = 1_000


def is_number(value: object) -> bool:
    """Whether the value is a real number, and not True or False."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_missing(value: object) -> bool:
    """Whether the value is None, or a gap of NumPy or pandas."""
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def whole_number(value: object, name: str, minimum: int) -> int:
    """Return `value` as an int, if it is whole and at least `minimum`."""
    if isinstance(value, Real) and is_number(value) and value % 1 == 0 and not value < minimum:
        return int(value)  # type: ignore[call-overload, no-any-return]
    raise InvalidInput(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def number_between(value: object, name: str, low: float, high: float) -> float:
    """Return `value` if `low <= value < high`."""
    with suppress(OverflowError):
        if isinstance(value, Real) and is_number(value) and low <= float(value) < high:
            return float(value)
    below = f" and below {high:g}" if math.isfinite(high) else ""
    raise InvalidInput(f"{name} must be a number of at least {low:g}{below}, not {value!r}.")


def true_or_false(value: object, name: str) -> bool:
    """Return `value` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InvalidInput(f"{name} must be True or False, not {value!r}.")


def one_of(value: object, name: str, choices: Sequence[str]) -> str:
    """Return `value` if it is among the choices. The error suggests the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    raise InvalidInput(
        f"{name} must be one of {', '.join(choices)}, not {value!r}.{suggestion(value, choices)}"
    )


def is_list(value: Any) -> bool:
    """Whether the value is iterable, and no text."""
    return not isinstance(value, str) and np.iterable(value)


def amount(value: Any, name: str, fewest: int, weighted: bool) -> float:
    """Return `value` if it is a whole number of at least `fewest` or, if `weighted`, any weight."""
    if not weighted:
        return whole_number(value, name, fewest)
    weight = number_between(value, name, 0, math.inf)
    return int(weight) if weight.is_integer() and weight < EXACT_BELOW else weight


def outlier_amount(value: Any, weighted: bool, n_points: int | None = None) -> float:
    """Return the checked amount of `outliers`.

    A share of the points is refused, with the count that it stands for.
    """
    if weighted or not (is_number(value) and 0 < value < 1):
        return amount(value, "outliers", 0, weighted)
    rows = EXAMPLE_ROWS if n_points is None else n_points
    count = math.floor(value * rows * (1 + SLACK))
    raise InvalidInput(
        f"outliers must be a whole number of at least 0, not {value!r}. It counts rows, and is no "
        f"share: {100 * float(value):g}% of {rows:,} rows would be outliers={count}."
    )


def amounts(values: Any, name: str, count: int, owners: str, weighted: bool) -> Any:
    """Return a checked copy of one amount, 0 or more, for each of `count` points or locations.

    `owners` says which of the two.
    """
    ordered = is_list(values) and not isinstance(values, Mapping | set)
    if not ordered or len(values := _as_sequence(values)) != count:
        got = f"a {type(values).__name__} of {len(values)}" if is_list(values) else repr(values)
        one = "" if owners == "points" else "one number, or "
        raise InvalidInput(
            f"{name} must be {one}a list of one for each of the {count} {owners}; got {got}."
        )
    plain = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iuf"
    numbers = np.array(values if plain else list(map(_number_or_nan, values)), np.float64)
    usable = (numbers >= 0) & (numbers < LARGEST_AMOUNT if weighted else np.isfinite(numbers))
    if not weighted:
        usable &= numbers == np.floor(numbers)
    if not usable.all():
        row = int(usable.argmin())
        value = values[row].item() if isinstance(values[row], np.generic) else values[row]
        if is_missing(value):
            raise InvalidInput(f"{name}[{row}] is missing. Give row {row} a number, 0 or more.")
        kind = f"number below {LARGEST_AMOUNT:g} and" if weighted else "whole number"
        raise InvalidInput(f"{name}[{row}] must be a {kind} of at least 0, not {value!r}.")
    return numbers if weighted else as_counts(numbers)


def as_counts(numbers: Floats) -> Ints:
    """Return whole floats as integers, capped at `LARGEST_COUNT`."""
    return np.minimum(numbers, LARGEST_COUNT).astype(np.int64)


def location_indices(values: Any, name: str, n_locations: int) -> Ints | None:
    """Return checked, distinct indices of locations in ascending order; None for an empty list."""
    if not is_list(values) or isinstance(values, Mapping):
        raise InvalidInput(f"{name} must be a list of location indices, not {values!r:.60}.")
    items = list(values)
    for position, item in enumerate(items):
        if isinstance(item, bool | np.bool_):
            raise InvalidInput(f"{name} takes location indices; pass np.flatnonzero(mask).")
        if not (isinstance(item, Integral) and 0 <= int(item) < n_locations):
            shown = item.item() if isinstance(item, np.generic) else item
            raise InvalidInput(
                f"{name}[{position}] is {shown!r}, which is no location: their indices are 0 to "
                f"{n_locations - 1}."
            )
    indices, times = np.unique(np.array(items, np.int64), return_counts=True)
    if (times > 1).any():
        raise InvalidInput(f"{name} lists location {indices[times.argmax()]} more than once.")
    return indices if len(indices) else None


def check_same_width(points: int, locations: int) -> None:
    """Refuse locations that have another number of columns than the points."""
    if locations != points:
        raise InvalidInput(
            f"The points have {points} columns but the locations {locations}. "
            "Give the locations as coordinates, with the same columns."
        )


def _as_sequence(values: Any) -> Any:
    """Return the values as an array or a list, with NaN for masked ones."""
    if np.ma.isMA(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values) if hasattr(values, "__array__") else list(values)


def _number_or_nan(value: Any) -> float:
    """Return a number as a float, and NaN for anything else."""
    if is_number(value):
        return float(min(value, 1e300))  # a huge integer would overflow
    return float(value) if type(value).__name__ == "Decimal" else math.nan
