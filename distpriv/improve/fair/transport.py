"""The linear program that sends merged points to fixed centres in fair proportions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.feasibility.rules import (
    colors_of,
    largest_sizes,
    least_counts,
    share_range,
    size_step,
)
from distpriv.flow.merge import merge_rows
from distpriv.flow.program import Program
from distpriv.flow.rounding import WHOLE, rounded_labels
from distpriv.improve.fair.budget import PER_COLUMN, PER_PAIR, PER_PROGRAM, Budget
from distpriv.improve.recenter import largest_by_group
from distpriv.instance import Instance
from distpriv.model.arrays import Floats, Ints

# Moving a point costs at most 1, so at this price a limit is missed only if it must be.
PENALTY = 1e4
# Up to this many group-centre pairs all enter the program; beyond it, prices bring them in.
ALL_PAIRS = 2_000


@dataclass(frozen=True, eq=False)
class Shipment:
    """A fractional solution."""

    sizes: Floats
    misses: Floats  # per cluster, the points by which its counts are off
    prices: Floats  # per cluster and colour, what one more point is worth to it
    flows: tuple[Ints, Ints, Ints, Ints, Floats]  # as `rounded_labels` takes them, but per group

    @property
    def is_fair(self) -> bool:
        return bool(self.misses.sum() < WHOLE)


class Transport:
    """Points of one colour, nearest centre and set of options form a group.

    Only the `active` group-centre pairs are in the program, and groups whose active pairs agree
    are merged again, so the program stays small however much the balls overlap. Its dual prices
    tell which pairs to activate. Counts may miss their limits, at a penalty.
    """

    def __init__(
        self, instance: Instance, centers: Ints, nearest: Ints, radius: float, budget: Budget
    ) -> None:
        self.instance, self.budget, self.places = instance, budget, instance.locations[centers]
        self.k, self.width = len(centers), len(instance.color_counts)
        options = instance.points.within(self.places, radius)
        budget.left -= PER_PAIR * (options.nnz + 10 * instance.n)
        keys = nearest * self.width + colors_of(instance)
        self.groups, firsts = merge_rows(options, keys)
        self.keys, self.options = keys[firsts], options[firsts]
        self.weights = np.bincount(self.groups)
        self.senders = np.repeat(np.arange(len(firsts)), np.diff(self.options.indptr))
        homes, colors = np.divmod(self.keys[self.senders], self.width)
        self.cells = self.options.indices * self.width + colors
        spans = np.nan_to_num(self.places.distances(self.places), posinf=0.0)
        self.move_costs = 0.99 * spans / (spans.max() or 1.0) + 0.01 * (1 - np.eye(self.k))
        self.costs = self.move_costs[homes, self.options.indices]
        self.active = (homes == self.options.indices) | (self.options.nnz <= ALL_PAIRS)
        self._activate(np.where(self.active, -np.inf, -self.costs))
        self.smallest = np.full(self.k, float(instance.smallest_cluster))
        self.largest = largest_sizes(instance)[centers].astype(float)

    def balance(self) -> Shipment | None:
        """Activate pairs until every limit is met or that stops helping. None if HiGHS gives up."""
        totals = [math.inf] * 3
        while (shipment := self._solve()) and not shipment.is_fair and self.budget:
            totals.append(shipment.misses.sum())
            values = shipment.prices[self.cells] - self.costs
            to_beat = self._best_by_group(np.where(self.active, values, -np.inf))[self.senders] + 1
            stalled = totals[-1] > 0.9 * totals[-4]
            if stalled or not self._activate(np.where(values > to_beat, values, -np.inf)):
                break
        return shipment

    def in_whole_fairlets(self, shipment: Shipment) -> Shipment | None:
        """Make every size a multiple of the fairlet's: all at once if possible, or else by diving.

        The dive fixes the sizes that are nearest to a multiple first. A batch that cannot be fixed
        is halved, and a lone size is then rounded the other way.
        """
        step, order = size_step(self.instance), self.places.order()
        running = np.floor(np.cumsum(shipment.sizes[order]) / step + 0.5 + WHOLE) * step
        if whole := self._fix(order, np.diff(running, prepend=0)):
            return whole
        batch, flipped = self.k, False
        while self.budget:
            errors = shipment.sizes - np.rint(shipment.sizes / step) * step
            loose = np.flatnonzero(np.abs(errors) > WHOLE)
            if len(loose) == 0:
                return shipment
            batch = min(batch, -(-len(loose) // 2))
            chosen = loose[np.argsort(np.abs(errors[loose]), kind="stable")[:batch]]
            targets = np.rint(shipment.sizes - errors + flipped * step * np.sign(errors))
            if fixed := self._fix(chosen, targets[chosen]):
                shipment, batch, flipped = fixed, 2 * batch, False
            elif flipped:
                break
            else:
                batch, flipped = -(-batch // 2), batch == 1
        return None

    def labels(self, shipment: Shipment) -> Ints | None:
        return rounded_labels(shipment.flows[0][self.groups], *shipment.flows[1:])

    def burdens(self, shipment: Shipment) -> Floats:
        """Per point, from -1 to 1: how much the misses would fall if it were served elsewhere."""
        return -self._best_by_group(shipment.prices[self.cells])[self.groups] / PENALTY

    def _fix(self, clusters: Ints, sizes: Floats) -> Shipment | None:
        """A fair solution with these sizes, which then stay fixed; or None, and nothing changes."""
        before = self.smallest.copy(), self.largest.copy()
        self.smallest[clusters] = self.largest[clusters] = sizes
        if (shipment := self.balance()) and shipment.is_fair:
            return shipment
        self.smallest, self.largest = before
        return None

    def _best_by_group(self, values: Floats) -> Floats:
        return largest_by_group(values, self.senders, len(self.keys))[1]

    def _activate(self, merits: Floats) -> bool:
        """Activate each group's pair of highest merit, unless that is -inf."""
        best = largest_by_group(merits, self.senders, len(self.keys))[0]
        self.active[best[best >= 0]] = True
        return bool((best >= 0).any())

    def _solve(self) -> Shipment | None:
        pairs = self.senders[self.active], self.options.indices[self.active]
        table = csr_array((np.ones(len(pairs[0]), bool), pairs), self.options.shape)
        merged, firsts = merge_rows(table, self.keys)
        weights = np.bincount(merged, self.weights)
        senders, clusters = (part.astype(np.int64) for part in table[firsts].nonzero())
        homes, colors = np.divmod(self.keys[firsts], self.width)

        program, cells = Program(), np.arange(self.k * self.width).reshape(self.k, self.width)
        amounts = program.variables(
            weights[senders], cost=self.move_costs[homes[senders], clusters]
        )
        program.require(len(weights), (senders, amounts, 1), lower=weights, upper=weights)
        short, over = program.variables(np.full((2, *cells.shape), np.inf), cost=PENALTY)
        sizes = program.variables(self.largest, lower=self.smallest)
        counts, factors = self._valid_counts(program, cells, sizes)
        sent = cells[clusters, colors[senders]], amounts, 1
        terms = sent, (cells, short, 1), (cells, over, -1), (cells, counts, -factors)
        balances = program.require(cells.size, *terms, lower=0, upper=0)

        answer = program.solve(self.budget.effort.deadline)
        self.budget.left -= PER_PROGRAM + PER_COLUMN * len(program.costs)
        self.budget.left -= PER_PAIR * self.options.nnz
        if (values := answer.values) is None or answer.duals is None:
            return None
        misses = (values[short] + values[over]).sum(axis=1)
        flows = merged, colors, senders, clusters, values[amounts]
        return Shipment(values[sizes], misses, answer.duals[balances], flows)

    def _valid_counts(self, program: Program, cells: Ints, sizes: Ints) -> tuple[Ints, Floats]:
        """Variables and factors whose products are the colour counts of valid clusters."""
        low, high = share_range(self.instance)
        if self.instance.fair:
            return sizes[:, None], low
        counts = program.variables(np.full(cells.shape, np.inf), lower=least_counts(self.instance))
        rows = np.arange(self.k)
        program.require(self.k, (rows[:, None], counts, 1), (rows, sizes, -1), lower=0, upper=0)
        program.require(cells.size, (cells, counts, 1), (cells, sizes[:, None], -low), lower=0)
        program.require(cells.size, (cells, counts, 1), (cells, sizes[:, None], -high), upper=0)
        return counts, np.ones(self.width)
