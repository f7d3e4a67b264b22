"""Lowers the cost of valid labels where weights keep prices and flows from doing it exactly."""

import math

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.loading import NOISE
from distpriv.assign.prices import Pairs
from distpriv.backends.compiled import Stream, inner, kernel, random_fraction, random_stream
from distpriv.backends.lists import Lists, lists_of, random_item
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits, violation

# At first, an exchange may cost this share of a mean point's cost.
TEMPERATURE = 0.1


def exchanged(
    instance: Instance,
    centers: Ints,
    labels: Ints,
    costs: Pairs,
    trials: int,
    rng: np.random.Generator,
) -> Ints:
    """Anneal: move a point to another of its options, if need be sending a second one on."""
    options = costs.options
    weighted = costs.values * np.repeat(instance.weights, np.diff(options.indptr))
    balls = lists_of(csr_array(options.T))
    own = np.full(instance.n, -1)
    entries = np.flatnonzero(options.indices == np.repeat(labels, np.diff(options.indptr)))
    own[labels >= 0] = entries
    heat = TEMPERATURE * weighted[entries].sum() / max(len(entries), 1)
    members = np.bincount(labels + 1, minlength=len(centers) + 1)[1:]
    clusters = instance.limits_at(centers), instance.loads(labels, len(centers)).copy(), members
    points = instance.colors.copy(), instance.weights.copy(), own
    stream = random_stream(rng)
    _anneal(lists_of(options), weighted, balls, points, clusters, heat, int(trials), stream)
    if weighted[own[own >= 0]].sum() >= weighted[entries].sum():
        return labels
    return np.where(own >= 0, options.indices[own], -1)


@kernel
def _anneal(
    options: Lists,
    costs: Floats,
    balls: Lists,
    points: tuple[Ints, Floats, Ints],
    clusters: tuple[Limits, Floats, Ints],
    heat: float,
    trials: int,
    stream: Stream,
) -> None:
    """`own` has each point's entry among the options."""
    (colors, weights, own), (limits, loads, members) = points, clusters
    unit = weights.sum() / len(weights) + 1e-300
    for trial in range(trials):
        allowance = -heat * max(1 - 1.2 * trial / trials, 0) * math.log(1 - random_fraction(stream))
        point = trial % len(own)
        entry = _random_entry(options, point, stream)
        if own[point] < 0 or entry == own[point] or costs[entry] - costs[own[point]] > 30 * heat:
            continue
        home, host = (
            np.int64(options.items[own[point]]).item(),
            np.int64(options.items[entry]).item(),
        )
        for attempt in range(8):
            second, onward, third = -1, -1, host
            cost = costs[entry] - costs[own[point]]
            if attempt:
                second = random_item(balls, host, stream)
                onward = _random_entry(options, second, stream)
                if own[second] < 0 or options.items[own[second]] != host:
                    continue
                for swap in range(
                    options.offsets[second], options.offsets[second + 1] * (attempt % 4 > 0)
                ):
                    onward = swap if options.items[swap] == home else onward
                cost, third = (
                    cost + costs[onward] - costs[own[second]],
                    np.int64(options.items[onward]).item(),
                )
            if cost >= allowance or (members[home] == 1 and third != home):
                continue
            _carry(loads, members, colors[point], weights[point], home, host)
            _carry(loads, members, colors[second], weights[second], host, third)
            faults = 0.0
            for cluster in (home, host, third):
                faults += violation(limits, loads, cluster, cluster, unit)
            if faults <= NOISE:
                own[point] = entry
                if attempt:
                    own[second] = onward
                break
            _carry(loads, members, colors[second], weights[second], third, host)
            _carry(loads, members, colors[point], weights[point], host, home)


@inner
def _random_entry(options: Lists, point: int, stream: Stream) -> int:
    start, stop = options.offsets[point], options.offsets[point + 1]
    return int(start + int(random_fraction(stream) * (stop - start)))


@inner
def _carry(
    loads: Floats, members: Ints, color: int, weight: float, source: int, target: int
) -> None:
    loads[source, color] -= weight
    loads[target, color] += weight
    members[source] -= 1
    members[target] += 1
