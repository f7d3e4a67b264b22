"""The least that a location's members can cost when their weight must lie within limits.

Point p has the weight w_p > 0, and the *reduced cost* r_p for each unit of it. For any *load price*
μ, a set S whose weight T lies from `lower` to `upper` has

    Σ_S w_p·r_p  =  Σ_S w_p·(r_p - μ) + μ·T  ≥  Σ_all w_p·min(r_p - μ, 0) + μ·(lower or upper),

with `lower` if μ > 0 and else `upper`. The right side is `knapsack_value`. It is a bound whatever μ
is, so no proof rests on `best_load_price`, which makes it the optimum of the continuous knapsack.
"""

import numpy as np

from distpriv.backends.compiled import inner
from distpriv.model.arrays import Floats


@inner
def knapsack_value(
    reduced: Floats, weights: Floats, lower: float, upper: float, load_price: float
) -> float:
    """Return a lower bound on the reduced cost of every set within the limits, which are finite."""
    value = 0.0
    for point in range(len(reduced)):
        if reduced[point] < load_price:
            value += weights[point] * (reduced[point] - load_price)
    return value + load_price * (lower if load_price > 0 else upper)


@inner
def best_load_price(
    reduced: Floats, weights: Floats, lower: float, upper: float, scratch: Floats
) -> float:
    """Return the reduced cost at which the cheapest points reach the limit that binds, or 0.

    `scratch` has two rows, at least as long as `reduced`.
    """
    load = 0.0
    for point in range(len(reduced)):
        if reduced[point] < 0:
            load += weights[point]
    if lower <= load <= upper:
        return 0.0
    is_over, count = load > upper, 0
    for point in range(len(reduced)):
        if (reduced[point] < 0) == is_over and reduced[point] < np.inf:
            scratch[0, count], scratch[1, count] = reduced[point], weights[point]
            count += 1
    return _weighted_select(scratch, count, upper if is_over else lower - load)


@inner
def _weighted_select(scratch: Floats, count: int, wanted: float) -> float:
    """Return the least key up to which the weights sum to `wanted`; the largest if none does.

    The keys and weights are the first `count` columns of `scratch`, which is overwritten.
    """
    pivot = 0.0
    while count:
        pivot, below, equal = scratch[0, count // 2], 0.0, 0.0
        for item in range(count):
            below += scratch[1, item] * (scratch[0, item] < pivot)
            equal += scratch[1, item] * (scratch[0, item] == pivot)
        if below <= wanted <= below + equal:
            break
        side = -1.0 if wanted < below else 1.0
        if side > 0:
            wanted -= below + equal
        kept = 0
        for item in range(count):
            key = scratch[0, item]
            scratch[0, kept], scratch[1, kept] = key, scratch[1, item]
            kept += side * key > side * pivot
        count = kept
    return pivot
