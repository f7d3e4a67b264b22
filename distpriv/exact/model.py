"""The integer programs at one threshold."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.network import Quotas, assign
from distpriv.assign.rounding import rounded_labels
from distpriv.assign.rows import cluster_loads, require_whole_range
from distpriv.backends.program import Program
from distpriv.exact.reduction import Reduced, maximal_rows
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.rules.instance import Clustering, Instance

# Up to this total, the whole loads within a slack are listed one by one.
LISTED_TOTAL = 5_000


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
        self._due = (instance.total - instance.outliers) / self.unit
        self.program.require(1, (0, self.opened, reduced.room / self.unit), lower=self._due)
        self._cover()

    def complete(self, slack: float, costs: Floats | None = None) -> None:
        """Add the assignment, with this part of the shares' slack and these costs by pair."""
        instance, program, sizes = self.instance, self.program, self.reduced.sizes
        senders, receivers, limits = self.senders, self.receivers, instance.limits
        self._has_costs = costs is not None
        whole = not (instance.has_unit_loads if costs is None else instance.is_flow)
        self.amounts = program.variables(sizes[senders], 0, 0 if costs is None else costs, whole)
        # With minimums alone it is enough to fill them: the cover then takes the other points.
        everyone = costs is not None or not instance.is_monotone
        must_go = sizes * (everyone and not instance.outliers)
        program.require(len(sizes), (senders, self.amounts, 1), lower=must_go, upper=sizes)
        weights = self.weights[senders]
        if everyone and instance.outliers:
            program.require(1, (0, self.amounts, weights), lower=self._due)
        tied = np.flatnonzero((weights < 1e-3) | (costs is not None))
        centers = self.opened[receivers[tied]], -sizes[senders[tied]]
        each = np.arange(len(tied))
        program.require(len(tied), (each, self.amounts[tied], 1), (each, *centers), upper=0)
        program.require(self.m, (receivers, self.amounts, 1), lower=self.is_fixed)

        room = self.reduced.room if everyone else np.full(self.m, np.inf)
        limits = limits.at(self.reduced.locations)._replace(upper=room)
        listed = instance.has_whole_loads and limits.has_shares and room.max() <= LISTED_TOTAL
        listed = bool(listed and slack == 1 and limits.step == 1)
        unit = 1.0 if listed else self.unit
        loads, totals = cluster_loads(
            program, limits, self.opened, unit, slack * (limits.step == 1), listed
        )
        cells = np.arange(loads.size).reshape(loads.shape)
        arrivals = cells[receivers, instance.colors[self.reduced.firsts][senders]]
        sent = arrivals, self.amounts, weights * (self.unit / unit)
        program.require(cells.size, sent, (cells, loads, -1), lower=0, upper=0)
        each = np.arange(self.m)
        if listed:
            require_whole_range(
                program, limits._replace(lower=np.zeros(1)), loads, totals, self.opened
            )
        if limits.step > 1:
            steps = program.variables(room // limits.step, whole=True)
            program.require(
                self.m, (each, totals, 1), (each, steps, -limits.step / unit), lower=0, upper=0
            )
        if limits.variety:
            present = program.variables(np.ones(cells.shape))
            program.require(
                cells.size, (arrivals, self.amounts, weights > 0), (cells, present, -1), lower=0
            )
            program.require(
                self.m, (each[:, None], present, 1), (each, self.opened, -limits.variety), lower=0
            )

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
            missed, masses = (
                program.variables(np.ones(len(reach))),
                self.weights * self.reduced.sizes,
            )
            program.require(1, (0, missed, masses), upper=self.instance.outliers / self.unit)
            terms.append((np.arange(len(reach)), missed, 1))
        program.require(len(reach), *terms, lower=1)
