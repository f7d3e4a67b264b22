"""The probes of a search under `connected`, and the rules for their rounds."""

from distpriv.bounds import quick_bound, tighten_bound
from distpriv.bounds.contiguity import at_bottleneck_distances, has_bottlenecks
from distpriv.improve.members.allotting import is_one_block
from distpriv.improve.members.connected import ConnectedSearch
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool
from distpriv.rules.instance import Bound, Outcome
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe
from distpriv.search.state import SearchState
from distpriv.search.thresholds import is_settled

# By effort, the rounds of random starts where the guide leads to no valid clustering.
RESTARTS = (1, 2, 4)
# By effort, the probes in a row that may fail to lower the radius. Missing `max_radius` costs the
# whole answer, so that gets several times as many.
IDLE_PROBES, FOR_MAX_RADIUS = (1, 4, 8), 3
# A gain of less than this share of the radius counts as a failure.
LEAST_GAIN = 1e-3
# By effort, the rounds on a total or a count. Each starts from the best of the last.
LOWERING_ROUNDS = (1, 2, 3)
# Among more points than these a probe only smooths the borders, and all probes end alike.
MANY_POINTS = 20_000


def if_none(job: SearchJob, state: SearchState) -> list[float]:
    """Return one probe, unless the bound shows that no radius will do."""
    is_possible = state.bound.value <= min(job.instance.points.longest_reachable, 1e308)
    is_wanted = state.best is None and not state.stage_rounds
    return [state.bound.value] if is_possible and is_wanted else []


def until_connected(job: SearchJob, state: SearchState) -> list[float]:
    """Return rounds of probes for as long as there is no clustering, and some hope of one."""
    is_possible = state.bound.value <= min(job.instance.max_radius, 1e308)
    if state.best is not None or state.stage_rounds >= job.effort.pick(*RESTARTS):
        return []
    return [state.bound.value] * job.settings.probes if is_possible else []


def while_narrowing(job: SearchJob, state: SearchState) -> list[float]:
    """Return probes at the least radius that is of use, until several have gained nothing."""
    if is_settled(job, state):
        return []
    instance, steps = job.instance, state.stage_steps
    is_too_wide = state.bound.value <= instance.max_radius < state.radius
    idle = sum(step.radius * (1 - LEAST_GAIN) <= state.radius for step in steps) - 1
    if idle >= job.effort.pick(*IDLE_PROBES) * (FOR_MAX_RADIUS if is_too_wide else 1):
        return []
    floor = instance.max_radius if is_too_wide else state.bound.value
    return [floor] * _probes_for(job, state)


def lowering_rounds(job: SearchJob, state: SearchState) -> list[float]:
    """Return independent probes on the objective, or a single one that goes by blocks."""
    assert state.best is not None
    rounds = job.effort.pick(*LOWERING_ROUNDS) if is_one_block(job.instance, state.best) else 1
    if state.stage_rounds >= rounds or job.rank(state.best)[1] <= state.objective_bound:
        return []
    return [min(job.instance.max_radius, state.radius)] * _probes_for(job, state)


def at_the_top(job: SearchJob, state: SearchState) -> list[float]:
    """Return the one threshold at which the bound along borders starts, if that is of use."""
    is_wanted = job.effort.level != "low" and has_bottlenecks(job.instance)
    if state.stage_rounds or is_settled(job, state) or not is_wanted:
        return []
    return [min(job.just_below(state.radius), job.instance.max_radius)]


def bound_along_borders(job: SearchJob, probe: Probe) -> Outcome:
    """Bound the radius by the bottleneck distances. `verify` knows none, so there is no witness."""
    instance, best = at_bottleneck_distances(job.instance), probe.incumbent
    bound = quick_bound(instance, job.effort)
    if (known := max(bound.value, probe.lower_bound)) <= probe.tau:
        bound = tighten_bound(instance, probe.tau, best, job.effort, probe.seed, known) or bound
    return Outcome(bound=Bound(bound.value, f"{bound.proof}, along borders"))


def connect(job: SearchJob, probe: Probe) -> Outcome:
    """Make the guide connected and valid. As the first clustering, this ignores the clock."""
    search = ConnectedSearch(job.instance, Effort(job.effort.level), probe.rng(), InProcessPool())
    return Outcome(search.connect(probe.best))


def reconnect(job: SearchJob, probe: Probe) -> Outcome:
    """Look for a valid clustering from random regions or, by chance, from the guide again."""
    search = _search(job, probe)
    return Outcome(search.connect(probe.best if search.rng.random() < 0.5 else None))


def narrow(job: SearchJob, probe: Probe) -> Outcome:
    """Lower the radius, down to the threshold at most."""
    return Outcome(_search(job, probe).narrow(probe.incumbent, probe.tau))


def lower_total(job: SearchJob, probe: Probe) -> Outcome:
    """Anneal the best clustering."""
    return Outcome(_search(job, probe).lower_total(probe.incumbent, job.instance.max_radius))


def lower_total_afresh(job: SearchJob, probe: Probe) -> Outcome:
    """Anneal as many random regions as the best clustering has."""
    cap = job.instance.max_radius
    return Outcome(_search(job, probe).lower_total(probe.incumbent, cap, afresh=True))


def thin_out(job: SearchJob, probe: Probe) -> Outcome:
    """Lower the number of clusters."""
    return Outcome(_search(job, probe).thin_out(probe.incumbent))


def _search(job: SearchJob, probe: Probe) -> ConnectedSearch:
    return ConnectedSearch(job.instance, job.effort, probe.rng(), InProcessPool())


def _probes_for(job: SearchJob, state: SearchState) -> int:
    """Return the probes of a round. Of several that go by blocks, all but one would be wasted."""
    assert state.best is not None
    is_worthwhile = job.effort.level != "low" and job.instance.n <= MANY_POINTS
    is_worthwhile = is_worthwhile and is_one_block(job.instance, state.best)
    return job.settings.probes if is_worthwhile else 1
