"""The recompute loop as the default method runs it: on bases that are quick at any size.

They give up the paper's factor, which the search proves afterwards if it must. They refute only by
the same arguments as the paper's, so a refutation of the loop stands.
"""

from dataclasses import replace

import numpy as np

from distpriv.assign.seating import roomy_locations
from distpriv.paper import fairlets
from distpriv.paper.base.assignment import assign_capacitated
from distpriv.paper.base.outlier_greedy import outlier_greedy_on_a_net
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.constraints import WithCapacities
from distpriv.paper.loop import Constraint, add_privacy
from distpriv.paper.routines import Base, base_of, constraint_of
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering, Outcome
from distpriv.space.nets import farthest_first

# Rounds times points; every loop gets a few rounds, and one on small input all that it needs.
ROUND_WORK, FEWEST_ROUNDS = 300_000, 3
# A base with capacities that needs more than this multiple of τ is no start worth improving.
CAPACITY_REACH = 4


def quick_loop(terms: Terms, tau: float, incumbent: Clustering) -> Outcome:
    """A valid clustering, a refutation that rests on the triangle inequality, or neither."""
    base, rounds = _quick_base(terms), max(ROUND_WORK // terms.n, FEWEST_ROUNDS)
    try:
        if terms.fair:
            subsets = fairlets.subsets_within(terms, incumbent)
            task = fairlets.contract(terms, subsets, tau)
            kind = Constraint if task.capacity is None else WithCapacities
            found = add_privacy(kind(task, base.algorithm, base.alpha, subsets.radius), rounds)
            if found is None and task.capacity is not None:
                return Outcome()  # the paper has no such loop, and Lemma 4 does not cover it
            found = found and fairlets.expand(terms, subsets, found)
        else:
            found = add_privacy(constraint_of(terms, Task.of(terms, tau), base), rounds)
    except Undecided:
        return Outcome()
    return Outcome(found) if found else Outcome.refuted(tau, f"recompute loop on {base.name}")


def _quick_base(terms: Terms) -> Base:
    if terms.capacity is not None:
        return Base("Gonzalez", CAPACITY_REACH, _spread_with_room)
    if terms.outliers:
        return Base("the greedy cover", 3, outlier_greedy_on_a_net)
    return base_of(terms, None)


def _spread_with_room(task: Task) -> Clustering | None:
    """Farthest-first picks, each with a roomy location. Refutes only by k + 1 separated points."""
    assert task.capacity is not None
    if task.max_clusters == 0:
        return None
    # Twice the centres that the room calls for give the flow play, and are few enough to fill.
    needed = np.searchsorted(np.cumsum(np.sort(task.capacity)[::-1]), task.n) + 1
    picks, _, distances = farthest_first(task.points, task.max_clusters, task.tau)
    if distances.max() > task.reach(2):
        return None
    count = min(task.max_clusters, max(len(picks), 2 * int(needed)))
    picks = np.append(picks, np.linspace(0, task.n - 1, count - len(picks)).astype(np.int64))
    room = np.where(task.capacity > 0, task.capacity, -1.0)
    centers = roomy_locations(task.points[picks], task.locations, room, task.n)
    return assign_capacitated(replace(task, min_size=1), centers, CAPACITY_REACH)
