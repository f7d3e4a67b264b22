"""The assignment bound: not even fractional centres serve the points within the constraints.

The proof is weak duality. Any prices give a valid inequality, however far from converged they are,
and a refutation must clear it by more than rounding could explain.
"""

import math

import numpy as np

from distpriv.bounds.assignment_program import AssignmentProgram, Sketch
from distpriv.bounds.first_order import Iterate
from distpriv.bounds.span import Span
from distpriv.model.effort import Budget
from distpriv.rules.instance import Bound, Instance

PROOF = "assignment LP"
# The LP has at most so many cells, as it has a variable for each near pair of them. With fewer than
# the fewest, their width would take up the whole bound.
MOST_CELLS, FEWEST_CELLS = 1_500, 20
# The LP may have one arc for so much of the work, which leaves many steps for each radius.
WORK_PER_ARC = 5_000
# Cells lose much of the bound unless they are fine, so past `MOST_CELLS` there is this much work.
LEAST_WORK_ON_CELLS = (50_000_000, 300_000_000, 2_000_000_000)
# One radius may take this share of the remaining work, so that a failure leaves enough to bisect;
# and the most radii tried.
SHARE_PER_RADIUS, MOST_RADII = 0.35, 16
# The bisection ends at this relative width. On cells, their own width hides anything finer.
PRECISION, PRECISION_ON_CELLS = 1e-4, 0.03
# Cuts are added after so many rounds, once the solution has settled enough to show them.
ROUNDS_PER_CUT = 3
# A fractional assignment that is this near to serving everyone ends the attempt.
FEASIBLE = 2e-3


def assignment_bound(
    instance: Instance, span: Span, budget: Budget, rng: np.random.Generator
) -> Bound | None:
    """Return a bound above `span.known` from the assignment LP, or None if none is found.

    It tries to refute the span's threshold, and then bisects.
    """
    tau, known, radius = span.tau, span.known, span.radius
    if instance.n > MOST_CELLS:
        budget.left = max(budget.left, budget.effort.pick(*LEAST_WORK_ON_CELLS))
    sketch = _finest_sketch(instance, tau, budget)
    if sketch is None:
        return None
    # The program changes only where the threshold passes a gap.
    steps = np.unique(np.maximum(sketch.gaps[sketch.gaps < radius], 0.0))
    steps = np.append(steps, radius)
    first = low = max(int(np.searchsorted(steps, known, side="right")) - 1, 0)
    # No further radius is tried once only the reserve is left.
    high, reserve = len(steps) - 1, budget.left / 20
    precision = PRECISION if instance.n <= MOST_CELLS else PRECISION_ON_CELLS
    for _ in range(MOST_RADII):
        if low >= high or steps[low] >= steps[high] * (1 - precision) or not budget.above(reserve):
            break
        step = min(max(int(np.searchsorted(steps, tau, side="right")) - 1, low), high - 1)
        if _refutes(instance, sketch, steps[step], budget, rng):
            low = step + 1
        else:
            high = step
        tau = span.between(steps[low], steps[high])
        if low == first:  # without a proof yet, the known bound may lie far too low to halve to
            tau = max(tau, steps[high] * 0.75)
    return Bound(float(steps[low]), PROOF) if low > first else None


def _finest_sketch(instance: Instance, tau: float, budget: Budget) -> Sketch | None:
    """Return the sketch with the most cells that the work allows, or None if there is none."""
    count, most_arcs = MOST_CELLS, budget.left / WORK_PER_ARC
    # Every colour adds up to three rows of a site's arcs.
    most_arcs /= max(instance.width / 3, 1)
    while count >= FEWEST_CELLS and instance.width <= MOST_CELLS and budget.above():
        sketch = Sketch.of(instance, count)
        arcs = int((sketch.gaps <= tau).sum())
        # With a group for every point, each arc has a row of its own too.
        if arcs <= most_arcs * (0.5 if len(sketch.masses) == instance.n else 1):
            return sketch
        count = min(count, max(instance.n, len(instance.locations)))
        # The arcs go with the square of the cells. Aim a little short, to fit at the next try.
        count = int(0.9 * count * math.sqrt(min(most_arcs / arcs, 1)))
    return None


def _refutes(
    instance: Instance, sketch: Sketch, tau: float, budget: Budget, rng: np.random.Generator
) -> bool:
    """Whether the LP at `tau` provably leaves out more than the outliers allow."""
    model = AssignmentProgram(instance, sketch, tau)
    program, reserve = model.program(), budget.left * (1 - SHARE_PER_RADIUS)
    state = Iterate(np.zeros(len(program.costs)), np.zeros(len(program.limits)))
    allowed, rounds = instance.outliers / model.mean_outlier_cost, 0
    while budget.above(reserve):
        state, rounds = program.advance(state), rounds + 1
        budget.spend(program.round_cost)
        if program.proven_minimum(state.dual) > allowed:
            return True
        if rounds % ROUNDS_PER_CUT == 0 and instance.has_room_limits:
            model.add_cuts(state.primal, rng)
            program = model.program()
            budget.spend(program.round_cost)
            state.dual = np.pad(state.dual, (0, len(program.limits) - len(state.dual)))
        excess = (program.costs * state.primal).sum() - allowed
        shortfall = (program.limits - program.matrix @ state.primal).max()
        if max(excess, shortfall) < FEASIBLE and rounds >= ROUNDS_PER_CUT:
            break
    return False
