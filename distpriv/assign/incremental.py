"""An assignment that kernels change one step at a time, and that knows how far it is from valid.

There is a fixed number of clusters, each of which has one of the *candidate* centres or is closed.
A candidate's *ball* is the points within its reach. The last cluster is the *outside*, which holds
the points that no centre serves; its ball is the last one, and has every point. Changes since the
last `commit` can be undone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import inner
from distpriv.backends.lists import ITEMS, POSITIONS, Bag, Lists, bag_of, clear, put
from distpriv.backends.records import new_record
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits, violation

# The violation for each point too many outside. It is more than a point can add to a cluster's, so
# whoever can be served is.
LEFT_OUT = 5.0
# Smaller violations are what rounding leaves in sums of fractional weights.
NOISE = 1e-11
# What the steps here count as, in the units of `Budget`, so that a budget stands for about the same
# time whatever it is spent on. A violation takes more for each colour.
TRIAL_WORK, UPDATE_WORK, COLOR_WORK, BALL_WORK, OPTION_WORK = 6, 8, 3, 5, 4


class Totals:
    """The running sums of an `Assignment`."""

    violation: float
    unreached: float  # the load that no open centre reaches; kept only with `Assignment.options`
    n_open: int
    work: int
    clock: int  # advances to forget at once all that has been marked as seen


@by_reference
class Assignment(NamedTuple):
    """Centres, their members, and each cluster's violation of the limits."""

    colors: Ints
    weights: Floats
    limits: Limits  # by candidate
    typical_weight: float
    has_equal_weights: bool
    allowed_outside: float  # a load; inf if spare points can be placed later
    balls: Lists  # by candidate
    labels: Ints
    # By cluster.
    centers: Ints  # its candidate, or -1
    loads: Floats
    violations: Floats
    # By point, the clusters within reach. Kept only if `allowed_outside` is finite.
    option_starts: Ints
    n_options: Ints
    options: NDArray[np.int32]

    invalid: Bag  # the clusters with a violation
    pending: Bag  # those of them that the repair has yet to look at
    moved: Bag  # the points that have moved since the last commit
    committed_labels: Ints  # the label that each of those had then
    point_seen: Ints  # the clock at which a point was last seen
    color_seen: Ints  # the same by cluster and colour
    totals: Totals


def empty_assignment(
    instance: Instance, points: Ints, limits: Limits, balls: csr_array, n_clusters: int
) -> Assignment:
    """An assignment with every point outside. `balls` is a table of candidates by these points."""
    colors, weights = instance.colors[points], instance.weights[points]
    n, n_colors, n_candidates = len(colors), len(limits.least), balls.shape[0]
    offsets = np.append(balls.indptr, balls.nnz + n).astype(np.int64)
    items = np.append(balls.indices, np.arange(n, dtype=np.int32)).astype(np.uint32)
    most_options = np.zeros(n, np.int64)
    if not instance.is_monotone:
        most_options = np.minimum(np.bincount(balls.indices, minlength=n), n_clusters)
    loads = np.zeros((n_clusters + 1, n_colors))
    loads[-1] = np.bincount(colors, weights, n_colors)
    totals, none = new_record(Totals), np.empty(0, np.int64)
    totals.unreached = loads[-1].sum()
    return Assignment(
        colors=colors,
        weights=weights,
        limits=limits,
        typical_weight=float(weights.mean()) or 1.0,
        has_equal_weights=bool((weights == weights[0]).all()),
        allowed_outside=np.inf if instance.is_monotone else float(instance.outliers),
        balls=Lists(offsets, items),
        labels=np.full(n, n_clusters),
        centers=np.append(np.full(n_clusters, -1), n_candidates),
        loads=loads,
        violations=np.zeros(n_clusters + 1),
        option_starts=np.cumsum(most_options) - most_options,
        n_options=np.zeros(n, np.int64),
        options=np.zeros(most_options.sum(), np.int32),
        invalid=bag_of(n_clusters + 1, none),
        pending=bag_of(n_clusters + 1, none),
        moved=bag_of(n, none),
        committed_labels=np.zeros(n, np.int64),
        point_seen=np.zeros(n, np.int64),
        color_seen=np.zeros(loads.shape, np.int64),
        totals=totals,
    )


@inner
def outside_of(state: Assignment) -> int:
    """The number of the cluster that is the outside."""
    return len(state.centers) - 1


@inner
def option_of(state: Assignment, point: int, index: int) -> int:
    """One of the `n_options` clusters that reach a point."""
    return np.int64(state.options[state.option_starts[point] + index]).item()


@inner
def ball_of(state: Assignment, candidate: int) -> slice:
    """Where a candidate's points are among the balls' items; nowhere for -1. Counts their work."""
    start, stop = state.balls.offsets[candidate], state.balls.offsets[candidate + 1]
    start, stop = (start, stop) if candidate >= 0 else (stop, stop)
    state.totals.work += BALL_WORK + stop - start
    return slice(start, stop)


@inner
def added_violation(state: Assignment, cluster: int, color: int, change: float) -> float:
    """What this change of one load would add to the cluster's violation."""
    before = state.loads[cluster, color]
    state.loads[cluster, color] = before + change
    after = _violation(state, cluster)
    state.loads[cluster, color] = before
    state.totals.work += TRIAL_WORK + COLOR_WORK * state.loads.shape[1]
    return float(after - state.violations[cluster])


@inner
def move_point(state: Assignment, point: int, target: int) -> None:
    """Move a point to the target cluster."""
    source = state.labels[point]
    if state.moved[POSITIONS, point] < 0:
        state.committed_labels[point] = source
        put(state.moved, point, True)
    state.labels[point] = target
    state.loads[source, state.colors[point]] -= state.weights[point]
    state.loads[target, state.colors[point]] += state.weights[point]
    _update_violation(state, source)
    _update_violation(state, target)


@inner
def replace_center(state: Assignment, cluster: int, candidate: int) -> None:
    """Give a cluster another centre, or close it with -1, and move on the members out of reach.

    While too many points are outside, it also takes in those of them that it reaches.
    """
    previous, outside = state.centers[cluster], outside_of(state)
    set_center(state, cluster, candidate)
    state.totals.clock += 1
    for point in state.balls.items[ball_of(state, candidate)]:
        state.point_seen[point] = state.totals.clock
        if state.violations[outside] > 0 and state.labels[point] == outside:
            move_point(state, np.int64(point).item(), cluster)
    for point in state.balls.items[ball_of(state, previous)]:
        if state.labels[point] == cluster and state.point_seen[point] != state.totals.clock:
            _move_to_best_option(state, np.int64(point).item())


@inner
def set_center(state: Assignment, cluster: int, candidate: int) -> None:
    """Change a cluster's centre, leaving the labels as they are."""
    if state.allowed_outside < np.inf:
        _update_options(state, cluster, candidate)
        _update_violation(state, outside_of(state))
    state.totals.n_open += int(candidate >= 0) - int(state.centers[cluster] >= 0)
    state.centers[cluster] = candidate
    _update_violation(state, cluster)


@inner
def commit(state: Assignment) -> None:
    """Keep the changes so far."""
    clear(state.moved)
    clear(state.pending)


@inner
def undo(state: Assignment, cluster: int, previous: int) -> None:
    """Go back to the last commit, at which this cluster had the centre `previous`."""
    set_center(state, cluster, previous)
    for position in range(state.moved[ITEMS, -1]):
        point = state.moved[ITEMS, position]
        move_point(state, point, state.committed_labels[point])
    commit(state)


@inner
def _violation(state: Assignment, cluster: int) -> float:
    """About how many points a cluster is from valid.

    Points that no open centre reaches do not count against the outside, as no move can help them.
    A centre that reaches nobody is exempt from the limits.
    """
    amount, center = 0.0, state.centers[cluster]
    if cluster == outside_of(state):
        total = 0.0
        for color in range(state.loads.shape[1]):
            total += state.loads[cluster, color]
        excess = total - max(state.allowed_outside, state.totals.unreached)
        amount = LEFT_OUT * excess / state.typical_weight
    elif center >= 0 and state.balls.offsets[center] < state.balls.offsets[center + 1]:
        amount = violation(state.limits, state.loads, cluster, center, state.typical_weight)
    return amount if amount > NOISE else 0.0


@inner
def _update_violation(state: Assignment, cluster: int) -> None:
    """Bring a cluster's violation up to date, and with it the total and the sets of clusters."""
    amount = _violation(state, cluster)
    state.totals.violation += amount - state.violations[cluster]
    state.violations[cluster] = amount
    put(state.invalid, cluster, amount > 0)
    put(state.pending, cluster, amount > 0)
    state.totals.work += UPDATE_WORK + COLOR_WORK * state.loads.shape[1]


@inner
def _update_options(state: Assignment, cluster: int, candidate: int) -> None:
    """Make a cluster an option of the candidate's ball, in place of its present centre's."""
    options, starts, n_options = state.options, state.option_starts, state.n_options
    for point in state.balls.items[ball_of(state, state.centers[cluster])]:
        position = starts[point]
        while options[position] != cluster:
            position += 1
        n_options[point] -= 1
        options[position] = options[starts[point] + n_options[point]]
        if n_options[point] == 0:
            state.totals.unreached += state.weights[point]
    for point in state.balls.items[ball_of(state, candidate)]:
        if n_options[point] == 0:
            state.totals.unreached -= state.weights[point]
        options[starts[point] + n_options[point]] = cluster
        n_options[point] += 1
        state.totals.work += OPTION_WORK


@inner
def _move_to_best_option(state: Assignment, point: int) -> None:
    """Move a point to the option where it adds the least violation; with none, to the outside."""
    target, least = outside_of(state), np.inf
    for index in range(state.n_options[point]):
        cluster = option_of(state, point, index)
        added = added_violation(state, cluster, state.colors[point], state.weights[point])
        if added < least:
            target, least = cluster, added
    move_point(state, point, target)
