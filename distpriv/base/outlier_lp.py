"""LP rounding for outliers after Chakrabarty, Goyal and Krishnaswamy: factor 2, suppliers 3."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from distpriv.arrays import Floats, Ints
from distpriv.base.linear import TOLERANCE, Rows, minimize
from distpriv.base.task import Task, Undecided
from distpriv.instance import Clustering


def outlier_lp(task: Task) -> Clustering | None:
    """Cover all but the outliers within 2τ, or 3τ if the points are not locations.

    Solves one LP with an entry for every point and location within τ of each other.
    """
    coverage = _best_coverage(task)
    if coverage.sum() < task.n - task.outliers - TOLERANCE * task.n:
        return None
    centers = task.nearest_locations(_representatives(task, coverage))[0]
    found = task.accept(task.nearest_clustering(centers), 3 if task.sites is None else 2)
    if found is None:
        raise Undecided("the rounded solution covers too few points")
    return found


def _best_coverage(task: Task) -> Floats:
    """How much of each point the best fractional choice of k locations covers."""
    near = task.points.within(task.locations, task.tau).astype(np.float64)
    n, n_locations = near.shape
    rows = [
        Rows([eye_array(n), -near], upper=0),
        Rows([None, csr_array(np.ones((1, n_locations)))], upper=task.max_clusters),
    ]
    costs = np.append(-np.ones(n), np.zeros(n_locations))
    solution = minimize(costs, rows, np.ones(len(costs)))
    if solution is None:
        raise Undecided("the solver missed the solution that opens nothing")
    return solution[:n]


def _representatives(task: Task, coverage: Floats) -> Ints:
    """Best covered first, points take the rest within 2τ as children. The k largest families win.

    No location is within τ of two representatives, so their coverages add up to at most k. And
    no child is covered better than its representative.
    """
    children, free = np.zeros(task.n, np.int64), np.ones(task.n, bool)
    for point in np.argsort(-coverage, kind="stable"):
        if free[point] and coverage[point] > TOLERANCE:
            family = task.points[np.array([point])].distances(task.points)[0] <= task.reach(2)
            children[point] = np.count_nonzero(family & free)
            free &= ~family
    largest = np.argsort(-children, kind="stable")[: task.max_clusters]
    return largest[children[largest] > 0]
