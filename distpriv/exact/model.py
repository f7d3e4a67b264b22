"""The integer programs at one threshold."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.network import Quotas, assign
from distpriv.assign.rounding import rounded_labels
from distpriv.assign.rows import cluster_loads, require_whole_range
from distpriv.backends.program import Program
from distpriv.exact.reduction import Reduced, is_coarse, maximal_rows
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.limits import Limits

# Up to this total, the whole loads within a slack are listed one by one.
LISTED_TOTAL = 5_000
# HiGHS can lose a solution that lies within its tolerance of a limit. So unless loads are coarse,
# limits are widened by this share of a mean weight, and what that lets in is excluded afterwards.
MARGIN = 3e-5


class Model:
    """Starts as a set cover, which every problem must meet, and can then be made complete.

    `opened` has a binary variable per location. Amounts of points sent from groups to locations
    stay continuous where a flow can make them whole. The cover rows stand in for a row per amount
    that ties it to its centre, which would only be slower unless amounts have costs.
    """

    def __init__(self, instance: Instance, reduced: Reduced, opening_costs: Floats | float) -> None:
        self.instance, self.reduced, self.program = instance, reduced, Program()
        self.m, self.unit = len(reduced.locations), instance.mean_weight
        self.is_fixed = np.isin(reduced.locations, instance.fixed)
        self.opened = self.program.variables(np.ones(self.m), self.is_fixed, opening_costs, True)
        self.senders, self.receivers = np.nonzero(reduced.reach)
        self.weights = instance.weights[reduced.firsts] / self.unit
        self.amounts, self._has_costs = np.empty(0, np.int64), False
        self.program.require(1, (0, self.opened, 1), upper=instance.max_clusters)
        self._margin = 0.0 if is_coarse(instance) else MARGIN * self.unit
        self._outliers = (instance.outliers + self._margin) / self.unit
        self._due = instance.total / self.unit - self._outliers
        self.program.require(1, (0, self.opened, reduced.room / self.unit), lower=self._due)
        self._cover()

    def complete(self, slack: float, costs: Floats | None = None) -> None:
        """Add the assignment, with this part of the shares' slack and these costs by pair."""
        self._has_costs = costs is not None
        self._send(costs)
        room = self.reduced.room if self._sends_everyone else np.full(self.m, np.inf)
        self._keep_limits(room, slack)
        if self.instance.limits.variety:
            self._keep_variety()

    def clustering(self, values: Floats) -> Clustering | None:
        """Make the assignment whole by flow, and test it apart from the solver's tolerances."""
        instance, reduced = self.instance, self.reduced
        is_open = values[self.opened] > 0.5
        centers, options = reduced.locations[is_open], reduced.reach[:, is_open][reduced.groups]
        labels = self._labels(values, is_open) if len(self.amounts) else None
        if labels is not None and len(centers) and instance.is_monotone and not self._has_costs:
            labels = np.where((labels < 0) & options.any(axis=1), options.argmax(axis=1), labels)
        if instance.is_flow and (labels is None or not instance.is_valid(centers, labels)):
            labels = assign(csr_array(options), Quotas.at(instance, centers))
        if labels is None or not instance.is_valid(centers, labels):
            return None
        return instance.clustering(centers, labels)

    def exclude(self, values: Floats) -> bool:
        """Forbid the invalid clusters of a solution, and its outliers if they are too many.

        These rows have whole factors, so no tolerance blurs them. False if there is none to add.
        """
        instance, reduced, program = self.instance, self.reduced, self.program
        if not len(self.amounts) or instance.has_unit_loads or reduced.sizes.max() > 1:
            return False
        is_open, is_sent = values[self.opened] > 0.5, values[self.amounts] > 0.5
        homes = np.full(len(reduced.sizes), -1)
        homes[self.senders[is_sent]] = self.receivers[is_sent]
        loads = instance.loads(homes, self.m, reduced.firsts)
        invalid = np.flatnonzero(is_open & ~instance.limits.at(reduced.locations).admit(loads))
        for location in invalid:  # it closes, loses a member or gains one
            pairs = np.flatnonzero(self.receivers == location)
            changes = 0, self.amounts[pairs], np.where(is_sent[pairs], -1, 1)
            program.require(1, changes, (0, self.opened[location], -1), lower=-is_sent[pairs].sum())
        if self._sends_everyone:
            left_out = homes < 0
            rescuers = self.amounts[left_out[self.senders]]
        else:
            left_out = np.count_nonzero(reduced.reach[:, is_open], axis=1) == 0
            rescuers = self.opened[reduced.reach[left_out].any(axis=0)]
        if too_many := instance.too_many(reduced.firsts[left_out]):
            program.require(1, (0, rescuers, 1), lower=1)
        return too_many or len(invalid) > 0

    @property
    def _sends_everyone(self) -> bool:
        """With minimums alone it is enough to fill them: the cover then takes the other points."""
        return self._has_costs or not self.instance.is_monotone

    def _send(self, costs: Floats | None) -> None:
        instance, program, sizes = self.instance, self.program, self.reduced.sizes
        senders, receivers, weights = self.senders, self.receivers, self.weights[self.senders]
        everyone = self._sends_everyone
        whole = not (instance.has_unit_loads if costs is None else instance.is_flow)
        self.amounts = program.variables(sizes[senders], 0, 0 if costs is None else costs, whole)
        must_go = sizes * (everyone and not instance.outliers)
        program.require(len(sizes), (senders, self.amounts, 1), lower=must_go, upper=sizes)
        if everyone and instance.outliers:
            program.require(1, (0, self.amounts, weights), lower=self._due)
        # The room of a closed centre does not keep out points that weigh next to nothing.
        tied = np.flatnonzero((weights < 1e-3) | (costs is not None))
        each = np.arange(len(tied))
        allowance = each, self.opened[receivers[tied]], -sizes[senders[tied]]
        program.require(len(tied), (each, self.amounts[tied], 1), allowance, upper=0)
        program.require(self.m, (receivers, self.amounts, 1), lower=self.is_fixed)

    def _keep_limits(self, room: Floats, slack: float) -> None:
        instance, program, each = self.instance, self.program, np.arange(self.m)
        limits = instance.limits.at(self.reduced.locations)._replace(upper=room)
        limits = _widened(limits, self._margin, slack == 1)
        slack *= limits.step == 1
        listable = instance.has_whole_loads and limits.has_shares and room.max() <= LISTED_TOTAL
        listed = bool(listable and slack == 1)
        unit = 1.0 if listed else self.unit
        loads, totals = cluster_loads(program, limits, self.opened, unit, slack, listed)
        sent = self._cells, self.amounts, self.weights[self.senders] * (self.unit / unit)
        held = np.arange(loads.size), loads.ravel(), -1
        program.require(loads.size, sent, held, lower=0, upper=0)
        if listed:
            from_empty = limits._replace(lower=np.zeros(1))
            require_whole_range(program, from_empty, loads, totals, self.opened)
        if limits.step > 1:
            steps = program.variables(room // limits.step, whole=True)
            in_steps = each, steps, -limits.step / unit
            program.require(self.m, (each, totals, 1), in_steps, lower=0, upper=0)

    def _keep_variety(self) -> None:
        program, each = self.program, np.arange(self.m)
        present = program.variables(np.ones((self.m, self.instance.width)))
        arriving = self._cells, self.amounts, self.weights[self.senders] > 0
        counted = np.arange(present.size), present.ravel(), -1
        program.require(present.size, arriving, counted, lower=0)
        needed = each, self.opened, -self.instance.limits.variety
        program.require(self.m, (each[:, None], present, 1), needed, lower=0)

    @property
    def _cells(self) -> Ints:
        """Where each amount arrives in the flattened table of locations by colours."""
        colors = self.instance.colors[self.reduced.firsts][self.senders]
        return self.receivers * self.instance.width + colors

    def _labels(self, values: Floats, is_open: Bools) -> Ints | None:
        reduced, k = self.reduced, int(is_open.sum())
        amounts = values[self.amounts] * is_open[self.receivers]
        left = reduced.sizes - np.bincount(self.senders, amounts, len(reduced.sizes))
        labels = rounded_labels(
            reduced.groups,
            self.instance.colors[reduced.firsts],
            np.append(self.senders, np.arange(len(left))),
            np.append((np.cumsum(is_open) - 1)[self.receivers], np.full(len(left), k)),
            np.append(amounts, left),
        )
        return None if labels is None else np.where(labels == k, -1, labels)

    def _cover(self) -> None:
        program, reach = self.program, self.reduced.reach
        if not self.instance.outliers:
            reach = reach[maximal_rows(~reach)]  # whoever covers these groups covers the others
        groups, locations = np.nonzero(reach)
        terms = [(groups, self.opened[locations], 1)]
        if self.instance.outliers:
            missed = program.variables(np.ones(len(reach)))
            masses = self.weights * self.reduced.sizes
            program.require(1, (0, missed, masses), upper=self._outliers)
            terms.append((np.arange(len(reach)), missed, 1))
        program.require(len(reach), *terms, lower=1)


def _widened(limits: Limits, margin: float, shares_too: bool) -> Limits:
    return limits._replace(
        lower=np.maximum(limits.lower - margin, 0),
        upper=limits.upper + margin,
        least=np.maximum(limits.least - margin, 0),
        most=limits.most + margin,
        slack=limits.slack + margin * shares_too,
    )
