"""Approximate linear programming in a counted number of steps.

A bound needs good dual weights soon, not an optimal basis, and the same answer on a busy machine.
This is the primal-dual hybrid gradient method, with Halpern's anchoring and restarts.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import with_values
from distpriv.model.arrays import Bools, Floats

# Steps between two restarts. Callers can check for a proof, and for the end of their work, only
# that often.
RESTART_STEPS = 50
# The fixed cost of a step, in matrix entries.
STEP_OVERHEAD = 10_000
# Rounding errors of a sum, as a share of the size of its terms; far more than can occur.
ROUNDING = 1e-9


@dataclass(eq=False)
class Iterate:
    """Where the method stands. `balance` is the ratio of the dual step to the primal one."""

    primal: Floats
    dual: Floats
    balance: float = 1.0


class LinearProgram:
    """Minimise `costs·x` for `0 <= x <= upper` and `matrix·x >= limits`, or `==` where `exact`."""

    def __init__(
        self, costs: Floats, upper: Floats, matrix: csr_array, limits: Floats, exact: Bools
    ) -> None:
        self.costs, self.upper, self.matrix, self.limits = costs, upper, matrix, limits
        self._transposed, self._sizes = matrix.T, with_values(matrix, np.abs(matrix.data))
        self._least_dual = np.where(exact, -np.inf, 0.0)
        # Pock and Chambolle's step sizes, with which the method converges for any matrix.
        self._primal_steps = 1 / np.maximum(self._sizes.sum(axis=0), 1e-9)
        self._dual_steps = 1 / np.maximum(self._sizes.sum(axis=1), 1e-9)
        self.round_cost = RESTART_STEPS * (matrix.nnz + 3 * sum(matrix.shape) + STEP_OVERHEAD)

    def advance(self, start: Iterate) -> Iterate:
        """Return the iterate after one round of steps, which costs `round_cost`."""
        primal_steps = self._primal_steps / start.balance
        dual_steps = self._dual_steps * start.balance
        x, w = start.primal, start.dual
        for step in range(1, RESTART_STEPS + 1):
            primal = x + primal_steps * (self._transposed @ w - self.costs)
            np.minimum(np.maximum(primal, 0.0, out=primal), self.upper, out=primal)
            mirrored = 2 * primal - x
            dual = w + dual_steps * (self.limits - self.matrix @ mirrored)
            np.maximum(dual, self._least_dual, out=dual)
            pull = 1 / (step + 1)
            x = mirrored * (1 - pull) + start.primal * pull
            w = (2 * dual - w) * (1 - pull) + start.dual * pull
        return Iterate(primal, dual, self._rebalanced(start, primal, dual))

    def _rebalanced(self, start: Iterate, primal: Floats, dual: Floats) -> float:
        """Return the balance, shifted part of the way to the ratio of the two sides' moves."""
        primal_move = float(((primal - start.primal) ** 2 / self._primal_steps).sum())
        dual_move = float(((dual - start.dual) ** 2 / self._dual_steps).sum())
        if min(primal_move, dual_move) < 1e-20:  # a side that stood still gives no ratio
            return start.balance
        wanted = math.sqrt(dual_move / primal_move) / start.balance
        # One round's moves are noisy, so the shift is limited and damped.
        return float(start.balance * min(max(wanted, 0.1), 10) ** 0.3)

    def proven_minimum(self, dual: Floats) -> float:
        """Return a cost that no solution goes below, by weak duality, for any `dual`."""
        dual = np.maximum(dual, self._least_dual)
        reduced = self.costs - self._transposed @ dual
        value = (self.limits * dual).sum() + (np.minimum(reduced, 0) * self.upper).sum()
        terms = (np.abs(self.costs) + self._sizes.T @ np.abs(dual)) * self.upper
        return float(value - ROUNDING * (terms.sum() + np.abs(self.limits * dual).sum()))
