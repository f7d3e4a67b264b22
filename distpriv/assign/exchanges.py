"""Lowers the cost of valid labels where weights keep prices and flows from doing it exactly.

An *exchange* moves a point to another of its options. If that alone breaks a limit, a second point
leaves that cluster to make room. An *entry* is the position of a pair in the table of options.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.incremental import NOISE
from distpriv.assign.options import Pairs
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import (
    Stream,
    inner,
    kernel,
    random_below,
    random_fraction,
    random_stream,
)
from distpriv.backends.lists import Lists, lists_of, random_item
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits, violation

# At first, an exchange may cost this share of a mean point's cost. That is little, as the labels
# come from prices and are good already.
TEMPERATURE = 0.1
# The temperature falls so much faster than the trials run out, so that the last ones only descend.
COOLING = 1.2
# A move that costs more than so many first temperatures is dropped, with no second point tried.
HOPELESS = 30
# Second points that are tried for a move. All but every fourth take the first point's place if they
# can, as a swap changes the loads least.
PARTNERS, ONWARD_PERIOD = 7, 4


@by_reference
class _State(NamedTuple):
    """The labels, as each point's chosen entry, and the clusters' loads."""

    options: Lists  # by point, its clusters
    costs: Floats  # by entry, with the point's weight
    candidates: Lists  # by cluster, the points that have it as an option
    colors: Ints
    weights: Floats
    chosen: Ints  # by point, its entry; -1 for an outlier
    limits: Limits
    loads: Floats
    sizes: Ints


def exchanged(
    instance: Instance,
    centers: Ints,
    labels: Ints,
    costs: Pairs,
    trials: int,
    rng: np.random.Generator,
) -> Ints:
    """Labels that cost no more than these, after so many trials of simulated annealing."""
    options, n_options = costs.options, np.diff(costs.options.indptr)
    weighted = costs.values * np.repeat(instance.weights, n_options)
    entries = np.flatnonzero(options.indices == np.repeat(labels, n_options))
    chosen = np.full(instance.n, -1)
    chosen[labels >= 0] = entries
    state = _State(
        options=lists_of(options),
        costs=weighted,
        candidates=lists_of(csr_array(options.T)),
        colors=instance.colors.copy(),
        weights=instance.weights.copy(),
        chosen=chosen,
        limits=instance.limits_at(centers),
        loads=instance.loads(labels, len(centers)).copy(),
        sizes=np.bincount(labels + 1, minlength=len(centers) + 1)[1:],
    )
    before = weighted[entries].sum()
    temperature = TEMPERATURE * before / max(len(entries), 1)
    _anneal(state, float(instance.mean_weight), temperature, int(trials), random_stream(rng))
    if weighted[chosen[chosen >= 0]].sum() >= before:
        return labels
    return np.where(chosen >= 0, options.indices[chosen], -1)


@kernel
def _anneal(
    state: _State, typical_weight: float, temperature: float, trials: int, stream: Stream
) -> None:
    """Go round the points, and try to move each to a random option: alone, then with a partner."""
    costs, chosen = state.costs, state.chosen
    for trial in range(trials):
        cooled = temperature * max(1 - COOLING * trial / trials, 0)
        allowance = -cooled * math.log(1 - random_fraction(stream))
        point = trial % len(chosen)
        entry = _random_entry(state.options, point, stream)
        if chosen[point] < 0 or entry == chosen[point]:
            continue
        cost = costs[entry] - costs[chosen[point]]
        if cost > HOPELESS * temperature:
            continue
        if cost < allowance and _exchange_if_valid(state, point, entry, -1, -1, typical_weight):
            continue
        source, target = _cluster_of(state, chosen[point]), _cluster_of(state, entry)
        for attempt in range(1, PARTNERS + 1):
            partner = random_item(state.candidates, target, stream)
            onward = _random_entry(state.options, partner, stream)
            if chosen[partner] < 0 or _cluster_of(state, chosen[partner]) != target:
                continue
            if attempt % ONWARD_PERIOD:
                onward = _entry_for(state.options, partner, source, onward)
            is_cheap = cost + costs[onward] - costs[chosen[partner]] < allowance
            if is_cheap and _exchange_if_valid(
                state, point, entry, partner, onward, typical_weight
            ):
                break


@inner
def _exchange_if_valid(
    state: _State, point: int, entry: int, partner: int, onward: int, typical_weight: float
) -> bool:
    """Give the point this entry, and its partner, unless -1, the entry `onward`.

    Returns False, and changes nothing, if that would break a limit or empty a cluster.
    """
    source, target = _cluster_of(state, state.chosen[point]), _cluster_of(state, entry)
    last = _cluster_of(state, onward) if partner >= 0 else target
    if state.sizes[source] == 1 and last != source:
        return False
    _move_load(state, point, source, target)
    if partner >= 0:
        _move_load(state, partner, target, last)
    total = 0.0
    for cluster in (source, target, last):
        total += violation(state.limits, state.loads, cluster, cluster, typical_weight)
    if total <= NOISE:
        state.chosen[point] = entry
        if partner >= 0:
            state.chosen[partner] = onward
        return True
    if partner >= 0:
        _move_load(state, partner, last, target)
    _move_load(state, point, target, source)
    return False


@inner
def _cluster_of(state: _State, entry: int) -> int:
    return np.int64(state.options.items[entry]).item()


@inner
def _random_entry(options: Lists, point: int, stream: Stream) -> int:
    """The entry of one of the point's options."""
    start, stop = options.offsets[point], options.offsets[point + 1]
    return int(start + random_below(stream, stop - start))


@inner
def _entry_for(options: Lists, point: int, cluster: int, default: int) -> int:
    """The point's entry for this cluster, or `default` if that is none of its options."""
    for entry in range(options.offsets[point], options.offsets[point + 1]):
        if options.items[entry] == cluster:
            return entry
    return default


@inner
def _move_load(state: _State, point: int, source: int, target: int) -> None:
    """Count a point in the target's load and size, and no longer in the source's."""
    state.loads[source, state.colors[point]] -= state.weights[point]
    state.loads[target, state.colors[point]] += state.weights[point]
    state.sizes[source] -= 1
    state.sizes[target] += 1
