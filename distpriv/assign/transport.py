"""The linear program that sends merged points to fixed centres, and its rounding."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from distpriv.assign.rounding import WHOLE, rounded_labels, rounded_labels_by_weight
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
# Any move costs at least this, so that no point moves for nothing between centres at one place.
LEAST_MOVE_COST = 0.01
# New pairs have stopped helping if so many programs leave more than this share of the misses.
STALLED_PROGRAMS, STALLED_SHARE = 3, 0.9


class Flows(NamedTuple):
    """Groups are merged into senders, and `senders[e]` sends `amounts[e]` to `clusters[e]`."""

    sender_of_group: Ints
    colors: Ints  # by sender
    senders: Ints
    clusters: Ints
    amounts: Floats


@dataclass(frozen=True, eq=False)
class Shipment:
    """A fractional solution, in mean weights."""

    totals: Floats  # by cluster
    misses: float  # by how much the loads are off
    prices: Floats  # per cluster and colour, what one more point is worth to it
    flows: Flows


class Transport:
    """Moves points between clusters, in fractions and over short distances, to meet the limits.

    Points of one colour, label and set of options form a group. Cluster k is the outside.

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
        # By group: its cluster and colour as one number, its options, and its load.
        self.keys = keys[firsts]
        self.options = hstack([options[firsts], csr_array(droppable[firsts, None])], format="csr")
        self.masses = np.bincount(self.groups, instance.weights) / instance.mean_weight
        # By pair: its group, the cluster and colour that it leads to, and its cost.
        self.senders = row_of_each_entry(self.options)
        homes, colors = np.divmod(self.keys[self.senders], width)
        self.cells = self.options.indices * width + colors
        distances = np.nan_to_num(self.places.distances(self.places), posinf=0.0)
        distances = np.pad(distances / (distances.max() or 1.0), (0, 1), constant_values=1.0)
        self.move_costs = (1 - LEAST_MOVE_COST) * distances + LEAST_MOVE_COST
        np.fill_diagonal(self.move_costs, 0.0)
        self.costs = self.move_costs[homes, self.options.indices]
        self.active = (homes == self.options.indices) | (self.options.nnz <= ALL_PAIRS)
        self._activate(np.where(self.active, -np.inf, -self.costs))

    def balance(self) -> Shipment | None:
        """The solution that misses the limits least, or None if HiGHS gives up.

        Activates pairs until every limit is met or that stops helping.
        """
        misses = [math.inf] * STALLED_PROGRAMS
        while (shipment := self._solve()) and shipment.misses >= WHOLE and self.budget.above():
            misses.append(shipment.misses)
            values = shipment.prices[self.cells] - self.costs
            present = np.where(self.active, values, -np.inf)
            to_beat = largest_by_group(present, self.senders, len(self.keys))[1][self.senders] + 1
            stalled = misses[-1] > STALLED_SHARE * misses[-1 - STALLED_PROGRAMS]
            if stalled or not self._activate(np.where(values > to_beat, values, -np.inf)):
                break
        return shipment

    def in_whole_steps(self, shipment: Shipment) -> Shipment | None:
        """A solution in which every total is a multiple of the limits' step, or None.

        Tries to round all at once, and else dives: it fixes the totals that are nearest to a
        multiple first. A batch that cannot be fixed is halved, and a lone total is then rounded the
        other way.
        """
        step, order = self.limits.step, self.places.order()
        running = np.floor(np.cumsum(shipment.totals[order]) / step + 0.5 + WHOLE) * step
        if whole := self._fix(order, np.diff(running, prepend=0)):
            return whole
        batch, flipped = self.k, False
        while self.budget.above():
            errors = shipment.totals - np.rint(shipment.totals / step) * step
            fractional = np.flatnonzero(np.abs(errors) > WHOLE)
            if len(fractional) == 0:
                return shipment
            batch = min(batch, -(-len(fractional) // 2))
            chosen = fractional[np.argsort(np.abs(errors[fractional]), kind="stable")[:batch]]
            targets = np.rint(shipment.totals - errors)
            if flipped:
                targets += step * np.sign(errors)
            if fixed := self._fix(chosen, targets[chosen]):
                shipment, batch, flipped = fixed, 2 * batch, False
            elif flipped:
                break
            else:
                batch, flipped = -(-batch // 2), batch == 1
        return None

    def labels(self, shipment: Shipment) -> Ints | None:
        """The solution rounded to whole points, which may miss a limit by a little; or None."""
        instance, flows = self.instance, shipment.flows
        groups = flows.sender_of_group[self.groups]
        sent = flows.senders, flows.clusters, flows.amounts
        if instance.has_unit_loads:
            labels = rounded_labels(groups, flows.colors, *sent)
        else:
            weights = instance.weights / instance.mean_weight
            labels = rounded_labels_by_weight(groups, weights, *sent)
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
        """Activate each group's pair of highest merit above -inf. Returns whether there was any."""
        best = largest_by_group(merits, self.senders, len(self.keys))[0]
        self.active[best[best >= 0]] = True
        return bool((best >= 0).any())

    def _solve(self) -> Shipment | None:
        """The optimum over the active pairs, with misses penalised; None if HiGHS gives up."""
        table = kept_entries(self.options, self.active)
        merged, firsts = merge_rows(table, self.keys)
        masses, mean_weight = np.bincount(merged, self.masses), self.instance.mean_weight
        senders, clusters = (part.astype(np.int64) for part in table[firsts].nonzero())
        homes, colors = np.divmod(self.keys[firsts], self.width)

        program = Program()
        amounts = program.variables(masses[senders], cost=self.move_costs[homes[senders], clusters])
        program.require(len(masses), (senders, amounts, 1), lower=masses, upper=masses)
        opened = program.variables(np.ones(self.k), lower=1)
        loads, totals = cluster_loads(program, self.limits, opened, mean_weight, slack=0)
        outside = program.variables(np.full((1, self.width), np.inf))
        program.require(1, (0, outside, 1), upper=self.instance.outliers / mean_weight)
        loads = np.vstack([loads, outside])
        # What a cluster is sent of a colour equals a valid load, but for what is short or over.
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
        flows = Flows(merged, colors, senders, clusters, values[amounts])
        return Shipment(values[totals], misses, answer.duals[balances], flows)
