"""Where to probe next. Each rule returns the thresholds of one round, or none when it is done.

The rules see the job and the state only, never the clock or the number of workers.
"""

import math
import sys
from collections.abc import Callable

import numpy as np

from distpriv.model.arrays import SLACK, finite_radius
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState

# Probes that one improvement stage may make, and how many in a row may gain nothing.
IMPROVEMENT_PROBES = 24
IDLE_PROBES = 4
# With many dimensions or colours a probe goes through all pairs of a point and a centre a dozen
# times. By effort: `scan_size` times the probes; but there are never fewer than this.
SCANNED, FEWEST_PROBES = (1e9, 1e10, 1e11), 2
# By effort: a smaller share of the radius does not count as a gain.
SMALLEST_GAIN = (0.01, 0.002, 0.0001)
# Where the radius is this near its bound, neither the descent, which ignores the sizes, nor a large
# input's loop, which proves a factor, is of use.
WIDE_GAP = 1.1
# Limits on sizes often make the bound the optimum, so from this near it is aimed at.
WITHIN_REACH = 1.06
# Among more clusters than this, the luck of a start evens out.
ONE_START = 200
# The least width of the bracket, as a share of the radius.
NARROWEST = (0.1, 0.02, 0.01)
# Beyond this many points a probe takes seconds, so there are fewer, with wider steps.
LARGE, LARGE_STRIDE = 200_000, 2
# By effort: a large input with this many clusters keeps such a gap. Hundreds of them are then all
# but as wide as the widest, and each argument would take passes over all points.
MANY_CLUSTERS, NEAR_ENOUGH = 2_000, (1.1, 1.025, 1.0)
# By effort: points times probes in the round of the recompute loop.
LOOP_WORK = (12_000, 12_000, 100_000)
# Up to this many pairs, the integer program looks for a clustering where nothing else finds one.
LAST_RESORT = 40_000
# A bounding probe searches on by itself. High effort has two, or up to this size a whole round.
TWO_BOUND_PROBES = 5_000
# A probe hardly ever ends this much below its target.
CLEARLY = 1.005
# Beyond this many points no bounding probe gets near the radius.
FAR_FROM_OPTIMAL = 20_000
# Once a factor is proven, the paper's search narrows its bracket to this share of the threshold.
PAPER_PRECISION = (0.5, 0.05, 0.01)
# Doubles have 64 bits, so no bisection needs more rounds.
MOST_BISECTIONS = 130


def once(job: SearchJob, state: SearchState) -> list[float]:
    """One probe, at the lower bound."""
    return [] if state.stage_rounds or _is_settled(job, state) else [state.bound.value]


def twice(job: SearchJob, state: SearchState) -> list[float]:
    """Two probes, or one if a clustering is known already."""
    return once(job, state) * (2 if state.best is None else 1)


def until_found(job: SearchJob, state: SearchState) -> list[float]:
    """One probe, and if even that finds no clustering, a round of others."""
    if state.best is not None or state.stage_rounds >= 2 or _is_hopeless(job, state):
        return []
    return [state.bound.value] * (
        job.settings.probes if state.stage_rounds and job.effort.level != "low" else 1
    )


def if_none_found(job: SearchJob, state: SearchState) -> list[float]:
    return if_too_wide(job, state) if state.best is None else []


def if_too_wide(job: SearchJob, state: SearchState) -> list[float]:
    """The widest threshold that is allowed, as a last resort if the problem is not too large."""
    instance = job.instance
    small = job.settings.method == "exact" or instance.n * len(instance.locations) <= LAST_RESORT
    if (
        state.stage_rounds
        or not small
        or state.bound.value > _widest(job)
        or state.radius <= _widest(job)
    ):
        return []
    return [_widest(job)]


def upwards(job: SearchJob, state: SearchState) -> list[float]:
    """From the lower bound in growing steps, until a clustering is found."""
    done, cap = len(state.stage_steps), job.instance.max_radius
    if state.best is not None or _is_hopeless(job, state):
        return []
    if job.instance.objective == "count":
        return [] if done else [cap]
    ratios = [1.0, 1.02, 1.05, 1.1, 1.2, 1.4, 1.8, 2.5, 4.0] if state.bound.value else [1.0]
    if job.instance.objective != "radius":  # any clustering will do, and a loose one is quick
        ratios = ratios[-3:]
    return sorted(
        {min(state.bound.value * ratio, cap) for ratio in ratios[done : done + 1 + bool(done)]}
        - {step.threshold for step in state.stage_steps}
    )


def across_the_gap(job: SearchJob, state: SearchState) -> list[float]:
    """One round, spread from the lower bound up to the radius; the larger the input, the fewer."""
    if state.stage_rounds or _is_settled(job, state):
        return []
    count = int(job.effort.pick(*LOOP_WORK) / job.size)
    worth_one = job.effort.level != "low" and (
        job.size <= LARGE or state.radius > WIDE_GAP * state.bound.value
    )
    count = min(job.settings.probes, max(count, worth_one))
    spread = job.spread(state.bound.value, state.radius, count + 1)[:-1]
    return sorted({max(job.distance_at_most(tau), state.bound.value) for tau in spread})


def starts(job: SearchJob, state: SearchState) -> list[float]:
    """Independent starts on the objective."""
    rounds = job.effort.pick(1, 1, 2)
    if state.stage_rounds >= rounds or _is_least(job, state):
        return []
    few = job.effort.level == "low" or job.size > LARGE
    return [min(job.instance.max_radius, state.radius)] * (1 if few else job.settings.probes)


def one_round(count: int) -> Callable[[SearchJob, SearchState], list[float]]:
    """So many probes on the objective, at the widest threshold."""
    return lambda job, state: (
        [] if state.stage_rounds or _is_least(job, state) else [_widest(job)] * count
    )


def from_several_starts(job: SearchJob, state: SearchState) -> list[float]:
    """One round of independent attempts just below the radius, if much may be gained."""
    if (
        state.stage_rounds
        or _is_settled(job, state)
        or state.radius <= WIDE_GAP * state.bound.value
    ):
        return []
    starts = job.settings.probes if job.instance.max_clusters <= ONE_START else 1
    return [job.just_below(state.radius)] * starts


def downwards(job: SearchJob, state: SearchState) -> list[float]:
    """Targets between the radius and the highest one below it that was missed."""
    steps, count, effort = state.stage_steps, job.settings.probes, job.effort
    stride = LARGE_STRIDE if job.size > LARGE else 1
    near_best = state.radius * (1 + stride**2 * effort.pick(*SMALLEST_GAIN))
    reached = next((step.round for step in steps if step.radius <= near_best), state.round)
    idle = count * (state.round - reached)
    affordable = max(int(effort.pick(*SCANNED) / (job.scan_size + 1)), FEWEST_PROBES)
    made = count * state.stage_rounds
    spent = made >= min(IMPROVEMENT_PROBES / stride, affordable)
    if _is_settled(job, state) or spent or _is_near_enough(job, state):
        return []
    if _top(job, state) < job.just_below(state.radius):  # failing costs the whole answer
        return [_top(job, state)] * count if idle < 3 * IDLE_PROBES else []
    # Low effort improves only until it is within `max_radius`.
    if idle >= IDLE_PROBES or (effort.level == "low" and job.instance.objective == "radius"):
        return []
    count = min(count, affordable - made)
    missed = [step.threshold for step in steps if step.outcome == "undecided"]
    floor = max([tau for tau in missed if tau < state.radius] + [state.bound.value])
    # A miss is no proof, so the bracket never closes.
    narrowest = max(state.radius * (1 - stride * effort.pick(*NARROWEST)), state.bound.value)
    if floor < narrowest or stride > 1:
        targets = np.linspace(min(floor, narrowest), state.radius, count + 2)[1:-1]
        if floor == state.bound.value and state.radius < WITHIN_REACH * floor:
            targets[0] = floor
    else:  # the last target is the very next distance, which is how an optimum is reached
        targets = state.radius - (state.radius - narrowest) * np.linspace(0, 1, count)[::-1] ** 2
    highest = job.just_below(state.radius)
    return [min(job.distance_at_most(max(tau, state.bound.value)), highest) for tau in targets]


def below_the_radius(job: SearchJob, state: SearchState) -> list[float]:
    """Thresholds to refute: first the one that would prove optimality, then ever lower ones."""
    if _is_settled(job, state) or state.stage_rounds or _is_near_enough(job, state):
        return []
    top, count = _top(job, state), 1
    if job.effort.level == "high":
        count = job.settings.probes if job.instance.n <= TWO_BOUND_PROBES else 2
    if job.instance.n > FAR_FROM_OPTIMAL and top == job.just_below(state.radius):
        top = (state.bound.value + top) / 2
    spread = np.linspace(top, state.bound.value, count, endpoint=False)
    return sorted({job.distance_at_most(tau) for tau in spread}, reverse=True)


def until_optimal(job: SearchJob, state: SearchState) -> list[float]:
    """Bisection that ends with the threshold just below the radius."""
    gave_up = job.settings.method != "exact" and any(
        step.outcome == "undecided" for step in state.stage_steps
    )
    if _is_settled(job, state) or gave_up:
        return []
    top = _top(job, state)
    return _bisect(job, state, top, with_top=True) if state.stage_rounds else [top]


def until_proven(job: SearchJob, state: SearchState) -> list[float]:
    """Bisection that ends once radius <= factor * lower bound."""
    assert job.guarantee is not None
    if is_proven(job.guarantee.factor, state):
        return []
    if job.may_test_metric and not job.instance.points.is_metric:  # no refutation would count
        return []
    enough = state.radius / job.guarantee.factor  # refuting this one ends the search
    return _bisect(job, state, enough, with_top=True)


def until_narrow(job: SearchJob, state: SearchState) -> list[float]:
    """The paper's search for the smallest threshold that its algorithm accepts."""
    accepted = [step.threshold for step in state.stage_steps if step.outcome == "clustering"]
    if not accepted:
        return _doubling(job, state)
    if state.optimal or min(accepted) <= _floor(state, min(accepted)) * (
        1 + job.effort.pick(*PAPER_PRECISION)
    ):
        return []
    return _bisect(job, state, min(accepted), with_top=False)


def is_met(job: SearchJob, state: SearchState, tau: float) -> bool:
    """Whether an earlier probe did clearly better. With shares, each result's luck adds more."""
    return state.radius * CLEARLY <= tau and not job.instance.limits.has_shares


def is_proven(factor: float, state: SearchState, slack: float = SLACK / 1000) -> bool:
    return state.radius <= factor * state.bound.value * (1 + slack)


def _is_settled(job: SearchJob, state: SearchState) -> bool:
    """Whether the radius is optimal, or within `max_radius` where it is not the objective."""
    enough = job.instance.objective != "radius" and state.radius <= _widest(job)
    return enough or (state.best is not None and state.optimal)


def _is_near_enough(job: SearchJob, state: SearchState) -> bool:
    many = state.best is not None and len(state.best.centers) > MANY_CLUSTERS
    near = min(job.effort.pick(*NEAR_ENOUGH) * state.bound.value, job.instance.max_radius)
    return many and job.instance.n > LARGE and state.radius <= near


def _is_least(job: SearchJob, state: SearchState) -> bool:
    return state.best is not None and job.rank(state.best)[1] <= state.objective_bound


def _is_hopeless(job: SearchJob, state: SearchState) -> bool:
    return (
        state.bound.value > sys.float_info.max
        or state.bound.value > job.instance.points.longest_reachable
    )


def _widest(job: SearchJob) -> float:
    return finite_radius(job.instance.max_radius)


def _top(job: SearchJob, state: SearchState) -> float:
    """The largest threshold of use. If `max_radius` is refuted, one that works is sought."""
    cap, below = job.instance.max_radius, job.just_below(state.radius)
    return job.distance_at_most(cap) if state.bound.value <= cap < below else below


def _floor(state: SearchState, top: float) -> float:
    """The lower bound, or a higher threshold below `top` that was tried in vain."""
    tried = [step.threshold for step in state.stage_steps if step.outcome == "undecided"]
    return max([tau for tau in tried if tau < top] + [state.bound.value])


def _bisect(job: SearchJob, state: SearchState, top: float, with_top: bool) -> list[float]:
    """Untried thresholds from the floor to `top`, and both ends once nothing lies between."""
    if state.stage_rounds >= MOST_BISECTIONS:
        return []
    floor, tried = _floor(state, top), {step.threshold for step in state.stage_steps}
    count = job.settings.probes
    if with_top and (count > 1 or state.stage_rounds % 2 == 0):
        inside = job.spread(floor, top, count + 1)[1:]
    else:
        inside = job.spread(floor, top, count + 2)[1:-1]
    for spread in (inside, [floor, top]):
        fresh = {job.distance_at_most(tau) for tau in spread} - tried
        if fresh := {tau for tau in fresh if state.bound.value <= tau <= top}:
            return sorted(fresh)
    return []


def _doubling(job: SearchJob, state: SearchState) -> list[float]:
    """Thresholds that grow from the lower bound, up to one that cannot be refuted."""
    tried = [step.threshold for step in state.stage_steps]
    if max(tried, default=-math.inf) >= job.ceiling:
        return []
    start = max(state.bound.value, 1.5 * max(tried, default=0.0))
    if start == 0:
        return [0.0, job.ceiling]
    # The steps grow from round to round, so that far-apart scales take few of them.
    stride = 1.5 ** min(2 ** max(state.stage_rounds - 2, 0), 400 // job.settings.probes)
    rising = [
        job.distance_at_least(start * stride ** (i + (stride > 1.5)))
        for i in range(job.settings.probes)
    ]
    return sorted({float(min(tau, job.ceiling)) for tau in rising})
