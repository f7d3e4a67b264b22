"""The weighted-points bound: k balls cannot reach all the weight that must be served."""

import math

import numpy as np

from distpriv.arrays import Floats, Ints
from distpriv.bounds.balls import Balls, Groups
from distpriv.bounds.budget import Budget
from distpriv.bounds.cells import net, surely_metric
from distpriv.bounds.cover_program import MOST_PAIRS, UNIT, CoverProgram
from distpriv.bounds.validity import Validity
from distpriv.instance import Bound, Instance
from distpriv.solution import Witness
from distpriv.space.vectors import VectorPlaces

# Hard points are sought among at most this many, spread evenly.
POOL = 30_000
# Beyond this many rows at the start, the program would not get far.
MOST_FIRST_ROWS = 20_000
# From this many outliers and points on, groups of radius GROUP_RADIUS·τ stand in for points.
MANY_OUTLIERS, MANY_POINTS, GROUP_RADIUS = 300, 20_000, 0.06
# The share of the remaining work that one radius may take, and the most radii tried.
SHARE_PER_RADIUS, MOST_RADII = 0.4, 12
PRECISION = 2e-4
PUSH_STEPS = 40


def covering_bound(
    instance: Instance, tau: float, radius: float, budget: Budget, rng: np.random.Generator
) -> Bound | None:
    """Try to refute `tau`, then go on above or below it. `radius` is that of some clustering."""
    pool, rows = _pool_and_rows(instance, tau, rng)
    if not len(rows):
        return None
    validity, reserve = Validity(instance), budget.left / 20
    program = CoverProgram(validity, pool, rows, tau, budget)
    proof, low, high = None, 0.0, math.nextafter(radius, 0)
    for _ in range(MOST_RADII):
        weights, need = _attack(program, budget.left * (1 - SHARE_PER_RADIUS))
        if need > 1:
            proof, low = (pool[program.rows[weights > 0]], weights[weights > 0]), tau
            if high > tau and _holds(validity, *proof, high, budget):
                low = high
            tau = (low + high) / 2
        else:
            # In the plane, the centres that are needed go with the inverse square of the radius.
            high = tau
            tau = max(tau * min(need, 0.99) ** (0.5 if proof else 0.7), (low + high) / 2)
        if low >= high * (1 - PRECISION) or not budget.above(reserve):
            break
        program.move_to(tau)
    if proof is None:
        return None
    groups, weights = proof
    value = math.nextafter(_pushed(validity, groups, weights, low, radius, budget), math.inf)
    if groups.masses.max() > 1:
        return Bound(value, "weighted groups")
    return Bound(value, "weighted points", Witness("covering", groups.heads, weights))


def _attack(program: CoverProgram, reserve: float) -> tuple[Floats, float]:
    """Weights for the rows, and the centres they call for over k. Above 1 the radius is refuted."""
    instance, idle, best_need, estimate = program.instance, 0, 0.0, 0.0
    k, added = instance.max_clusters, 1
    while True:
        weights, priced = program.price()
        groups = program.pool[program.rows]
        need = groups.weight_due(weights, instance.outliers) * UNIT / k
        if need > 1 and program.balls.refuted_by(groups, weights):
            return weights, need
        idle = 0 if added or need > best_need * 1.0002 else idle + 1
        best_need = max(need, best_need)
        if idle >= 3 or (not program.budget.above(reserve) and estimate):
            return weights, min(best_need, 1.0)
        estimate = program.solve() / k or 1e-9
        # More rows make pricing harder, so they wait while it has yet to catch up.
        behind = estimate - need > 2 * (1 - estimate)
        added = 0 if behind and priced else program.add_rows()


def _holds(validity: Validity, groups: Groups, weights: Floats, tau: float, budget: Budget) -> bool:
    balls = Balls(validity, tau, budget)
    balls.extend(groups)
    return balls.refuted_by(groups, weights)


def _pushed(
    validity: Validity, groups: Groups, weights: Floats, low: float, high: float, budget: Budget
) -> float:
    """The largest radius, from `low` on, that these weights are seen to refute."""
    step = (high - low) / 16
    for _ in range(PUSH_STEPS):
        tau = min(low + step, (low + high) / 2)
        if not (low < tau < high and budget.above()):
            break
        if _holds(validity, groups, weights, tau, budget):
            low, step = tau, 4 * step
        else:
            high = tau
    return low


def _pool_and_rows(instance: Instance, tau: float, rng: np.random.Generator) -> tuple[Groups, Ints]:
    """What rows are drawn from, and the first rows: points far apart. None if too many."""
    points, n, outliers = instance.points, instance.n, instance.outliers
    count = 3 * instance.max_clusters + int(rng.integers(instance.max_clusters + 1))
    if outliers >= MANY_OUTLIERS and n >= MANY_POINTS and surely_metric(instance):
        cells = net(points, POOL, GROUP_RADIUS * tau)
        pool = Groups(cells.heads, cells.sizes, cells.radii)
        rows = np.arange(len(pool))
        spare = int(np.searchsorted(np.cumsum(np.sort(pool.masses)), outliers))
        rows = rows[: count + 2 * spare]
    elif n > POOL and isinstance(points, VectorPlaces):
        pool = Groups.single(net(points, POOL).heads)
        rows = np.arange(min(count + 2 * outliers, len(pool)))
    else:
        pool, count = Groups.single(np.arange(n)), min(count + 2 * outliers, n)
        spread = surely_metric(instance) or instance.is_center
        rows = net(points, count).heads if spread else rng.choice(n, count, replace=False)
        rows = np.union1d(rows, rng.choice(n, min(count - len(rows), n), replace=False))
    sample = points[pool.heads[rng.choice(rows, 32)]]
    pairs = len(rows) * sample.count_within(instance.locations, tau).mean()
    affordable = len(rows) <= MOST_FIRST_ROWS and pairs <= 2 * MOST_PAIRS
    return pool, rows if affordable else rows[:0]
