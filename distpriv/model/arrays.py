"""Array types, sets of positions, and the tolerance that every layer shares."""

import sys
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# Rounded distances can break the triangle inequality in their last digits, so a multiple of a
# threshold is widened: 2 * tau * (1 + SLACK).
SLACK = 1e-9
# Floats hold every whole number below this, so sums of whole numbers that stay below it are exact.
EXACT_BELOW = 2**53


def distinct(*parts: ArrayLike) -> Ints:
    """Return the positions that are in any of the parts, ascending.

    `np.unique` hashes them, which is many times as slow.
    """
    arrays = [np.empty(0, np.int64), *(np.ravel(part) for part in parts if np.size(part))]
    values: Ints = np.concatenate(arrays, dtype=np.int64)
    if len(values) and 0 <= values.min() <= values.max() < len(values):  # counting beats sorting
        return np.flatnonzero(np.bincount(values))
    values.sort()
    return values.compress(np.append(True, values[1:] != values[:-1])) if len(values) else values


def without(positions: ArrayLike, others: ArrayLike) -> Ints:
    """Return the distinct positions that are not among the others, ascending."""
    kept = distinct(positions)
    barred = np.append(distinct(others), np.iinfo(np.int64).max)
    return kept.compress(barred[np.searchsorted(barred, kept)] != kept)


def finite_radius(radius: float) -> float:
    """Return the radius, with the largest float in place of `inf`.

    An unreachable point is at distance `inf`, and must not be within any radius.
    """
    return min(radius, sys.float_info.max)
