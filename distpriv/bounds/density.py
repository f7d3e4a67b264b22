"""Weighted points without a linear program, for very many clusters.

A point weighs one over the load of the fullest ball that it lies in, and that is repeated with the
loads of those weights. No ball then holds more than 1, so it takes as many centres as they sum to.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import kept_entries, row_of_each_entry
from distpriv.bounds.cover_program import FULL_LOAD
from distpriv.bounds.span import Span
from distpriv.model.arrays import Floats
from distpriv.model.effort import Budget
from distpriv.model.solution import Witness
from distpriv.rules.instance import Bound, Instance

# From this many clusters on, the linear program gets too few steps to match it.
MANY_CLUSTERS = 500
# Rounds of reweighting for one radius, each of which gains less than the last; and steps of
# bisection, which leave under 1% of the span.
ROUNDS, BISECTIONS = 12, 7
# A smaller share of the threshold is not worth the passes over all pairs.
NARROWEST = 0.03
# The work of a pair in one round.
PAIR_WORK = 2


def density_bound(instance: Instance, span: Span, budget: Budget) -> Bound | None:
    """Return a bound above `span.known` from weights that follow the density, or None.

    It bisects below the span's threshold, or as high as the work suffices to list the pairs.
    """
    points, locations, k = instance.points, instance.locations, instance.max_clusters
    if instance.outliers or len(instance.fixed) or budget.effort.expired():
        return None
    low, high, found = span.known, _listable_radius(instance, span, budget), None
    if high is None:
        return None
    listed = points.within(locations, high)
    distances = points.between(row_of_each_entry(listed), locations, listed.indices)
    for _ in range(BISECTIONS):
        if budget.effort.expired():
            break
        tau = (low + high) / 2
        near = kept_entries(listed, distances <= tau)
        if not np.diff(near.indptr).all():
            low = tau  # a point that nothing reaches is the valid-centre bound's business
            continue
        weights = _density_weights(near)
        if weights.sum() > k * (weights @ near).max():
            witness = Witness("covering", np.arange(instance.n), weights)
            low, found = tau, Bound(math.nextafter(tau, math.inf), "weighted points", witness)
        else:
            high = tau
    return found


def _listable_radius(instance: Instance, span: Span, budget: Budget) -> float | None:
    """Return a radius up to the span's threshold whose pairs the work suffices for, or None."""
    sample = instance.points[np.arange(0, instance.n, 1 + instance.n // 100)]
    most_pairs, radius = budget.left / (PAIR_WORK * ROUNDS * 2), span.tau
    while sample.count_within(instance.locations, radius).mean() * instance.n > most_pairs:
        radius = (span.known + radius) / 2
        if radius - span.known <= NARROWEST * radius:
            return None
    return radius


def _density_weights(near: csr_array) -> Floats:
    """Return whole weights for the points, of which no location reaches more than `FULL_LOAD`.

    `near` is the table of points by the locations that reach them, with no empty row.
    """
    weights = np.ones(near.shape[0])
    for _ in range(ROUNDS):
        weights /= np.maximum.reduceat((weights @ near)[near.indices], near.indptr[:-1])
    return np.asarray(np.floor(weights * FULL_LOAD))
