"""Linear and integer programs, put together from index arrays and solved by HiGHS."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from distpriv.model.arrays import Floats, Ints
from distpriv.model.effort import DROPPED

# Rows (counted within one call of `require`), variables and coefficients, broadcast together.
Term: TypeAlias = tuple[ArrayLike, ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution, or a proof that there is none. With neither, the solver gave up."""

    values: Floats | None = None
    duals: Floats | None = None
    infeasible: bool = False
    bound: float = 0.0  # of an integer program whose costs are not negative


class Program:
    """A minimisation over bounded variables. Solving is silent, repeatable and on one thread."""

    def __init__(self) -> None:
        self.costs, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)
        self._whole = np.empty(0, np.int32)
        self._row_lower, self._row_upper = np.empty(0), np.empty(0)
        self._terms: list[list[Any]] = []

    def variables(
        self, upper: ArrayLike, lower: ArrayLike = 0, cost: ArrayLike = 0, whole: bool = False
    ) -> Ints:
        """Add a variable for each entry of `upper`, and return their indices in its shape."""
        shape, first = np.shape(upper), len(self.costs)
        self.upper = np.append(self.upper, upper)
        self.lower = np.append(self.lower, np.broadcast_to(lower, shape))
        self.costs = np.append(self.costs, np.broadcast_to(cost, shape))
        self._whole = np.append(self._whole, np.full(shape, whole, np.int32))
        return np.arange(first, len(self.costs)).reshape(shape)

    def require(
        self, count: int, *terms: Term, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> Ints:
        """Add `count` rows that keep the sum of the terms within limits; return their indices."""
        first = len(self._row_lower)
        self._row_lower = np.append(self._row_lower, np.broadcast_to(lower, count))
        self._row_upper = np.append(self._row_upper, np.broadcast_to(upper, count))
        for rows, variables, factors in terms:
            parts = np.broadcast_arrays(np.add(rows, first), variables, factors)
            self._terms.append([part.ravel() for part in parts])
        return np.arange(first, first + count)

    def solve(self, deadline: float | None = None, **options: float | str) -> Answer:
        """Run HiGHS with these of its options, until `deadline` (as `time.time`) at most."""
        import highspy

        if deadline is not None:
            options["time_limit"] = max(deadline - time.time(), 0.0)
        solver = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses {name}={value!r}")
        self._load(solver)
        _run(solver, interruptible=bool(self._whole.any()))
        if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return Answer(infeasible=True)
        info = solver.getInfo()
        bound = info.mip_dual_bound if 0 < info.mip_dual_bound < math.inf else 0.0
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Answer(bound=bound)
        solution = solver.getSolution()
        return Answer(np.array(solution.col_value), np.array(solution.row_dual), bound=bound)

    def _load(self, solver: Any) -> None:
        """Hand the variables and rows to HiGHS."""
        rows, variables, factors = map(np.concatenate, zip(*self._terms, strict=True))
        height, width = len(self._row_lower), len(self.costs)
        matrix = csc_array((factors.astype(float), (rows, variables)), (height, width))
        matrix.eliminate_zeros()
        by_columns, minimize, offset = 1, 1, 0.0
        solver.passModel(
            *(width, height, matrix.nnz, by_columns, minimize, offset),
            *(self.costs, self.lower, self.upper, self._row_lower, self._row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            self._whole,
        )


def _run(solver: Any, interruptible: bool) -> None:
    """Solve in a thread of its own.

    This one then stays free to notice Ctrl-C. Also, HiGHS fixes its number of workers per calling
    thread, and refuses to run if the user's own code has chosen another.
    """
    stop, done = DROPPED.get() or threading.Event(), threading.Event()
    if interruptible:
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))

    def work() -> None:
        try:
            solver.run()
        finally:
            done.set()

    threading.Thread(target=work).start()
    try:
        done.wait()
    except BaseException:
        stop.set()
        done.wait()
        raise
