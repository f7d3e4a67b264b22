"""The covering LP on a subset of hard points and useful locations, both of which grow."""

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from distpriv.backends.grouping import with_values
from distpriv.bounds.balls import Balls, Bundles
from distpriv.bounds.first_order import Iterate, LinearProgram
from distpriv.bounds.validity import Validity
from distpriv.model.arrays import Ints, without
from distpriv.model.effort import Budget

# A dual weight of 1, which is all that one centre may reach, as a whole number: fine enough to lose
# little by rounding, and small enough for exact sums.
FULL_LOAD = 1 << 24
# Every row weighs this much more in pricing: of equal locations, the one that reaches most wins.
TIE_BREAK = 4
# A ball's heaviest location joins above this share of a full load; an unused one leaves below it.
ATTRACTIVE = 0.85
# A point joins if it is covered less than this. The LP is solved only roughly, so 1 would let in
# nearly all.
UNCOVERED = 0.998
# Listing the balls of all rows may take this share of the work, as each new radius repeats it.
LISTING_SHARE = 0.2
# Rows and columns keep changing, so the LP gets only so many rounds between two changes.
ROUNDS_PER_SOLVE = 2


class CoverProgram:
    """The LP that opens the least amount of locations to cover some bundles, its *rows*.

    Rows are drawn from `pool`. Locations, its *columns*, are added by column generation. The dual
    weights of the rows are what the covering bound needs.
    """

    def __init__(
        self, validity: Validity, pool: Bundles, rows: Ints, tau: float, budget: Budget
    ) -> None:
        self.validity, self.instance = validity, validity.instance
        self.pool, self.rows, self.budget = pool, rows, budget
        self._most_listing = budget.left * LISTING_SHARE
        self._columns, self._opened = np.empty(0, np.int64), np.empty(0)
        self._weights, self._dropped = np.ones(len(rows)), np.zeros(len(rows))
        self._outlier_price, self._balance = 0.0, 1.0
        self.move_to(tau)

    def move_to(self, tau: float) -> None:
        """Change the radius, keeping the solution as a start."""
        self.balls = Balls(self.validity, tau, self.budget)
        self.balls.extend(self.pool[self.rows])
        used = np.flatnonzero(self._opened > 0)
        self.budget.spend(len(used) * self.validity.test_work)
        self._keep_columns(used[self.validity.mask(tau, self._columns[used])])

    def price(self) -> Ints:
        """Add overloaded locations, and return the weights cut down so as to overload none."""
        weights = (self._weights * FULL_LOAD).astype(np.int64)
        weights[~self.balls.beyond_fixed(self.pool[self.rows])] = 0
        weighing = self.balls.weigh(weights + TIE_BREAK, FULL_LOAD)
        peaks = weighing.peaks
        wanted = (peaks > ATTRACTIVE * FULL_LOAD) | ((weights == 0) & (peaks > 0))
        others = self.balls.overloaded(weighing, FULL_LOAD, len(self.rows))
        found = self.balls.order[np.append(weighing.heaviest[wanted], others)]
        fresh = without(found, self._columns)
        self._columns = np.append(self._columns, fresh)
        self._opened = np.append(self._opened, np.zeros(len(fresh)))
        return np.asarray(weights * FULL_LOAD // np.maximum(peaks, FULL_LOAD))

    def solve(self) -> Ints:
        """Improve the solution, and return its weights, which may overload other locations."""
        rows, width = self.pool[self.rows], len(self._columns)
        covers = self._covers(rows, self._columns)
        program = self._program(covers, rows)
        dual = np.append(self._weights, self._outlier_price)
        state = Iterate(np.append(self._opened, self._dropped), dual, self._balance)
        for _ in range(ROUNDS_PER_SOLVE):
            state = program.advance(state)
            self.budget.spend(program.round_cost)
        self._opened, self._dropped = state.primal[:width], state.primal[width:]
        self._weights, self._outlier_price = np.minimum(state.dual[:-1], 1.0), state.dual[-1]
        self._balance = min(max(state.balance, 0.1), 10.0)
        loads = self._weights @ covers
        self._keep_columns(np.flatnonzero((self._opened > 0) | (loads > ATTRACTIVE)))
        return (self._weights * FULL_LOAD).astype(np.int64)

    def add_rows(self) -> int:
        """Add the least covered point around each open location, and return how many there are."""
        used = np.flatnonzero(self._opened > 0)
        room = int(len(self.rows) * min(self._most_listing / self.balls.listing_work - 1, 0.5))
        if not len(used) or room <= 0:
            return 0
        cover = self._covers(self.pool, self._columns[used]) @ self._opened[used]
        cover[self.rows] = np.inf
        cover[~self.balls.beyond_fixed(self.pool)] = np.inf
        if not len(short := np.flatnonzero(cover < UNCOVERED)):
            return 0
        places = self.instance.points[self.pool.heads[short]]
        homes, distances = places.nearest(self.instance.locations[self._columns[used]])
        self.budget.spend(200 * len(short))
        order = np.lexsort((-distances, cover[short].round(2)))
        fresh = short[order[np.sort(np.unique(homes[order], return_index=True)[1])[: room + 8]]]
        self.rows = np.append(self.rows, fresh)
        self._weights = np.append(self._weights, np.zeros(len(fresh)))
        self._dropped = np.append(self._dropped, np.zeros(len(fresh)))
        self.balls.extend(self.pool[fresh])
        return len(fresh)

    def _program(self, covers: csr_array, rows: Bundles) -> LinearProgram:
        """Return the LP. Its variables say how far each column is open and each row left out."""
        (height, width), outliers = covers.shape, self.instance.outliers
        masses, unit = rows.masses, rows.masses.mean() or 1.0
        each = eye_array(height, format="csr") * (1.0 if outliers else 0.0)
        # With every block given by rows, SciPy joins them without sorting.
        last = [csr_array((1, width)), csr_array(-masses[None] / unit)]
        matrix = block_array([[covers.tocsr(), each], last], format="csr")
        return LinearProgram(
            costs=np.repeat([1.0, 0.0], [width, height]),
            upper=np.append(np.full(width, np.inf), masses <= outliers),
            matrix=matrix,
            limits=np.append(self.balls.beyond_fixed(rows), -outliers / unit),
            exact=np.zeros(height + 1, bool),
        )

    def _covers(self, bundles: Bundles, columns: Ints) -> csr_array:
        """Return the table of bundles by columns: 1 where the location reaches the bundle."""
        if not len(columns):
            return csr_array((len(bundles), 0))
        points, locations = self.instance.points[bundles.heads], self.instance.locations[columns]
        if len(bundles) > len(columns) and not bundles.margins.any():
            near = locations.within(points, self.balls.tau).T
        else:
            near = points.within(locations, bundles.reach(self.balls.tau))
        self.budget.spend(self.balls.search_work(*near.shape) + 5 * near.nnz + 1_000_000)
        return with_values(near, np.ones(near.nnz))

    def _keep_columns(self, positions: Ints) -> None:
        """Drop all columns but those at these positions."""
        self._columns, self._opened = self._columns[positions], self._opened[positions]
