"""Finds a radius at which all rows can be served, and hands each shard its part of the flow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distpriv.backends.compiled import kernel, read_only
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import NotFound
from distpriv.summary.census import Census
from distpriv.summary.counting import Counts, count
from distpriv.summary.draft import Draft
from distpriv.summary.offer import Offer, Pins
from distpriv.summary.passes import Passes
from distpriv.summary.rows import Reader, Rows
from distpriv.summary.shipping import Shipments, ship

# Options for each row beside its home. A flow moves whichever rows it meets, so it is first offered
# only those that hardly care.
OFFERED = (0.2, 1.5, math.inf)
# Each radius that is tried costs a pass. They grow by steps that start at this share and triple,
# so many times, and are then bisected to this precision, so many times at most.
FIRST_STEP, STEPS, PRECISION, BISECTIONS = 0.005, 7, 0.015, 4


@dataclass(frozen=True, eq=False)
class Dealer:
    """Lines up each group's rows in the order of the shards, and cuts the line by the shipments."""

    offer: Offer
    firsts: Ints  # per group, its first shipment; and the number of shipments
    targets: Ints
    ends: Floats  # within the group's line
    changes: Pins | None = None  # made after the dealing

    @classmethod
    def of(cls, offer: Offer, shipments: Shipments) -> "Dealer":
        senders, amounts = shipments.senders, shipments.amounts
        firsts = np.searchsorted(senders, np.arange(senders[-1] + 2))
        return cls(offer, firsts, shipments.targets, sums_before(senders, amounts) + amounts)

    def __call__(self, reader: Reader, rows: Rows, places: tuple[Ints, Floats]) -> Ints:
        """`places` has, for each of the shard's nodes, its group and its place in that line."""
        nodes, node_of = self.offer.nodes(reader, rows)
        line = self.firsts, self.targets, self.ends
        fixed = node_of, rows.weights, nodes.homes, places[0], *line
        labels = _deal(*map(read_only, fixed), places[1].copy())  # type: ignore[call-arg]
        if self.changes is not None:
            changed, clusters = self.changes.find(rows.numbers)
            labels[changed] = clusters
        return labels


def places_in_line(counts: Counts, shipments: Shipments) -> list[tuple[Ints, Floats]]:
    taken, places = np.zeros(shipments.groups.max() + 1), []
    for nodes, loads in counts.by_shard:
        groups, starts = shipments.groups[nodes], np.empty(len(nodes))
        order = np.argsort(groups, kind="stable")
        starts[order] = sums_before(groups[order], loads[order])
        places.append((groups, starts + taken[groups]))
        taken += np.bincount(groups, loads, len(taken))
    return places


def narrowest(
    passes: Passes, draft: Draft, census: Census, pins: Pins, margin: float
) -> tuple[Counts, Shipments]:
    """A flow that meets the limits, within about the smallest radius if that counts."""

    def attempt(radius: float, offered: tuple[float, ...]) -> tuple[Counts, Shipments] | None:
        priced = Offer.priced(draft, census, radius, pins)
        for regret in dict.fromkeys(priced.widened(per_row).regret for per_row in offered):
            counts = count(passes, replace(priced, regret=regret))
            if shipments := ship(counts.nodes, priced.centers, census, margin):
                return counts, shipments
        return None

    low = None
    for high in _radii(draft, census):
        if found := attempt(high, OFFERED if low is None else OFFERED[1:]):
            break
        low = high
    else:
        within = f" within max_radius={high:g}" * (high < math.inf)
        raise NotFound(
            f"No way was found to serve all rows from the centres of the summary{within}, and no "
            'proof that there is none. Try effort="high", another seed, or limits with more play.'
        )
    for _ in range(BISECTIONS):
        if low is None or not low * (1 + PRECISION) < high < math.inf:
            break
        if narrower := attempt(middle := (low + high) / 2, OFFERED[1:]):
            found, high = narrower, middle
        else:
            low = middle
    return found


def _radii(draft: Draft, census: Census) -> Iterator[float]:
    if not census.objective.sums_prices:
        centers = draft.instance.locations[draft.clustering.centers]
        scale = draft.radius or float(centers[np.arange(1)].distances(centers).max())
        steps = [0.0, *FIRST_STEP * scale * 3.0 ** np.arange(STEPS if scale else 0)]
        yield from (x for step in steps if (x := draft.radius + step) < census.max_radius)
    yield census.max_radius


def sums_before(groups: Ints, amounts: Floats) -> Floats:
    """The sum of the earlier amounts in each one's group. Groups ascend."""
    sums = np.cumsum(amounts) - amounts
    return np.asarray(sums - sums[np.searchsorted(groups, groups)])


@kernel
def _deal(
    node_of: Ints,
    weights: Floats,
    homes: Ints,
    groups: Ints,
    firsts: Ints,
    targets: Ints,
    ends: Floats,
    places: Floats,
) -> Ints:
    """A row goes where its middle falls. One without weight stays at home."""
    labels = np.empty(len(node_of), np.int64)
    for row in range(len(node_of)):
        node = node_of[row]
        middle, shipment = places[node] + weights[row] / 2, firsts[groups[node]]
        while shipment + 1 < firsts[groups[node] + 1] and ends[shipment] <= middle:
            shipment += 1
        places[node] += weights[row]
        labels[row] = targets[shipment] if weights[row] > 0 else homes[node]
    return labels
