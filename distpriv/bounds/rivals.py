"""Rival centres: two centres cannot both open if their balls together do not hold two clusters.

Opening a location dooms every point that it does not reach and that only its rivals reach. A
location that dooms more than o points is ruled out, which may leave other points with rivals only.
Once more than o points have no location left, the radius is refuted.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.bounds.span import Span
from distpriv.bounds.valid_centers import Demands
from distpriv.bounds.validity import Need, Validity, color_needs
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Bound, Instance

PROOF = "rival centres"
# The argument keeps tables of points by locations, of locations by locations and of the balls'
# members, so it takes at most so many of each.
MOST_POINTS, MOST_LOCATIONS, MOST_PAIRS = 2_000, 3_000, 3_000_000
# So many locations are compared however little work is left; and the work of one pair of them.
FEWEST_LOCATIONS, PAIR_WORK = 200, 5
# The bisection ends after so many radii, or at a relative width that no reported gap would show.
MOST_RADII, PRECISION = 30, 1e-4
# The share of the way to the threshold that is refuted first. Less would not be worth the search.
FIRST_STEP = 0.05
# Its share of the work. So near the bound, the hardest points have few locations.
FIRST_WORK = 0.025
# A dense product takes about this many terms in the time of a sparse one's.
DENSE_SPEED = 100
# Finding the cramped points may take this many times the work, as most tests end early.
OVERDRAFT = 2


def rival_bound(instance: Instance, span: Span, budget: Budget) -> Bound | None:
    """Return a bound above `span.known` from centres that exclude each other, or None.

    It tries a small step, which mostly fails, then the span's threshold, and then bisects.
    """
    if not instance.has_minimum or instance.smallest_size**2 > MOST_PAIRS:
        return None
    relaxed = instance.minimums_only()
    doubled = relaxed.with_limits(lower=2 * relaxed.limits.lower, least=2 * relaxed.limits.least)
    validity = Validity(instance)
    if instance.points.scan_width * instance.n * MOST_POINTS / 100 > budget.left:
        return None  # listing the balls alone would take longer
    roomy = Demands(doubled, OVERDRAFT * budget.left / validity.test_work)
    low, high, suspects = span.known, span.top, np.arange(instance.n)
    tau = low + FIRST_STEP * (span.tau - low)
    for attempt in range(MOST_RADII):
        # A centre with room for two clusters has no rivals, so the points near one are safe.
        tests = roomy.validity.counts_left
        cramped = roomy.unserved(suspects, tau, MOST_POINTS * 2)
        if roomy.validity.counts_left < 0:
            break
        tests -= roomy.validity.counts_left
        budget.spend(max(100 * len(suspects), tests * validity.test_work / OVERDRAFT) + 5_000_000)
        allowed = budget if attempt else Budget(FIRST_WORK * budget.left, budget.effort)
        if _refutes(validity, cramped, tau, allowed):
            low, suspects = math.nextafter(tau, math.inf), cramped
        elif attempt:
            high = tau
        else:
            break
        if low >= high * (1 - PRECISION) or not budget.above():
            break
        tau = (low + high) / 2 if attempt else span.tau
    return Bound(low, PROOF) if low > span.known else None


def _refutes(validity: Validity, points: Ints, tau: float, budget: Budget) -> bool:
    """Whether ruling out locations, round by round, leaves too many of the points with none."""
    instance = validity.instance
    if not instance.too_many(points):
        return False
    options, points, locations = _options(validity, points, tau, budget)
    compatible = _compatible(instance, locations, tau, budget)
    alive = np.ones(len(locations), bool)
    choices = [np.flatnonzero(row) for row in options]
    while not instance.too_many(points[~options[:, alive].any(axis=1)]):
        doomed = np.zeros(len(locations))
        for choice, cost in zip(choices, instance.outlier_costs[points], strict=True):
            helped = np.bitwise_or.reduce(compatible[choice[alive[choice]]], axis=0)
            doomed += cost * np.unpackbits(~helped, count=len(locations))
        budget.spend(options.sum() * len(locations) / 100 + 10_000 * len(options))
        if not (alive & (doomed > instance.outliers)).any():
            return False
        alive &= doomed <= instance.outliers
    return True


def _options(
    validity: Validity, points: Ints, tau: float, budget: Budget
) -> tuple[Bools, Ints, Ints]:
    """Return a table of which valid locations reach which points, and its points and locations.

    It has as many of the hardest points, those with the fewest locations, as fit.
    """
    instance = validity.instance
    near = instance.points[points].within(instance.locations, tau)
    reached = np.flatnonzero(np.bincount(near.indices, minlength=len(instance.locations)))
    locations = validity.among(tau, reached)
    budget.spend(10 * near.nnz + validity.test_work * len(reached))
    near = near[:, locations]
    hardest = np.argsort(np.diff(near.indptr), kind="stable")[:MOST_POINTS]
    near = near[hardest]
    first_needed = np.full(len(locations), near.shape[0])
    np.minimum.at(first_needed, near.indices, near.tocoo().row)
    size, needs = 2 * instance.smallest_size, len(color_needs(instance)) + 1
    affordable = max(budget.left, 0) / (PAIR_WORK * needs + min(size, instance.n / DENSE_SPEED))
    most = min(MOST_LOCATIONS, MOST_PAIRS // size, max(int(affordable**0.5), FEWEST_LOCATIONS))
    count = np.sort(first_needed)[most] if len(locations) > most else near.shape[0]
    kept = np.flatnonzero(first_needed < count)
    return near[:count][:, kept].toarray(), points[hardest[:count]], locations[kept]


def _compatible(
    instance: Instance, locations: Ints, tau: float, budget: Budget
) -> NDArray[np.uint8]:
    """Return for each location, as packed bits, itself and those that can be open with it.

    Two can if what their balls hold beyond their minimums makes up for the points that they share.
    """
    compatible = np.ones((len(locations), len(locations)), bool)
    needs = color_needs(instance)
    if instance.limits.lower.max() > sum(need.amount for need in needs):
        needs.append(Need(instance.points, instance.weights, 0.0))
    for points, weights, amount in needs if len(locations) else ():
        amounts = np.full(len(locations), amount) if amount else instance.limits.lower[locations]
        balls = csr_array(instance.locations[locations].within(points, tau), dtype=float)
        loads = balls if weights is None or instance.has_unit_loads else balls * weights
        spare = loads.sum(axis=1) - amounts
        shared, work = _shared_loads(balls, loads)
        compatible &= np.add.outer(spare, spare) >= shared * (1 - 1e-12)
        budget.spend(work + PAIR_WORK * compatible.size)
    np.fill_diagonal(compatible, True)
    return np.packbits(compatible, axis=1)


def _shared_loads(balls: csr_array, loads: csr_array) -> tuple[Floats, float]:
    """Return the weight in both balls of each pair, and the work of the cheaper way to get it.

    `loads` is `balls` with each member's weight in place of 1, or `balls` itself.
    """
    holders = np.bincount(balls.indices)
    sparse_work, reached = float((holders**2).sum()), np.flatnonzero(holders)
    dense_work = balls.shape[0] ** 2 * len(reached) / DENSE_SPEED
    if dense_work >= sparse_work:
        return (loads @ balls.T).toarray(), sparse_work
    kind = np.float32 if loads is balls else np.float64  # whole sums this small are exact
    members = balls[:, reached].astype(kind).toarray()
    weighed = members if loads is balls else csr_array(loads)[:, reached].toarray()
    return (weighed @ members.T).astype(np.float64), dense_work
