"""Labels that nearly meet the size limits while keeping clusters compact.

A maximum flow moves whichever points it meets first, which scatters clusters. Here each centre
gets a price and each point takes the centre with the smallest squared distance plus price, as in
the dual of the transportation problem. The flow is then left with only a few points to move.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.compiled import kernel
from distpriv.flow.network import Quotas
from distpriv.model.arrays import Floats, Ints

ROUNDS = 40


def priced_labels(options: csr_array, distances: Floats, quotas: Quotas) -> Ints:
    """One of its options for each point, or -1 if it has none."""
    n, k = options.shape
    costs = (distances / (distances.max(initial=0.0) or 1.0)) ** 2
    offsets, columns = options.indptr.astype(np.int64), options.indices.astype(np.int32)
    upper = n if quotas.upper is None else quotas.upper
    # Prices start on the scale of a typical pair; one remote point would make every step too long.
    sampled = costs[:: 1 + len(costs) // 1000]
    typical = np.quantile(sampled[sampled > 0], 0.1) if sampled.any() else 1.0
    prices, steps, pushes = np.zeros(k), np.full(k, typical / 4), np.zeros(k)
    growth = np.full(k, 2.0)
    best, least_error = np.empty(0, np.int64), np.inf
    for _ in range(ROUNDS):
        labels, sizes = _cheapest(offsets, columns, costs, prices)
        # A centre with a price is held at the limit that gave it one.
        at_least = np.where(prices > 0, upper, quotas.lower)
        at_most = np.where(prices < 0, quotas.lower, upper)
        excess = sizes - np.clip(sizes, at_least, at_most)
        if (error := np.abs(excess).sum()) < least_error:
            best, least_error = labels, error
        if error <= n // 500:
            break
        push = np.sign(excess)
        turned = push * pushes < 0
        growth[turned] = 1.2
        steps *= np.where(turned, 0.5, np.where(push * pushes > 0, growth, 1.0))
        moved, pushes = prices + push * steps, push
        prices = np.where(moved * prices < 0, 0.0, moved)
    return best


@kernel
def _cheapest(
    offsets: Ints, columns: NDArray[np.int32], costs: Floats, prices: Floats
) -> tuple[Ints, Ints]:
    labels, sizes = np.empty(len(offsets) - 1, np.int64), np.zeros(len(prices), np.int64)
    for point in range(len(labels)):
        label, lowest = -1, np.inf
        for entry in range(offsets[point], offsets[point + 1]):
            cost = costs[entry] + prices[columns[entry]]
            if cost < lowest:
                label, lowest = columns[entry], cost
        labels[point] = label
        if label >= 0:
            sizes[label] += 1
    return labels, sizes
