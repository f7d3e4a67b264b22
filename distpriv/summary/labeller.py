"""Turns a flow on the merged network into a label for each row, in any shard by itself.

The rows of a group of nodes stand in a *line*, in the order of the shards, each as long as its
weight. The group's shipments cut the line into a stretch for each cluster.
"""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.compiled import kernel, read_only
from distpriv.model.arrays import Floats, Ints
from distpriv.summary.counting import Counts
from distpriv.summary.pricing import Preassigned, Pricing
from distpriv.summary.rows import Reader, Rows
from distpriv.summary.shipping import Shipments


@dataclass(frozen=True, eq=False)
class Labeller:
    """The cuts of each group's line. Calling it labels the rows of one part."""

    pricing: Pricing
    firsts: Ints  # per group, its first shipment; and the number of shipments
    targets: Ints
    ends: Floats  # within the group's line
    changes: Preassigned | None = None  # labels that trimming has changed

    @classmethod
    def of(cls, pricing: Pricing, shipments: Shipments) -> "Labeller":
        """Return the labeller of these shipments."""
        senders, amounts = shipments.senders, shipments.amounts
        firsts = np.searchsorted(senders, np.arange(senders[-1] + 2))
        return cls(pricing, firsts, shipments.targets, sums_before(senders, amounts) + amounts)

    def __call__(self, reader: Reader, rows: Rows, places: tuple[Ints, Floats]) -> Ints:
        """Return the labels of a part's rows. `places` is its entry of `places_in_line`."""
        nodes, node_of = self.pricing.nodes(reader, rows)
        groups, starts = places
        labels = _labels_along_lines(
            read_only(node_of),
            read_only(rows.weights),
            read_only(nodes.homes),
            read_only(groups),
            read_only(self.firsts),
            read_only(self.targets),
            read_only(self.ends),
            starts.copy(),
        )
        if self.changes is not None:
            changed, clusters = self.changes.find(rows.numbers)
            labels[changed] = clusters
        return labels


def places_in_line(counts: Counts, shipments: Shipments) -> list[tuple[Ints, Floats]]:
    """Return, for each part, the group of each of its nodes and where in that line it starts."""
    taken, places = np.zeros(shipments.groups.max() + 1), []
    for nodes, loads in counts.by_shard:
        groups, starts = shipments.groups[nodes], np.empty(len(nodes))
        order = np.argsort(groups, kind="stable")
        starts[order] = sums_before(groups[order], loads[order])
        places.append((groups, starts + taken[groups]))
        taken += np.bincount(groups, loads, len(taken))
    return places


def sums_before(groups: Ints, amounts: Floats) -> Floats:
    """Return the sum of the earlier amounts in each one's group. Groups must ascend."""
    sums = np.cumsum(amounts) - amounts
    return np.asarray(sums - sums[np.searchsorted(groups, groups)])


@kernel
def _labels_along_lines(
    node_of: Ints,
    weights: Floats,
    homes: Ints,
    groups: Ints,
    firsts: Ints,
    targets: Ints,
    ends: Floats,
    places: Floats,
) -> Ints:
    """Return the cluster in whose stretch each row's middle falls, and advance `places`.

    A row without weight stays at home.
    """
    labels = np.empty(len(node_of), np.int64)
    for row in range(len(node_of)):
        node = node_of[row]
        middle, shipment = places[node] + weights[row] / 2, firsts[groups[node]]
        while shipment + 1 < firsts[groups[node] + 1] and ends[shipment] <= middle:
            shipment += 1
        places[node] += weights[row]
        labels[row] = targets[shipment] if weights[row] > 0 else homes[node]
    return labels
