"""LP rounding for outliers after Chakrabarty, Goyal and Krishnaswamy: factor 2, suppliers 3."""

import numpy as np

from distpriv.backends.program import Program
from distpriv.model.arrays import Floats, Ints
from distpriv.paper.base.linear import TOLERANCE, solved
from distpriv.paper.base.task import Task, Undecided
from distpriv.rules.instance import Clustering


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
    """Return how much of each point the best fractional choice of k locations covers."""
    points, locations = task.points.within(task.locations, task.tau).nonzero()
    program = Program()
    coverage = program.variables(np.ones(task.n), cost=-1)
    openings = program.variables(np.ones(len(task.locations)))
    each = np.arange(task.n)
    program.require(task.n, (each, coverage, 1), (points, openings[locations], -1), upper=0)
    program.require(1, (0, openings, 1), upper=task.max_clusters)
    solution = solved(program)
    if solution is None:
        raise Undecided("the solver missed the solution that opens nothing")
    return solution[coverage]


def _representatives(task: Task, coverage: Floats) -> Ints:
    """Return the up to k points beside which centres open.

    Best covered first, points take the rest within 2τ as children, and the k largest families win.
    No location is within τ of two representatives, so their coverages add up to at most k. And no
    child is covered better than its representative.
    """
    children, free = np.zeros(task.n, np.int64), np.ones(task.n, bool)
    for point in np.argsort(-coverage, kind="stable"):
        if free[point] and coverage[point] > TOLERANCE:
            family = task.points[np.array([point])].distances(task.points)[0] <= task.reach(2)
            children[point] = np.count_nonzero(family & free)
            free &= ~family
    largest = np.argsort(-children, kind="stable")[: task.max_clusters]
    return largest[children[largest] > 0]
