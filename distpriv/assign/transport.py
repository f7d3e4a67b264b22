"""The linear program that sends merged points to fixed centres, and its rounding."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from distpriv.assign.rounding import WHOLE, dealt_labels, rounded_labels
from distpriv.assign.rows import cluster_loads
from distpriv.backends.grouping import kept_entries, largest_by_group, merge_rows, row_of_each_entry
from distpriv.backends.program import Program
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance

# Moving a point costs at most 1, so at this price a limit is missed only if it must be.
PENALTY = 1e4
# Up to this many group-centre pairs all enter the program; beyond it, prices bring them in.
ALL_PAIRS = 2_000
# The measured work of a pair, of starting HiGHS, and of a column.
PER_PAIR, PER_PROGRAM, PER_COLUMN = 15, 2_000_000, 8_000


@dataclass(frozen=True, eq=False)
class Shipment:
    """A fractional solution, in mean weights."""

    totals: Floats
    misses: float  # by how much the loads are off
    prices: Floats  # per cluster and colour, what one more point is worth to it
    flows: tuple[Ints, Ints, Ints, Ints, Floats]  # as `rounded_labels` takes them, but per group


class Transport:
    """Points of one colour, label and set of options form a group. Cluster k is the outside.

    Only the `active` group-centre pairs are in the program, and groups whose active pairs agree
    are merged again, so the program stays small however much the balls overlap. Its dual prices
    tell which pairs to activate. It aims at the shares themselves, leaving the slack to rounding.
    """

    def __init__(
        self,
        instance: Instance,
        centers: Ints,
        labels: Ints,
        options: csr_array,
        droppable: Bools,
        budget: Budget,
    ) -> None:
        self.instance, self.budget, self.places = instance, budget, instance.locations[centers]
        self.k, self.width = k, width = len(centers), instance.width
        limits = instance.limits_at(centers)
        self.limits = limits._replace(upper=np.minimum(limits.upper, instance.total))
        budget.spend(PER_PAIR * (options.nnz + 10 * instance.n))
        keys = np.where(labels < 0, k, labels) * width + instance.colors
        droppable = droppable | (labels < 0)
        self.groups, firsts = merge_rows(options, 2 * keys + droppable)
        self.keys = keys[firsts]
        self.options = hstack([options[firsts], csr_array(droppable[firsts, None])], format="csr")
        self.masses = np.bincount(self.groups, instance.weights) / instance.mean_weight
        self.senders = row_of_each_entry(self.options)
        homes, colors = np.divmod(self.keys[self.senders], width)
        self.cells = self.options.indices * width + colors
        spans = np.nan_to_num(self.places.distances(self.places), posinf=0.0)
        spans = np.pad(spans / (spans.max() or 1.0), (0, 1), constant_values=1.0)
        self.move_costs = (0.99 * spans + 0.01) * (1 - np.eye(k + 1))
        self.costs = self.move_costs[homes, self.options.indices]
        self.active = (homes == self.options.indices) | (self.options.nnz <= ALL_PAIRS)
        self._activate(np.where(self.active, -np.inf, -self.costs))

    def balance(self) -> Shipment | None:
        """Activate pairs until every limit is met or that stops helping. None if HiGHS gives up."""
        misses = [math.inf] * 3
        while (shipment := self._solve()) and shipment.misses >= WHOLE and self.budget.above():
            misses.append(shipment.misses)
            values = shipment.prices[self.cells] - self.costs
            present = np.where(self.active, values, -np.inf)
            to_beat = largest_by_group(present, self.senders, len(self.keys))[1][self.senders] + 1
            stalled = misses[-1] > 0.9 * misses[-4]
            if stalled or not self._activate(np.where(values > to_beat, values, -np.inf)):
                break
        return shipment

    def in_whole_steps(self, shipment: Shipment) -> Shipment | None:
        """Make every total a multiple of the limits' step: all at once, or else by diving.

        The dive fixes the totals that are nearest to a multiple first. A batch that cannot be fixed
        is halved, and a lone total is then rounded the other way.
        """
        step, order = self.limits.step, self.places.order()
        running = np.floor(np.cumsum(shipment.totals[order]) / step + 0.5 + WHOLE) * step
        if whole := self._fix(order, np.diff(running, prepend=0)):
            return whole
        batch, flipped = self.k, False
        while self.budget.above():
            errors = shipment.totals - np.rint(shipment.totals / step) * step
            loose = np.flatnonzero(np.abs(errors) > WHOLE)
            if len(loose) == 0:
                return shipment
            batch = min(batch, -(-len(loose) // 2))
            chosen = loose[np.argsort(np.abs(errors[loose]), kind="stable")[:batch]]
            targets = np.rint(shipment.totals - errors + flipped * step * np.sign(errors))
            if fixed := self._fix(chosen, targets[chosen]):
                shipment, batch, flipped = fixed, 2 * batch, False
            elif flipped:
                break
            else:
                batch, flipped = -(-batch // 2), batch == 1
        return None

    def labels(self, shipment: Shipment) -> Ints | None:
        instance, groups = self.instance, shipment.flows[0][self.groups]
        if instance.has_unit_loads:
            labels = rounded_labels(groups, *shipment.flows[1:])
        else:
            weights = instance.weights / instance.mean_weight
            labels = dealt_labels(groups, weights, *shipment.flows[2:])
            labels = np.where(weights > 0, labels, self.keys[self.groups] // self.width)
        return None if labels is None else np.where(labels == self.k, -1, labels)

    def _fix(self, clusters: Ints, totals: Floats) -> Shipment | None:
        """A valid solution with these totals, which then stay fixed; or None, and no change."""
        before = self.limits
        if (totals < before.lower[clusters]).any() or (totals > before.upper[clusters]).any():
            return None
        self.limits = before.at(np.arange(self.k))
        self.limits.lower[clusters] = self.limits.upper[clusters] = totals
        if (shipment := self.balance()) and shipment.misses < WHOLE:
            return shipment
        self.limits = before
        return None

    def _activate(self, merits: Floats) -> bool:
        """Activate each group's pair of highest merit, unless that is -inf."""
        best = largest_by_group(merits, self.senders, len(self.keys))[0]
        self.active[best[best >= 0]] = True
        return bool((best >= 0).any())

    def _solve(self) -> Shipment | None:
        table = kept_entries(self.options, self.active)
        merged, firsts = merge_rows(table, self.keys)
        masses, unit = np.bincount(merged, self.masses), self.instance.mean_weight
        senders, clusters = (part.astype(np.int64) for part in table[firsts].nonzero())
        homes, colors = np.divmod(self.keys[firsts], self.width)

        program = Program()
        amounts = program.variables(masses[senders], cost=self.move_costs[homes[senders], clusters])
        program.require(len(masses), (senders, amounts, 1), lower=masses, upper=masses)
        opened = program.variables(np.ones(self.k), lower=1)
        loads, totals = cluster_loads(program, self.limits, opened, unit, slack=0)
        outside = program.variables(np.full((1, self.width), np.inf))
        program.require(1, (0, outside, 1), upper=self.instance.outliers / unit)
        loads = np.vstack([loads, outside])
        cells = np.arange(loads.size).reshape(loads.shape)
        short, over = program.variables(np.full((2, *cells.shape), np.inf), cost=PENALTY)
        sent = cells[clusters, colors[senders]], amounts, 1
        terms = sent, (cells, short, 1), (cells, over, -1), (cells, loads, -1)
        balances = program.require(cells.size, *terms, lower=0, upper=0)

        answer = program.solve(self.budget.effort.deadline)
        self.budget.spend(PER_PROGRAM + PER_COLUMN * len(program.costs) + PER_PAIR * table.nnz)
        if (values := answer.values) is None or answer.duals is None:
            return None
        misses = float((values[short] + values[over]).sum())
        flows = merged, colors, senders, clusters, values[amounts]
        return Shipment(values[totals], misses, answer.duals[balances], flows)
