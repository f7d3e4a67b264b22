"""Where to probe next. Each rule returns the thresholds of one round, or none when it is done.

The rules see the job and the state only, never the clock or the number of workers.
"""

import math

import numpy as np

from distpriv.model.arrays import SLACK
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState

# Probes that one improvement stage may make, and how many in a row may gain nothing.
IMPROVEMENT_PROBES = 24
IDLE_PROBES = 4
# By effort: a smaller share of the radius does not count as a gain.
SMALLEST_GAIN = (0.01, 0.002, 0.0001)
# Descent ignores the sizes, so it is of no use where the radius is this near their bound.
WIDE_GAP = 1.1
# Among more clusters than this, the luck of a start evens out.
ONE_START = 200
# The least width of the bracket, as a share of the radius.
NARROWEST = (0.1, 0.02, 0.01)
# Beyond this many points a probe takes seconds, so there are fewer, with wider steps.
LARGE, LARGE_HASTE = 200_000, 2
# A bounding probe searches on by itself, so two will do, but for high effort up to this size.
TWO_BOUND_PROBES = 5_000
# Beyond this many points no bounding probe gets near the radius.
FAR_FROM_OPTIMAL = 20_000
# Once a factor is proven, the paper's search narrows its bracket to this share of the threshold.
PAPER_PRECISION = (0.5, 0.05, 0.01)
# Doubles have 64 bits, so no bisection needs more rounds.
MOST_BISECTIONS = 130


def once(job: SearchJob, state: SearchState) -> list[float]:
    """One probe, at the lower bound."""
    return [] if state.stage_rounds or state.optimal else [state.bound.value]


def twice(job: SearchJob, state: SearchState) -> list[float]:
    return once(job, state) * 2


def unless_found(job: SearchJob, state: SearchState) -> list[float]:
    return once(job, state) if state.best is None else []


def upwards(job: SearchJob, state: SearchState) -> list[float]:
    """From the lower bound in growing steps, until a clustering is found."""
    done = len(state.stage_steps)
    if state.best is not None or (done and state.bound.value == 0):
        return []
    ratios = [1.0, 1.02, 1.05, 1.1, 1.2, 1.4, 1.8, 2.5, 4.0]
    return [state.bound.value * ratio for ratio in ratios[done : done + 1 + bool(done)]]


def across_the_gap(job: SearchJob, state: SearchState) -> list[float]:
    """One round, spread from the lower bound up to the radius."""
    if state.stage_rounds or state.optimal:
        return []
    spread = np.linspace(state.bound.value, state.radius, job.settings.probes, endpoint=False)
    return sorted({job.distance_at_most(tau) for tau in spread})


def from_several_starts(job: SearchJob, state: SearchState) -> list[float]:
    """One round of independent attempts just below the radius, if much may be gained."""
    if state.stage_rounds or state.radius <= WIDE_GAP * state.bound.value:
        return []
    starts = job.settings.probes if job.instance.max_clusters <= ONE_START else 1
    return [job.just_below(state.radius)] * starts


def downwards(job: SearchJob, state: SearchState) -> list[float]:
    """Targets between the radius and the highest one below it that was missed."""
    steps, count, effort = state.stage_steps, job.settings.probes, job.effort
    haste = LARGE_HASTE if job.size > LARGE else 1
    near_best = state.radius * (1 + haste**2 * effort.pick(*SMALLEST_GAIN))
    reached = next((step.round for step in steps if step.radius <= near_best), state.round)
    idle = count * (state.round - reached)
    spent = len(steps) * haste >= IMPROVEMENT_PROBES
    if state.optimal or spent or idle >= IDLE_PROBES:
        return []
    missed = [step.threshold for step in steps if step.outcome == "undecided"]
    floor = max([tau for tau in missed if tau < state.radius] + [state.bound.value])
    # A miss is no proof, so the bracket never closes.
    narrowest = max(state.radius * (1 - haste * effort.pick(*NARROWEST)), state.bound.value)
    if floor < narrowest or haste > 1:
        targets = np.linspace(min(floor, narrowest), state.radius, count + 2)[1:-1]
    else:  # the last target is the very next distance, which is how an optimum is reached
        targets = state.radius - (state.radius - narrowest) * np.linspace(0, 1, count)[::-1] ** 2
    highest = job.just_below(state.radius)
    return [min(job.distance_at_most(max(tau, state.bound.value)), highest) for tau in targets]


def below_the_radius(job: SearchJob, state: SearchState) -> list[float]:
    """Thresholds to refute: first the one that would prove optimality, then ever lower ones."""
    if state.optimal or state.stage_rounds:
        return []
    top = job.just_below(state.radius)
    if job.instance.n > FAR_FROM_OPTIMAL:
        top = (state.bound.value + top) / 2
    affordable = job.effort.level == "high" and job.instance.n <= TWO_BOUND_PROBES
    count = job.settings.probes if affordable else 2
    spread = np.linspace(top, state.bound.value, count, endpoint=False)
    return sorted({job.distance_at_most(tau) for tau in spread}, reverse=True)


def until_optimal(job: SearchJob, state: SearchState) -> list[float]:
    """Bisection that ends with the threshold just below the radius."""
    gave_up = job.settings.method != "exact" and any(
        step.outcome == "undecided" for step in state.stage_steps
    )
    if state.optimal or gave_up:
        return []
    top = job.just_below(state.radius)
    return _bisect(job, state, top, with_top=True) if state.stage_rounds else [top]


def until_proven(job: SearchJob, state: SearchState) -> list[float]:
    """Bisection that ends once radius <= factor * lower bound."""
    assert job.guarantee is not None
    if is_proven(job.guarantee.factor, state):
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


def is_proven(factor: float, state: SearchState, slack: float = SLACK / 1000) -> bool:
    return state.radius <= factor * state.bound.value * (1 + slack)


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
        inside = np.linspace(floor, top, count + 1)[1:]
    else:
        inside = np.linspace(floor, top, count + 2)[1:-1]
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
    rising = start * 1.5 ** np.arange(job.settings.probes)
    return sorted({float(min(tau, job.ceiling)) for tau in rising})
