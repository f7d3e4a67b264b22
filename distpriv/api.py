"""`solve`: from a problem to a verified solution."""

from typing import Any

from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.search.settings import Settings
from distpriv.solver.run import run_search


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    base: Any = None,
    effort: str = "normal",
    time_limit: float | None = None,
    probes: int = 4,
    workers: int | None = None,
    address: str | None = None,
    seed: int = 0,
) -> Solution:
    """Find a clustering that meets every constraint, and prove how near to optimal it is.

    Under a time limit, a search for the radius or the count gets three quarters of the time, and
    the typical point the rest. When time is up, many small clusters fall back on boxes of equal
    size, which suit only evenly spread points.

    Args:
        problem: The points and constraints.
        method: "auto" is near the optimum at any size; "paper" runs Rösner and Schmidt's
            algorithms alone; "exact" finds the optimum of a small problem.
        base: Your own algorithm without privacy, as a `BaseAlgorithm`.
        effort: "low", "normal" or "high". It counts work, not seconds, so results repeat.
        time_limit: Seconds after which, as after Ctrl-C, the best clustering so far is returned.
        probes: Thresholds per round.
        workers: Ray actors. With 0 or None, and no `address`, the work stays in this process, on
            a thread for each CPU or `OMP_NUM_THREADS`. The result is the same.
        address: A running Ray cluster to use.
        seed: Fixes every random choice.

    Raises:
        InvalidInput: If an argument is wrong, or the method cannot honour a constraint.
        Infeasible: If it is proven that no clustering meets the constraints.
        NotFound: If the search ends with neither a clustering nor such a proof.

    >>> solve(Problem([[0], [1], [2], [8], [9], [10]], min_size=3)).radius
    1.0
    """
    settings = Settings(method, base, effort, time_limit, probes, workers, address, seed)
    return run_search(problem, settings)
