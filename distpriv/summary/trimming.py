"""Exchanges a few rows with weights, until each cluster has the loads that the flow gave it.

Labels err only at a *cut*, where a group's line of rows passes from one cluster to the next. So
errors add up to zero over any tree that spans the cuts, and can be passed from its leaves to its
root. Each such step is a subset sum over spare rows on both sides, which is met in the middle.
"""

from collections import defaultdict
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.space import Places
from distpriv.summary.labeller import Labeller, sums_before
from distpriv.summary.passes import Passes
from distpriv.summary.pricing import Nodes, Preassigned
from distpriv.summary.rows import Reader, Rows
from distpriv.summary.shipping import Shipments
from distpriv.summary.spec import ProblemSpec

# Rows from each side of a cut that are tried in every combination, more while a limit is missed.
# The 2**32 sums of the last lie about a billionth of a weight apart.
TRIED = (2, 5, 10, 16)
# So many rows are kept for each side: those that care least, and as many drawn by weight, which
# take back the error of a heavy row.
KEPT = 48
# A row of over so many times the median weight is not tried in every combination. It would part
# the sums into two clumps, with none near their middle.
HEAVY = 6
# A cluster may exchange rows with so many of the nearest, which share its longest borders.
NEIGHBORS = 3
# Rows within these multiples of the flow's radius are tried in turn, and only then all the others.
WIDENINGS = (1.0, 1.1, 1.25)


class Spares(NamedTuple):
    """Rows that could change clusters, by list and rank.

    Lists 2m and 2m + 1 have those that could make move m: ranked by cost, and drawn by weight.
    """

    lists: Ints
    ranks: Floats
    numbers: Ints
    weights: Floats

    def __or__(self, other: "Spares") -> "Spares":
        """Join two sets of spares, and keep the `KEPT` of lowest rank in each list."""
        both = Spares._make(map(np.append, self, other))
        order = np.lexsort((both.numbers, both.ranks, both.lists))
        kept = order[sums_before(both.lists[order], np.ones(len(order))) < KEPT]
        return Spares._make(part[kept] for part in both)

    def within(self, radius: float, widening: float) -> "Spares":
        """Return those that a move leaves within `widening` times the flow's `radius`."""
        # By cost, a row beyond the radius ranks at the radius plus its new distance.
        kept = (self.lists % 2 == 1) | (self.ranks <= radius * (1 + widening))
        return Spares._make(part[kept] for part in self)

    def listed(self, index: int) -> Ints:
        """Return the positions of one list's rows, the best first."""
        return np.arange(*np.searchsorted(self.lists, [index, index + 1]))


def trimmed(
    passes: Passes,
    spec: ProblemSpec,
    labeller: Labeller,
    places: list[tuple[Ints, Floats]],
    planned: tuple[Nodes, Shipments],
    loads: Floats,
) -> Preassigned | None:
    """Return new clusters for some rows, with which the limits hold; or None.

    `loads` are those that the labels have now, by colour: of the outliers, and then of each
    cluster. A cut joins two loads, which go by their indices in the flattened table.
    """
    (nodes, shipments), width = planned, spec.width
    loads = loads if width > 1 else loads.sum(axis=1, keepdims=True)
    sent = shipments.amounts > 0
    senders, colors = shipments.senders[sent], shipments.per_group(nodes.colors)
    indices = (shipments.targets[sent] + 1) * width + colors[senders]
    due = np.bincount(indices, shipments.amounts[sent], loads.size)
    cuts = np.column_stack([indices[:-1], indices[1:]])[senders[:-1] == senders[1:]]
    if not len(cuts):
        return None
    steps = _leaves_first(_shortest_links(cuts, labeller.pricing.centers, width))
    if not len(steps):
        return None
    moves = np.column_stack([steps, steps[:, ::-1]]).reshape(-1, 2)
    found = passes.each("trimming", _spares, labeller, moves, spec.max_radius, own=places)
    every_spare, limits = reduce(Spares.__or__, found), spec.limits_for(len(loads) - 1)
    radius = labeller.pricing.radius
    choices = [*(every_spare.within(radius, widening) for widening in WIDENINGS), every_spare]
    for spares, tried in product(choices, TRIED):
        table, changes = loads.flatten(), dict[int, int]()
        for step, (leaf, parent) in enumerate(steps):
            lists = [spares.listed(4 * step + at) for at in range(4)]
            rows, amounts = _exchange(spares, lists, changes, table[leaf] - due[leaf], tried)
            table[[leaf, parent]] += np.array([-1, 1]) * amounts.sum()
            clusters = np.where(amounts > 0, parent, leaf) // width - 1
            changes.update(zip(rows.tolist(), clusters.tolist(), strict=True))
        table = table.reshape(loads.shape)
        if table[0].sum() <= spec.outliers and limits.admit(table[1:]).all():
            return Preassigned(*np.array(sorted(changes.items()), np.int64).reshape(-1, 2).T)
    return None


def _shortest_links(cuts: Ints, centers: Places, width: int) -> Ints:
    """Return pairs of loads that join all that the cuts join, with centres as near as can be.

    A cut may run where two clusters barely touch, and few rows could cross it within the radius.
    So each load may instead be linked to that of its colour in a neighbouring cluster.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    loads = np.unique(cuts[cuts >= width])  # the first `width` are those of the outliers
    clusters, colors = np.divmod(loads, width)
    near = centers.neighbors(centers, min(NEIGHBORS + 1, len(centers)))[0][clusters - 1]
    others = (near + 1) * width + colors[:, None]
    links = np.column_stack([loads.repeat(near.shape[1]), others.ravel()])
    links = np.unique(np.vstack([cuts, links[np.isin(links[:, 1], loads)]]), axis=0)
    first, second = np.maximum(links // width - 1, 0).T
    lengths = np.where(links.min(axis=1) < width, 0.0, centers.between(first, centers, second))
    # Ranks stand in for the lengths, as SciPy takes a length of 0 for no link.
    ranks = np.argsort(np.argsort(lengths, kind="stable")) + 1
    size = int(links.max(initial=0)) + 1
    forest = minimum_spanning_tree(csr_array((ranks, tuple(links.T)), (size, size))).tocoo()
    return np.column_stack([forest.row, forest.col]).astype(np.int64)


def _leaves_first(cuts: Ints) -> Ints:
    """Return pairs of a load and its parent in a spanning forest of the cuts, children first."""
    neighbors, seen, steps = defaultdict(list), set(), []
    for first, second in np.unique(cuts, axis=0).tolist():
        neighbors[first].append(second)
        neighbors[second].append(first)
    for root in sorted(neighbors):
        queue = [] if root in seen else [root]
        seen.add(root)
        for parent in queue:
            for index in neighbors[parent]:
                if index not in seen:
                    seen.add(index)
                    queue.append(index)
                    steps.append((index, parent))
    return np.array(steps[::-1], np.int64).reshape(-1, 2)


def _spares(
    reader: Reader,
    rows: Rows,
    labeller: Labeller,
    moves: Ints,
    max_radius: float,
    own: tuple[Ints, Floats],
) -> Spares:
    """Return one part's best rows for each move; last those that it takes beyond the radius."""
    pricing, places, draws = labeller.pricing, reader.places(rows.points), rows.draws(2)
    width = len(pricing.prices)
    indices = (labeller(reader, rows, own) + 1) * width + (rows.colors if width > 1 else 0)
    indices[rows.weights == 0] = indices[pricing.preassigned.find(rows.numbers)[0]] = -1
    order, parts = np.argsort(indices, kind="stable"), []
    spans = np.searchsorted(indices[order], [moves[:, 0], moves[:, 0] + 1]).T
    for move, (start, stop) in enumerate(spans):
        members = order[start:stop]
        here, there = (
            places.between(members, pricing.centers, np.full(len(members), max(at, 0))) * (at >= 0)
            for at in moves[move] // width - 1
        )
        within = there <= pricing.radius
        by_cost = np.where(within, there - here, pricing.radius + there), there <= max_radius
        by_weight = draws[members] / rows.weights[members], within
        for kind, (ranks, allowed) in enumerate((by_cost, by_weight)):
            best = np.flatnonzero(allowed)[np.argsort(ranks[allowed], kind="stable")[:KEPT]]
            lists, chosen = np.full(len(best), 2 * move + kind), members[best]
            parts.append((lists, ranks[best], rows.numbers[chosen], rows.weights[chosen]))
    return Spares._make(map(np.concatenate, zip(*parts, strict=True)))


def _exchange(
    spares: Spares, lists: list[Ints], used: dict[int, int], excess: float, tried: int
) -> tuple[Ints, Floats]:
    """Return rows that take about `excess` from a leaf in all, and the weight that each takes.

    The first two `lists` have rows that could leave it, and the last two those that could join it.
    """
    entries = np.concatenate(lists)
    amounts = spares.weights[entries] * np.repeat([1, 1, -1, -1], list(map(len, lists)))
    is_free = np.zeros(len(entries), bool)
    is_free[np.unique(numbers := spares.numbers[entries], return_index=True)[1]] = True
    is_free &= np.array([number not in used for number in numbers.tolist()], bool)
    is_light = np.abs(amounts) <= HEAVY * np.median(np.abs(amounts)) if len(entries) else is_free
    sides = [
        np.flatnonzero(is_free & is_light & side)[:tried] for side in (amounts > 0, amounts < 0)
    ]
    is_free[combined := np.concatenate(sides)] = False
    # Sums are densest about the middle of their range, so other rows bring the rest near that.
    taken, middle = [], amounts[combined].sum() / 2
    spread = np.sqrt((amounts[combined] ** 2).sum()) / 2
    for entry in np.flatnonzero(is_free)[np.argsort(-np.abs(amounts[is_free]), kind="stable")]:
        miss = abs(excess - middle)
        if miss > spread and abs(excess - middle - amounts[entry]) < miss:
            taken.append(entry)
            excess -= amounts[entry]
    chosen = np.append(np.array(taken, np.int64), combined[_subset(amounts[combined], excess)])
    return numbers[chosen], amounts[chosen]


def _subset(amounts: Floats, wanted: float) -> Bools:
    """Return which of the amounts have the sum that is nearest to `wanted`."""
    half, tables = len(amounts) // 2, []
    for part in (amounts[:half], amounts[half:]):
        sums = np.zeros(1)
        for amount in part:  # the bits of a sum's position say what is in it
            sums = np.append(sums, sums + amount)
        tables.append(sums)
    firsts, order = tables[0], np.argsort(tables[1], kind="stable")
    above = np.searchsorted(tables[1][order], wanted - firsts)
    partners = order[np.clip([above - 1, above], 0, len(order) - 1)]
    side, first = divmod(int(np.abs(firsts + tables[1][partners] - wanted).argmin()), len(firsts))
    bits = first | int(partners[side, first]) << half
    return np.asarray(bits >> np.arange(len(amounts)) & 1, bool)
