"""Where to probe next. Each rule returns the thresholds of one round, or none when it is done.

The rules see the job and the state only, never the clock or the number of workers.
"""

import math
import sys
from collections.abc import Callable

import numpy as np

from distpriv.bounds.span import NEARLY
from distpriv.improve.regions import BLOCK_CLUSTERS, cluster_radii
from distpriv.model.arrays import SLACK, finite_radius
from distpriv.search.job import SearchJob
from distpriv.search.launch import WIDE_PER_PROBE
from distpriv.search.patience import is_out_of_patience
from distpriv.search.state import SearchState

# Where the radius is this near its bound, the descent, which ignores the sizes, is of no use.
WIDE_GAP = 1.1
# Limits on sizes often make the bound the optimum, so from this near it is aimed at.
WITHIN_REACH = 1.06
# By effort: the least width of the bracket, as a share of the radius. A miss may be bad luck.
NARROWEST = (0.1, 0.02, 0.01)
# By effort: a round of one target lowers the radius by at most this share. A longer step fails in
# some block, and the work in all the others is then for nothing.
LONGEST_STEP = (0.1, 0.03, 0.03)
# The loop has this many times its patience to come within `max_radius`.
FOR_MAX_RADIUS = 3
# Beyond this many points a start on a total takes seconds, so there is only one.
LARGE = 200_000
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
# The greedy cover tries these multiples of the bound in turn.
COVER_RATIOS = [1.0, 1.02, 1.05, 1.1, 1.2, 1.4, 1.8, 2.5, 4.0]
# Clusters of up to this many points leave the loop little to choose from, so the cover does well.
SMALL_CLUSTER = 25
# Doubles have 64 bits, so no bisection needs more rounds.
MOST_BISECTIONS = 130
# The least ratio of one rising threshold to the last.
GROWTH = 1.5
# A round spans at most this many such ratios, so that its powers stay finite.
MOST_GROWTHS = 400


def once(job: SearchJob, state: SearchState) -> list[float]:
    """One probe, at the lower bound."""
    return [] if state.stage_rounds or is_settled(job, state) else [state.bound.value]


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
    """The threshold of `if_too_wide`, only while there is no clustering at all."""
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
    if job.instance.objective.counts_centers:
        return [] if done else [cap]
    if job.instance.objective.minimises_radius and _is_short_of_centers(job, state):
        return []
    ratios = COVER_RATIOS if state.bound.value else COVER_RATIOS[:1]
    if not job.instance.objective.minimises_radius:  # any clustering will do; a loose one is quick
        ratios = ratios[-3:]
    return sorted(
        {min(state.bound.value * ratio, cap) for ratio in ratios[done : done + 1 + bool(done)]}
        - {step.threshold for step in state.stage_steps}
    )


def starts(job: SearchJob, state: SearchState) -> list[float]:
    """Independent starts on the objective."""
    rounds = job.effort.pick(1, 1, 2)
    if state.stage_rounds >= rounds or _is_least(job, state):
        return []
    few = job.effort.level == "low" or job.size > LARGE
    return [min(job.instance.max_radius, state.radius)] * (1 if few else job.settings.probes)


def one_round(count: int) -> Callable[[SearchJob, SearchState], list[float]]:
    """Return a choice of thresholds for a single round: `count` times the widest."""
    return lambda job, state: (
        [] if state.stage_rounds or _is_least(job, state) else [_widest(job)] * count
    )


def from_several_starts(job: SearchJob, state: SearchState) -> list[float]:
    """One round of independent descents, as far as they get, if much may be gained."""
    if state.stage_rounds or is_settled(job, state) or state.radius <= WIDE_GAP * state.bound.value:
        return []
    return [state.bound.value] * (1 if _by_blocks(state) else job.settings.probes)


def downwards(job: SearchJob, state: SearchState) -> list[float]:
    """Targets for the recompute loop, until it runs out of patience."""
    if is_settled(job, state):
        return []
    count = 1 if _by_blocks(state) or job.effort.level == "low" else job.settings.probes
    highest = job.just_below(state.radius)
    if (top := _top(job, state)) < highest:  # missing `max_radius` costs the whole answer
        return [] if is_out_of_patience(job, state, FOR_MAX_RADIUS) else [top] * count
    if is_out_of_patience(job, state):
        return []
    targets = _in_the_bracket(job, state, count) if count > 1 else [_one_step_down(job, state)]
    return [min(job.distance_at_most(max(tau, state.bound.value)), highest) for tau in targets]


def _in_the_bracket(job: SearchJob, state: SearchState, count: int) -> list[float]:
    """Targets between the radius and the highest one below it that was missed."""
    floor, bound = _floor(state, state.radius), state.bound.value
    # A miss is no proof, so the bracket never closes.
    narrowest = max(state.radius * (1 - job.effort.pick(*NARROWEST)), bound)
    if floor < narrowest:
        targets = np.linspace(floor, state.radius, count + 2)[1:-1]
        if floor == bound and state.radius < WITHIN_REACH * floor:
            targets[0] = floor
    else:  # the last target is the very next distance, which is how an optimum is reached
        targets = state.radius - (state.radius - narrowest) * np.linspace(0, 1, count)[::-1] ** 2
    return list(targets)


def _one_step_down(job: SearchJob, state: SearchState) -> float:
    """A single target: halfway to the last miss, and exceeded by a limited number of clusters."""
    assert state.best is not None
    radius, bound, effort = state.radius, state.bound.value, job.effort
    gap = max(1 - _floor(state, radius) / radius, effort.pick(*NARROWEST))
    target = radius * (1 - min(gap / 2, effort.pick(*LONGEST_STEP)))
    if radius < WITHIN_REACH * bound and all(x.threshold > bound for x in state.stage_steps):
        target = bound
    most = WIDE_PER_PROBE * job.settings.probes
    if _by_blocks(state) and len(state.best.centers) > most:
        target = max(target, np.sort(cluster_radii(job.instance, state.best))[-most - 1])
    return target


def at_the_radius(job: SearchJob, state: SearchState) -> list[float]:
    """The threshold that would prove the radius optimal, if the bound has come near it."""
    is_near = state.bound.value >= NEARLY * state.radius
    tried = any(step.threshold == _top(job, state) for step in state.trace[-1:])
    if is_settled(job, state) or state.stage_rounds or tried or not is_near:
        return []
    return [_top(job, state)]


def below_the_radius(job: SearchJob, state: SearchState) -> list[float]:
    """Thresholds to refute: first the one that would prove optimality, then ever lower ones."""
    if is_settled(job, state) or state.stage_rounds:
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
    if is_settled(job, state) or gave_up:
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
    """Whether an earlier probe did clearly better than this threshold."""
    return state.radius * CLEARLY <= tau


def is_proven(factor: float, state: SearchState, slack: float = SLACK / 1000) -> bool:
    """Whether the radius is within `factor` of its bound."""
    return state.radius <= factor * state.bound.value * (1 + slack)


def is_settled(job: SearchJob, state: SearchState) -> bool:
    """Whether the radius is optimal, or within `max_radius` where it is not the objective."""
    enough = not job.instance.objective.minimises_radius and state.radius <= _widest(job)
    return enough or (state.best is not None and state.optimal)


def _is_short_of_centers(job: SearchJob, state: SearchState) -> bool:
    """Whether the clusters are large, and too few to be sure of covering the points at the bound.

    The greedy cover then fails slowly, and the loop ends lower from well-spread centres.
    """
    instance = job.instance
    are_large = instance.n > SMALL_CLUSTER * instance.max_clusters and not instance.free_k
    return are_large and job.spread_radius > state.bound.value


def _by_blocks(state: SearchState) -> bool:
    """Whether a probe is many tasks, so that a round needs only one."""
    return state.best is not None and len(state.best.centers) > BLOCK_CLUSTERS


def _is_least(job: SearchJob, state: SearchState) -> bool:
    """Whether the objective's value has met its bound."""
    return state.best is not None and job.rank(state.best)[1] <= state.objective_bound


def _is_hopeless(job: SearchJob, state: SearchState) -> bool:
    """Whether the bound shows that no radius has a valid clustering."""
    return (
        state.bound.value > sys.float_info.max
        or state.bound.value > job.instance.points.longest_reachable
    )


def _widest(job: SearchJob) -> float:
    """The largest threshold that the job allows."""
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
    start = max(state.bound.value, GROWTH * max(tried, default=0.0))
    if start == 0:
        return [0.0, job.ceiling]
    # The steps grow from round to round, so that far-apart scales take few of them.
    stride = GROWTH ** min(2 ** max(state.stage_rounds - 2, 0), MOST_GROWTHS // job.settings.probes)
    first = 1 if stride > GROWTH else 0
    rising = [
        job.distance_at_least(start * stride ** (first + i)) for i in range(job.settings.probes)
    ]
    return sorted({float(min(tau, job.ceiling)) for tau in rising})
