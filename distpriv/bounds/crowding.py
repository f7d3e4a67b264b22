"""Crowded centres: a few remote points need more clusters than the weight near them can fill.

`rivals` finds two centres that exclude each other. This finds any number, by an integer program on
the *cramped* points, those that reach no location with the weight for several clusters.

Take any clustering of radius τ. Its centres within τ of a cramped point are valid, they reach all
cramped points but the outliers, and their clusters are disjoint sets within τ that meet the
minimums. The program asks for no more than that, so if it has no solution, τ is refuted. That holds
for any choice of points, and needs no triangle inequality.
"""

from typing import NamedTuple

import numpy as np

from distpriv.backends.program import Program
from distpriv.bounds.span import Span
from distpriv.bounds.valid_centers import Demands
from distpriv.bounds.validity import Validity
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.model.effort import Budget
from distpriv.rules.instance import Bound, Instance

PROOF = "crowded centres"
# A point is cramped if no ball that it is in holds so many clusters. The first number that leaves a
# small program counts. Below three, `rivals` sees as much.
CLUSTERS_OF_ROOM = (6, 3)
# The program has at most so many cramped points, and pairs of a location and a possible member.
MOST_POINTS, MOST_PAIRS = 100, 2_000
# The solver gets so many nodes for each radius, and takes about this work for each pair.
MOST_NODES, PAIR_WORK = 50, 10_000
# Limits are eased by this share, more than the solver's tolerances, so that no rounding refutes.
EASING = 1e-5


class Neighborhood(NamedTuple):
    """The cramped points, the valid locations that reach them, and all that those reach."""

    cramped: Ints  # positions among `points`
    sites: Ints
    points: Ints
    distances: Floats  # sites by points


def crowding_bound(instance: Instance, span: Span, budget: Budget) -> Bound | None:
    """Return a bound above `span.known` from too many centres for the weight near, or None.

    It tries the known bound, which mostly fails, and then bisects the distances that occur.
    """
    if instance.smallest_size > MOST_PAIRS / min(CLUSTERS_OF_ROOM):
        return None
    if (near := _neighborhood(instance, span.top, budget)) is None:
        return None
    # The program changes only where the radius passes a distance.
    inside = near.distances[(span.known < near.distances) & (near.distances <= span.top)]
    steps = np.concatenate([[span.known], np.unique(inside), [span.radius]])
    low, high, step = 0, len(steps) - 1, 0
    while low < high and budget.above():
        if _refutes(instance, near, steps[step], budget):
            low = step + 1
        else:
            high = step
        step = (low + high) // 2
    return Bound(float(steps[low]), PROOF) if low else None


def _neighborhood(instance: Instance, tau: float, budget: Budget) -> Neighborhood | None:
    """Return the neighbourhood of the points that are cramped at `tau`, if it is small."""
    relaxed, validity = instance.minimums_only(), Validity(instance)
    # Unusable locations get a minimum that is out of reach too, but finite.
    lower, least = np.minimum(relaxed.limits.lower, 2 * instance.total + 1), relaxed.limits.least
    for times in CLUSTERS_OF_ROOM:
        roomy = relaxed.with_limits(lower=times * lower, least=times * least)
        demands = Demands(roomy, budget.left / validity.test_work / times)
        cramped = demands.unserved(np.arange(instance.n), tau, MOST_POINTS + 1)
        if not instance.too_many(cramped):
            return None
        if len(cramped) > MOST_POINTS:
            continue
        in_reach = instance.points[cramped].within(instance.locations, tau).indices
        sites = validity.among(tau, distinct(in_reach.astype(np.int64)))
        if not 0 < len(sites) * instance.smallest_size <= MOST_PAIRS * min(CLUSTERS_OF_ROOM):
            continue
        places = instance.locations[sites]
        if places.count_within(instance.points, tau, MOST_PAIRS + 1).sum() <= MOST_PAIRS:
            points = distinct(cramped, places.within(instance.points, tau).indices.astype(np.int64))
            distances = places.distances(instance.points[points])
            return Neighborhood(np.searchsorted(points, cramped), sites, points, distances)
    return None


def _refutes(instance: Instance, near: Neighborhood, tau: float, budget: Budget) -> bool:
    """Whether no centres within `tau` of the cramped points can all meet their minimums."""
    program, n_sites = Program(), len(near.sites)
    is_open = program.variables(np.ones(n_sites), whole=True)
    sites, points = np.nonzero(near.distances <= tau)
    joins = program.variables(np.ones(len(sites)), whole=True)
    program.require(len(near.points), (points, joins, 1), upper=1)

    masses = instance.outlier_costs[near.points[near.cramped]]
    is_out = program.variables(masses <= instance.outliers, whole=True)
    servers, served = np.nonzero(near.distances[:, near.cramped] <= tau)
    rows = np.arange(len(near.cramped))
    program.require(len(rows), (served, is_open[servers], 1), (rows, is_out, 1), lower=1)
    if instance.outliers:
        shares = np.minimum(masses, instance.outliers) / instance.outliers
        program.require(1, (0, is_out, shares), upper=1 + EASING)

    weights, colors = instance.weights[near.points[points]], instance.colors[near.points[points]]
    needs = [(weights, instance.limits.lower[near.sites])]
    for color in np.flatnonzero(instance.color_needs > 0):
        needs.append((weights * (colors == color), np.full(n_sites, instance.color_needs[color])))
    for loads, amounts in needs:
        # Loads count as shares of the need. The solver drops tiny factors, so those are raised.
        shares = np.minimum(loads, amounts[sites]) / np.where(amounts > 0, amounts, 1)[sites]
        shares = np.where(shares > 0, np.maximum(shares, EASING), 0.0)
        demanded = np.arange(n_sites), is_open, (amounts > 0) * (EASING - 1)
        program.require(n_sites, (sites, joins, shares), demanded, lower=0)
    budget.spend(PAIR_WORK * len(sites))
    return program.solve(budget.effort.deadline, mip_max_nodes=MOST_NODES).infeasible
