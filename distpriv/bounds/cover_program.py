"""The covering LP on a subset of hard points and useful locations, both of which grow."""

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from distpriv.arrays import Floats, Ints
from distpriv.bounds.balls import Balls, Groups
from distpriv.bounds.budget import Budget
from distpriv.bounds.first_order import Iterate, LinearProgram
from distpriv.bounds.validity import Validity

# Weights are whole multiples of this share of a centre, so that their sums are exact.
UNIT = 2.0**-24
# Every row weighs at least this in pricing: of equal locations, the one that reaches most wins.
TIE_BREAK = 1e-6
# A location joins if its load is above this, and leaves if it is unused and below the next.
ATTRACTIVE, UNATTRACTIVE = 1.0005, 0.9
# A point joins if it is covered less than this, and leaves if it is weightless and above the next.
UNCOVERED, OVERCOVERED = 0.998, 1.1
MOST_PAIRS = 40_000_000
ROUNDS_PER_SOLVE = 2


class CoverProgram:
    """Open the least amount of locations that covers the rows, which are drawn from `pool`."""

    def __init__(
        self, validity: Validity, pool: Groups, rows: Ints, tau: float, budget: Budget
    ) -> None:
        self.validity, self.instance = validity, validity.instance
        self.pool, self.rows, self.budget = pool, rows, budget
        self.columns, self.opened = np.empty(0, np.int64), np.empty(0)
        self.weights, self.dropped = np.ones(len(rows)), np.zeros(len(rows))
        self._outlier_price, self._balance = 0.0, 1.0
        self.move_to(tau)

    def move_to(self, tau: float) -> None:
        """Change the radius, keeping the solution as a start."""
        self.balls = Balls(self.validity, tau, self.budget)
        self.balls.extend(self.pool[self.rows])
        self._keep_columns(np.flatnonzero(self.validity.mask(tau, self.columns)))

    def price(self) -> tuple[Floats, int]:
        """Add overloaded locations. Returns whole weights that overload none, and how many came."""
        best, loads = self.balls.heaviest(self.weights + TIE_BREAK, 1.0)
        fresh = np.setdiff1d(best[loads > ATTRACTIVE], self.columns)
        self.columns = np.append(self.columns, fresh)
        self.opened = np.append(self.opened, np.zeros(len(fresh)))
        return np.floor(self.weights / np.maximum(loads, 1.0) / UNIT), len(fresh)

    def solve(self) -> float:
        """Improve the solution. Returns about how many centres the present rows need."""
        rows, outliers = self.pool[self.rows], self.instance.outliers
        covers = self._covers(rows, self.columns)
        program, width = self._program(covers, rows.masses), len(self.columns)
        dual = np.append(self.weights, self._outlier_price)
        state = Iterate(np.append(self.opened, self.dropped), dual, self._balance)
        for _ in range(ROUNDS_PER_SOLVE):
            state = program.advance(state)
            self.budget.spend(program.round_cost)
        self.opened, self.dropped = state.primal[:width], state.primal[width:]
        self.weights, self._outlier_price = np.minimum(state.dual[:-1], 2.0), state.dual[-1]
        self._balance = min(max(state.balance, 0.1), 10.0)
        cover, loads = covers @ self.opened, self.weights @ covers
        self._keep_columns(np.flatnonzero((self.opened > 0) | (loads > UNATTRACTIVE)))
        self._keep_rows(np.flatnonzero((self.weights > 0) | (cover < OVERCOVERED)))
        return self.pool[self.rows].weight_due(self.weights / UNIT, outliers) * UNIT

    def add_rows(self) -> int:
        """Add the least covered point around each open location, and return how many there are."""
        used = np.flatnonzero(self.opened > 0)
        if not len(used):
            return 0
        cover = self._covers(self.pool, self.columns[used]) @ self.opened[used]
        cover[self.rows] = np.inf
        short = np.flatnonzero(cover < UNCOVERED)
        if not len(short):
            return 0
        short = short[np.argsort(cover[short], kind="stable")]
        instance = self.instance
        places = instance.points[self.pool.heads[short]]
        homes = places.nearest(instance.locations[self.columns[used]])[0]
        self.budget.spend(200 * len(short))
        fresh = short[np.sort(np.unique(homes, return_index=True)[1])]
        room = (MOST_PAIRS - self.balls.pairs) * len(self.rows) // (self.balls.pairs + 1)
        fresh = fresh[: max(min(room, len(self.rows) // 3 + 8), 0)]
        self.rows = np.append(self.rows, fresh)
        self.weights = np.append(self.weights, np.zeros(len(fresh)))
        self.dropped = np.append(self.dropped, np.zeros(len(fresh)))
        self.balls.extend(self.pool[fresh])
        return len(fresh)

    def _program(self, covers: csr_array, masses: Ints) -> LinearProgram:
        """Variables: how far each location is open, and each row is left to the outliers."""
        (height, width), outliers = covers.shape, self.instance.outliers
        shares = masses / masses.mean()
        matrix = block_array(
            [[covers, eye_array(height) * bool(outliers)], [None, csr_array(-shares[None])]],
            format="csr",
        )
        return LinearProgram(
            costs=np.append(np.ones(width), np.zeros(height)),
            upper=np.append(np.full(width, np.inf), masses <= outliers),
            matrix=matrix,
            limits=np.append(np.ones(height), -outliers / masses.mean()),
            exact=np.zeros(height + 1, bool),
        )

    def _covers(self, groups: Groups, columns: Ints) -> csr_array:
        if not len(columns):
            return csr_array((len(groups), 0))
        points, locations = self.instance.points[groups.heads], self.instance.locations[columns]
        if len(groups) > len(columns) and not groups.margins.any():
            near = locations.within(points, self.balls.tau).T
        else:
            near = points.within(locations, groups.reach(self.balls.tau))
        self.budget.spend(self.balls.search_work(*near.shape) + 10 * near.nnz + 1_000_000)
        return near.astype(float)

    def _keep_columns(self, positions: Ints) -> None:
        self.columns, self.opened = self.columns[positions], self.opened[positions]

    def _keep_rows(self, positions: Ints) -> None:
        if len(positions):
            self.rows, self.weights = self.rows[positions], self.weights[positions]
            self.dropped = self.dropped[positions]
            self.balls.keep(positions)
