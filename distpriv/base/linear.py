"""Linear programs over non-negative variables, solved by HiGHS."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array

from distpriv.arrays import Floats, Ints
from distpriv.base.task import Undecided

# Above the solver's own tolerance, summed over a few hundred variables.
TOLERANCE = 1e-5


class Rows(NamedTuple):
    """Constraints `lower <= blocks @ variables <= upper`, with a block per group of variables."""

    blocks: Sequence[csr_array | None]
    lower: float | Floats | Ints = -math.inf
    upper: float | Floats | Ints = math.inf


def minimize(costs: Floats, rows: Sequence[Rows], limits: Floats | None = None) -> Floats | None:
    """An optimal solution between 0 and `limits`, or None if there is none. It must be bounded."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    heights = [next(b for b in row.blocks if b is not None).shape[0] for row in rows]
    lower = np.concatenate(
        [np.broadcast_to(r.lower, h) for r, h in zip(rows, heights, strict=True)]
    )
    upper = np.concatenate(
        [np.broadcast_to(r.upper, h) for r, h in zip(rows, heights, strict=True)]
    )
    matrix = block_array([row.blocks for row in rows], format="csc", dtype=np.float64)
    result = milp(
        costs,
        constraints=LinearConstraint(matrix, lower, upper),
        bounds=Bounds(0, math.inf if limits is None else limits),
    )
    if result.status not in (0, 2):  # neither optimal nor infeasible
        raise Undecided(result.message)
    return None if result.status else np.clip(result.x, 0.0, limits)


def sums(groups: Ints, n_groups: int, weights: Floats | Ints | None = None) -> csr_array:
    """Rows that add up the variables of each group. Group -1 is left out."""
    variables = np.flatnonzero(groups >= 0)
    values = np.ones(len(variables)) if weights is None else weights[variables]
    return csr_array((values, (groups[variables], variables)), (n_groups, len(groups)))


def whole_and_fraction(mass: float) -> tuple[int, float]:
    """Split a sum of solution values, reading what is nearly whole as whole."""
    whole = math.floor(mass + TOLERANCE)
    return whole, mass - whole if mass - whole > TOLERANCE else 0.0
