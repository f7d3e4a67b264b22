"""Proofs that no clustering has a smaller radius; docs/how-it-works.md explains each.

All of them hold also for a matrix that breaks the triangle inequality.

Start here: the search calls `quick_bound` and `tighten_bound`. The arguments behind them are:

- `separated`: of many points far apart, two share a cluster.
- `valid_centers`, with `validity` and `coarse`: every point needs a centre that can fill a cluster.
- `covering`, with `cover_program` and `balls`, and `density`: k balls cannot reach enough weight.
- `rivals`: centres that need the same points exclude each other.
- `crowding`: remote points need more centres than the weight near them can fill.
- `assignment`, with `assignment_program`: not even fractional centres keep the limits.
- `contiguity`: under `connected`, all of these hold for the longer distances along borders.

`span` has the thresholds that they try, and `first_order` solves their linear programs. `totals`
bounds a total cost instead of a radius, with `pricing`, `knapsack` and `lagrangian`.
`site_copies` shows them strata that share locations.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from distpriv.bounds.assignment import MOST_CELLS, assignment_bound
from distpriv.bounds.covering import POOL, covering_bound
from distpriv.bounds.crowding import crowding_bound
from distpriv.bounds.density import MANY_CLUSTERS, density_bound
from distpriv.bounds.rivals import rival_bound
from distpriv.bounds.separated import separated_bound
from distpriv.bounds.span import Span
from distpriv.bounds.valid_centers import fixed_center_bound, valid_center_bound
from distpriv.model.effort import Budget, Effort
from distpriv.rules.instance import Bound, Clustering, Instance

__all__ = ["budget_for", "quick_bound", "tighten_bound"]

# The work of one argument on a small input. Work is counted in the time that a step of an LP spends
# on one matrix entry.
BASE_WORK = 150_000_000
SHARE_BY_EFFORT = (0.2, 1.0, 3.0)
# The work grows with the input between these sizes.
SMALL_INPUT, LARGE_INPUT = 20_000, 1_000_000
# A small problem is expected to answer at once, so normal effort does less below this size.
TINY_INPUT, LEAST_SHARE = 2_500, 0.35
# Work grows with this power of the size, so bounds take a falling share of a larger run.
WORK_EXPONENT = 0.6


def quick_bound(instance: Instance, effort: Effort) -> Bound:
    """Return the best of the bounds from valid centres, separated points and fixed centres."""
    separated = separated_bound(instance)
    valid = valid_center_bound(instance, effort, math.nextafter(separated.value, 0))
    bounds = valid, separated, fixed_center_bound(instance)
    return max(bounds, key=lambda bound: bound.value)


def tighten_bound(
    instance: Instance, tau: float, best: Clustering, effort: Effort, seed: int, known: float = 0.0
) -> Bound | None:
    """Return a bound above `known`, if one is found with the work that `effort` allows.

    Each argument starts at `tau` and moves on, so the result may be up to the radius of `best`.
    """
    rng, span, found = np.random.default_rng(seed), Span(known, tau, best.radius), None
    arguments: list[Callable[[Instance, Span, Budget], Bound | None]] = []
    if not instance.free_k and instance.max_clusters >= MANY_CLUSTERS:
        found = density_bound(instance, span, budget_for(instance, effort))
    span = span.above(found) if found else span
    # The covering program looks at `POOL` points, too few for each of very many clusters.
    is_too_thin = instance.n > POOL and instance.max_clusters >= MANY_CLUSTERS
    if not instance.free_k and (effort.level == "high" or not (found or is_too_thin)):
        arguments.append(partial(covering_bound, rng=rng))
    if instance.has_minimum and not instance.limits.has_shares:
        arguments += [rival_bound, crowding_bound]
    if _limits_bind(instance, best):
        arguments.append(partial(assignment_bound, rng=rng))
    work = budget_for(instance, effort).left
    for argument in arguments:
        if span.known >= span.radius or effort.expired():
            break
        if bound := argument(instance, span, Budget(work, effort)):
            found, span = bound, span.above(bound)
    return found


def budget_for(instance: Instance, effort: Effort, stands_for: int = 0) -> Budget:
    """Return the work that one argument may take, which grows more slowly than the input.

    The instance may be a summary of `stands_for` points.
    """
    size = max(instance.n, len(instance.locations), stands_for)
    work = BASE_WORK * (min(max(size, SMALL_INPUT), LARGE_INPUT) / SMALL_INPUT) ** WORK_EXPONENT
    if effort.level == "normal":
        work *= min(max(size / TINY_INPUT, LEAST_SHARE), 1)
    return Budget(work * effort.pick(*SHARE_BY_EFFORT), effort)


def _limits_bind(instance: Instance, best: Clustering) -> bool:
    """Whether the limits may call for more than covering does, in a way that an LP sees."""
    if instance.is_monotone:
        return instance.has_minimum and instance.n <= MOST_CELLS
    if instance.n <= MOST_CELLS:
        return True
    distances = instance.points.nearest(instance.locations[best.centers])[1]
    return instance.largest_kept(distances) < best.radius
