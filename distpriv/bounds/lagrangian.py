"""What the Lagrangian bounds on a total share: which centres open, and who is left out."""

import numpy as np

from distpriv.model.arrays import Bools, Floats

# Rounding errors of a sum, as a share of the size of its terms; far more than can occur.
ROUNDING = 1e-11


def best_centers(values: Floats, fixed: Bools, fewest: int, most: int) -> Bools:
    """Return which locations open: the fixed ones, and within the limits those of value below 0."""
    ranked = np.where(fixed, -np.inf, values)
    count = min(max(int(np.count_nonzero(ranked < 0)), fewest), most, len(values))
    chosen = np.zeros(len(values), bool)
    chosen[np.argpartition(ranked, count - 1)[:count]] = True
    return chosen


def left_out(prices: Floats, masses: Floats, outliers: float) -> Floats:
    """Return the share of each point in the fractional knapsack of the outliers."""
    shares = np.zeros(len(prices))
    if outliers:
        shares[masses == 0] = 1.0
        order = np.flatnonzero((masses > 0) & (prices > 0))
        # Logarithms, as the ratio of far-apart scales may overflow.
        order = order[np.argsort(np.log(masses[order]) - np.log(prices[order]), kind="stable")]
        masses = masses[order]
        before = np.append(0.0, np.cumsum(masses))[:-1]
        shares[order] = np.clip(outliers - before, 0, masses) / masses
    return shares
