"""The weighted-points bound: k balls cannot reach all the weight that must be served.

The weights come from a covering LP. Its *rows* are the points that it must cover. They are a few
of the *pool*, the points among which those that are hard to cover are sought.
"""

import math
from typing import NamedTuple

import numpy as np

from distpriv.bounds.balls import Balls, Bundles, listing_work
from distpriv.bounds.cover_program import FULL_LOAD, CoverProgram
from distpriv.bounds.span import Span
from distpriv.bounds.validity import Validity
from distpriv.model.arrays import Ints, distinct
from distpriv.model.effort import Budget
from distpriv.model.solution import Witness
from distpriv.rules.instance import Bound, Instance
from distpriv.space.nets import net
from distpriv.space.vectors import VectorPlaces

# Hard points are sought among at most this many, spread evenly, as every round scans them all.
POOL = 30_000
# The first rows: so many per cluster, or more if they are this cheap a share of the work.
ROWS_PER_CLUSTER, CHEAP_SHARE, MOST_CHEAP_PER_CLUSTER = 5, 0.04, 20
# From this many outliers and points on, bundles of radius BUNDLE_RADIUS·τ stand in for points, as
# the rows must outweigh the outliers.
MANY_OUTLIERS, MANY_POINTS, BUNDLE_RADIUS = 300, 20_000, 0.06
# One radius may take this share of the remaining work, so that a failure leaves enough to bisect;
# and the most radii tried.
SHARE_PER_RADIUS, MOST_RADII = 0.5, 16
# A radius that seems to need less than this share of the centres is left for a smaller one. If
# that would be below this share of the known bound, the number of clusters does not bind.
OUT_OF_REACH, HOPELESS = 0.88, 0.8
# A pool that is a subset falls short of the optimum, and there is work for few radii only. So the
# search starts from this share of the radius, and takes only this part of each step upwards.
LIKELY_SHARE, CAUTION = 0.75, 0.4
# After so many proofs in a row, the failure above them was probably for want of rows, and the
# search goes on up to this multiple of it.
DOUBT, RETRIED = 3, 1.08
# The search ends at this relative width, which no reported gap would show.
PRECISION = 2e-4
# The most steps in which one proof's weights are tried at larger radii. These need no LP.
PUSH_STEPS = 40
# The LP has converged after so many rounds in a row that raise its bound by less than this factor.
IDLE_ROUNDS, LEAST_GAIN = 4, 1.0002
# The search for radii keeps back one of this many parts of the work, for `_largest_refuted`.
RESERVE_PARTS = 20
# The balls that are counted to estimate the work of a row, for which a rough mean will do.
SAMPLED_BALLS = 32


class Proof(NamedTuple):
    """Weights on bundles that refute a radius."""

    bundles: Bundles
    weights: Ints


def covering_bound(
    instance: Instance, span: Span, budget: Budget, rng: np.random.Generator
) -> Bound | None:
    """Return a bound above `span.known` from weights on hard points, or None if none is found.

    The weights are the duals of the covering LP. They are checked in whole numbers against all
    locations, so the bound holds however roughly the LP was solved.
    """
    tau = _first_threshold(instance, span, budget)
    validity, reserve = Validity(instance), budget.left / RESERVE_PARTS
    pool, rows = _pool_and_rows(validity, tau, budget, rng)
    if not len(rows):
        return None
    program = CoverProgram(validity, pool, rows, tau, budget)
    proof, refuted = _search_radii(program, span, reserve)
    if proof is None:
        return None
    refuted = _largest_refuted(validity, proof, refuted, span.top, budget)
    value = math.nextafter(refuted, math.inf)
    if not proof.bundles.are_points:
        return Bound(value, "weighted groups")
    witness = Witness("covering", proof.bundles.heads, proof.weights.astype(float))
    return Bound(value, "weighted points", witness)


def _first_threshold(instance: Instance, span: Span, budget: Budget) -> float:
    """Return the radius to try first: the span's, or a safer one where a failure would be dear."""
    if instance.n > POOL:
        base = min(max(span.known, LIKELY_SHARE * span.radius), span.tau)
        return base + CAUTION * (span.tau - base)
    if budget.effort.level == "normal" and span.tau == span.top:
        # A failure costs more than a proof. A lower threshold stays, as it may be `max_radius`.
        return span.between(span.known, span.top)
    return span.tau


def _search_radii(program: CoverProgram, span: Span, reserve: float) -> tuple[Proof | None, float]:
    """Go up after a proof and down after a failure. Return the last proof and its radius."""
    budget, tau, low, high = program.budget, program.balls.tau, span.known, span.top
    proof, streak = None, 0
    for attempt in range(MOST_RADII):
        kept_back = budget.left - max(budget.left * SHARE_PER_RADIUS, 3 * reserve)
        weights, need = _refuting_weights(program, kept_back)
        if weights is not None:
            is_first, low, streak = proof is None, tau, streak + 1
            proof = Proof(program.pool[program.rows[weights > 0]], weights[weights > 0])
            may_skip = is_first and program.balls.listing_work < reserve and tau < high
            if may_skip and _refutes(program.validity, proof, high, budget):
                low = high
            if streak % DOUBT == 0:
                high = min((high + span.top) / 2, RETRIED * high)
            tau = span.between(low, high)
            if program.instance.n > POOL and high == span.top:
                tau = low + CAUTION * (tau - low)
        else:
            high, streak = math.nextafter(tau, 0), 0
            if proof is None and high * math.sqrt(need) < HOPELESS * low:
                break
            # Each further failure retreats at least a little farther.
            tau = _threshold_below(tau, low, min(need, 0.99**2**attempt), proof is not None)
        # Ending with nothing would waste all the work, so the first proof may overdraw.
        if low >= high * (1 - PRECISION) or not budget.above(reserve if proof else -4 * reserve):
            break
        program.move_to(tau)
    return proof, low


def _threshold_below(failed: float, low: float, need: float, has_proof: bool) -> float:
    """Return the radius to try after one that needed only the share `need` of the centres.

    In the plane, the centres that are needed go with the inverse square of the radius. Without a
    proof in hand, it aims lower.
    """
    margin, share = (0.995, 0.5) if has_proof else (0.975, 0.3)
    promising, high = failed * math.sqrt(need), math.nextafter(failed, 0)
    return max(promising * margin, low + (high - low) * share)


def centers_needed(instance: Instance, tau: float, budget: Budget, rng: np.random.Generator) -> int:
    """Return a lower bound on the number of centres that serve the points within `tau`."""
    validity, needed = Validity(instance), 0
    pool, rows = _pool_and_rows(validity, tau, budget, rng)
    if not len(rows):
        return needed
    program, idle, best = CoverProgram(validity, pool, rows, tau, budget), 0, 0.0
    while idle < IDLE_ROUNDS and needed < instance.max_clusters and budget.above():
        weights = program.price()
        due = pool[program.rows].weight_due(weights, instance.outliers)
        centers = due / max(int(program.balls.weigh(weights, 0).loads.max()), 1)
        idle = 0 if centers > best * LEAST_GAIN else idle + 1
        best = max(centers, best)
        needed = len(instance.fixed) + math.ceil(best * (1 - 1e-12))  # less rounding error
        program.solve()
        if program.add_rows():
            idle = 0
    return needed


def _refuting_weights(program: CoverProgram, reserve: float) -> tuple[Ints | None, float]:
    """Return weights for the rows that refute the program's radius, or None; and its need.

    The *need* is a guess at the centres that the radius takes, as a share of those allowed. Work
    stops when only `reserve` is left.
    """
    instance = program.instance

    def need_of(weights: Ints) -> float:
        due = program.pool[program.rows].weight_due(weights, instance.outliers)
        return due / (FULL_LOAD * max(instance.max_clusters - len(instance.fixed), 0.5))

    rounds, idle, best, estimate, guess = 0, 0, 0.0, 1.0, 1.0
    while True:
        weights = program.price()
        proven = need_of(weights)
        if proven > 1 and program.balls.refuted_by(program.pool[program.rows], weights):
            return weights, proven
        idle = 0 if proven > best * LEAST_GAIN else idle + 1
        best = max(proven, best)
        if rounds >= 2 and estimate < OUT_OF_REACH:
            return None, estimate
        if idle >= IDLE_ROUNDS or (rounds and not program.budget.above(reserve)):
            return None, guess
        # The truth lies between what is proven and what the present locations call for.
        rounds, estimate = rounds + 1, need_of(program.solve())
        guess = 0.6 * estimate + 0.4 * proven
        if guess < 1.005 and program.add_rows():  # the present rows will hardly do
            idle = 0


def _refutes(validity: Validity, proof: Proof, tau: float, budget: Budget) -> bool:
    """Whether the proof's weights refute `tau` too."""
    balls = Balls(validity, tau, budget)
    balls.extend(proof.bundles)
    return balls.refuted_by(proof.bundles, proof.weights)


def _largest_refuted(
    validity: Validity, proof: Proof, low: float, high: float, budget: Budget
) -> float:
    """Return the largest radius, from `low` on, that the proof's weights are seen to refute."""
    step = (high - low) / 16
    for _ in range(PUSH_STEPS):
        tau = min(low + step, (low + high) / 2)
        if not (low < tau < high and budget.above()):
            break
        if _refutes(validity, proof, tau, budget):
            low, step = tau, 4 * step
        else:
            high = tau
    return low


def _pool_and_rows(
    validity: Validity, tau: float, budget: Budget, rng: np.random.Generator
) -> tuple[Bundles, Ints]:
    """Return the pool, and the first rows from it: points far apart, or none if too costly."""
    instance = validity.instance
    points, k = instance.points, instance.max_clusters
    sample = points[rng.integers(len(points), size=SAMPLED_BALLS)]
    row_work = listing_work(validity, 1, sample.count_within(instance.locations, tau).mean())
    affordable = int(budget.left / 2 / row_work)
    if affordable < 2 * k:
        return Bundles.single(instance, np.empty(0, np.int64)), np.empty(0, np.int64)
    pool, ordered = _pool(instance, tau)
    droppable = int(np.searchsorted(np.cumsum(np.sort(pool.masses)), instance.outliers, "right"))
    cheap = min(int(budget.left * CHEAP_SHARE / row_work), MOST_CHEAP_PER_CLUSTER * k)
    wanted = max(ROWS_PER_CLUSTER * k, cheap if len(points) > POOL else 0)
    wanted += int(rng.integers(k + 1))  # so that probes with other seeds differ
    count = min(wanted + 2 * droppable, affordable, len(pool))
    if count <= k + droppable:
        return pool, np.empty(0, np.int64)
    if ordered:
        return pool, np.arange(count)
    spread = instance.points.is_surely_metric or instance.is_center
    rows = net(points, count).heads if spread else np.empty(0, np.int64)
    return pool, distinct(rows, rng.choice(len(pool), count - len(rows), replace=False))


def _pool(instance: Instance, tau: float) -> tuple[Bundles, bool]:
    """Return the candidates for rows, and whether the earlier ones lie farther apart."""
    points, n = instance.points, instance.n
    if instance.most_outliers >= MANY_OUTLIERS and n >= MANY_POINTS and points.is_surely_metric:
        cells = net(points, POOL, BUNDLE_RADIUS * tau)
        masses = np.bincount(cells.labels, instance.weights, len(cells.heads)).astype(float)
        # In a graph in pieces, an empty cell needs no centre, and one that spans pieces can be
        # served from where no path leads to its head.
        sound = np.flatnonzero((cells.sizes > 0) & np.isfinite(cells.radii))
        return Bundles(cells.heads, masses, cells.radii)[sound], True
    if n > POOL and isinstance(points, VectorPlaces):
        return Bundles.single(instance, net(points, POOL).heads), True
    return Bundles.single(instance, np.arange(n)), False
