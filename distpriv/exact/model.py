"""The integer programs at one threshold."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.network import Quotas, assign
from distpriv.assign.rounding import rounded_labels
from distpriv.assign.rows import cluster_loads, require_whole_range
from distpriv.backends.program import Program
from distpriv.exact.contiguity import Separators
from distpriv.exact.reduction import Reduced, is_coarse, maximal_rows
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.limits import Limits

# Up to this total, the whole loads within a slack are listed one by one. The program grows with
# that list.
LISTED_TOTAL = 5_000
# HiGHS can lose a solution that lies within its tolerance of a limit. So unless loads are coarse,
# limits are widened by this share of a mean weight, and what that lets in is excluded afterwards.
MARGIN = 3e-5
# Below this share of a mean weight, a point could slip into a closed centre within the tolerances.
NEARLY_WEIGHTLESS = 1e-3


class Model:
    """The integer program at one threshold: first a set cover, then with the whole assignment.

    Every clustering meets the set cover, so that alone can refute. Weights are counted in `unit`.
    `opened` has a binary variable per location. Amounts of points sent from groups to locations
    stay continuous where a flow can make them whole. The cover rows stand in for a row per amount
    that ties it to its centre, which would only be slower unless amounts have costs.
    """

    def __init__(self, instance: Instance, reduced: Reduced, opening_costs: Floats | float) -> None:
        self.instance, self.reduced, self.program = instance, reduced, Program()
        self.n_locations, self.unit = len(reduced.locations), instance.mean_weight
        self.is_fixed = np.isin(reduced.locations, instance.fixed)
        self.opened = self.program.variables(
            np.ones(self.n_locations), self.is_fixed, opening_costs, True
        )
        self.senders, self.receivers = np.nonzero(reduced.reach)
        self.weights = instance.weights[reduced.firsts] / self.unit
        self.amounts, self._has_costs = np.empty(0, np.int64), False
        self._separators: Separators | None = None
        counts = instance.min_clusters or -np.inf, instance.max_clusters
        self.program.require(1, (0, self.opened, 1), lower=counts[0], upper=counts[1])
        self._margin = 0.0 if is_coarse(instance) else MARGIN * self.unit
        self._outliers = (instance.outliers + self._margin) / self.unit
        self._due = instance.total / self.unit - self._outliers
        self.program.require(1, (0, self.opened, reduced.room / self.unit), lower=self._due)
        self._require_cover()

    def complete(self, slack: float, costs: Floats | None = None) -> None:
        """Add the assignment, with this part of the shares' slack and these costs by pair."""
        self._has_costs = costs is not None
        self._add_amounts(costs)
        room = self.reduced.room if self._sends_everyone else np.full(self.n_locations, np.inf)
        self._require_limits(room, slack)
        if self.instance.limits.variety:
            self._require_variety()
        if self.instance.connected:
            reduced, joins = self.reduced, np.full(self.reduced.reach.shape, -1)
            joins[self.senders, self.receivers] = self.amounts
            self._separators = Separators(
                self.instance, self.program, reduced.locations, joins[reduced.groups], self.opened
            )
        if self.instance.has_shared_sites:
            self._require_one_stratum()

    def clustering(self, values: Floats) -> Clustering | None:
        """Return the clustering of a solution, or None if it is not valid.

        The assignment is made whole by a flow, and tested apart from the solver's tolerances.
        """
        instance, reduced = self.instance, self.reduced
        is_open = values[self.opened] > 0.5
        centers, options = reduced.locations[is_open], reduced.reach[:, is_open][reduced.groups]
        labels = self._labels(values, is_open) if len(self.amounts) else None
        if labels is not None and len(centers) and not self._sends_everyone:
            labels = np.where((labels < 0) & options.any(axis=1), options.argmax(axis=1), labels)
        if instance.is_flow and (labels is None or not instance.is_valid(centers, labels)):
            labels = assign(csr_array(options), Quotas.at(instance, centers))
        if labels is None or not instance.is_valid(centers, labels):
            return None
        return instance.clustering(centers, labels)

    def exclude_pieces(self, values: Floats) -> bool:
        """Under `connected`, forbid a solution's stray pieces. False if there is none to forbid."""
        if self._separators is None:
            return False
        is_sent = values[self.amounts] > 0.5
        labels = np.full(len(self.reduced.sizes), -1)
        labels[self.senders[is_sent]] = self.receivers[is_sent]
        return self._separators.exclude(labels[self.reduced.groups])

    def exclude(self, values: Floats) -> bool:
        """Forbid the invalid clusters of a solution, and its outliers if they are too many.

        These rows have whole factors, so no tolerance blurs them. False if there is none to add.
        """
        if not len(self.amounts) or self.instance.has_unit_loads or self.reduced.sizes.max() > 1:
            return False
        is_open, is_sent = values[self.opened] > 0.5, values[self.amounts] > 0.5
        labels = np.full(len(self.reduced.sizes), -1)
        labels[self.senders[is_sent]] = self.receivers[is_sent]
        had_invalid_clusters = self._exclude_clusters(labels, is_open, is_sent)
        had_too_many_outliers = self._exclude_outliers(labels, is_open)
        return had_invalid_clusters or had_too_many_outliers

    def _exclude_clusters(self, labels: Ints, is_open: Bools, is_sent: Bools) -> bool:
        """Make each invalid cluster close, lose a member or gain one. False if all are valid."""
        instance, reduced = self.instance, self.reduced
        loads = instance.loads(labels, self.n_locations, reduced.firsts)
        invalid = np.flatnonzero(is_open & ~instance.limits.at(reduced.locations).admit(loads))
        for location in invalid:
            pairs = np.flatnonzero(self.receivers == location)
            changes = 0, self.amounts[pairs], np.where(is_sent[pairs], -1, 1)
            closing = 0, self.opened[location], -1
            self.program.require(1, changes, closing, lower=-is_sent[pairs].sum())
        return len(invalid) > 0

    def _exclude_outliers(self, labels: Ints, is_open: Bools) -> bool:
        """Have one of the outliers served if they weigh too much. False if they do not."""
        reduced = self.reduced
        if self._sends_everyone:
            left_out = labels < 0
            rescuers = self.amounts[left_out[self.senders]]
        else:
            left_out = np.count_nonzero(reduced.reach[:, is_open], axis=1) == 0
            rescuers = self.opened[reduced.reach[left_out].any(axis=0)]
        if too_many := self.instance.too_many(reduced.firsts[left_out]):
            self.program.require(1, (0, rescuers, 1), lower=1)
        return too_many

    @property
    def _sends_everyone(self) -> bool:
        """Whether the program must assign every point that is served.

        With minimums alone it is enough to fill them: the cover then takes the other points.
        """
        instance = self.instance
        is_choosy = not instance.is_monotone or instance.connected or instance.has_shared_sites
        return self._has_costs or is_choosy

    def _add_amounts(self, costs: Floats | None) -> None:
        """Add a variable for the points that each group sends to each location in its reach."""
        instance, program, sizes = self.instance, self.program, self.reduced.sizes
        senders, receivers, weights = self.senders, self.receivers, self.weights[self.senders]
        everyone = self._sends_everyone
        whole = not (instance.has_unit_loads if costs is None else instance.is_flow)
        whole = whole or instance.connected
        self.amounts = program.variables(sizes[senders], 0, 0 if costs is None else costs, whole)
        must_go = sizes if everyone and not instance.outliers else 0
        program.require(len(sizes), (senders, self.amounts, 1), lower=must_go, upper=sizes)
        if everyone and instance.outliers:
            program.require(1, (0, self.amounts, weights), lower=self._due)
        # The room of a closed centre does not keep out points that weigh next to nothing.
        ties_all = costs is not None or instance.connected
        tied = np.flatnonzero((weights < NEARLY_WEIGHTLESS) | ties_all)
        each = np.arange(len(tied))
        allowance = each, self.opened[receivers[tied]], -sizes[senders[tied]]
        program.require(len(tied), (each, self.amounts[tied], 1), allowance, upper=0)
        program.require(self.n_locations, (receivers, self.amounts, 1), lower=self.is_fixed)
        if instance.min_clusters:  # only a centre with a member counts
            opened = np.arange(self.n_locations), self.opened, -1
            program.require(self.n_locations, (receivers, self.amounts, 1), opened, lower=0)

    def _require_limits(self, room: Floats, slack: float) -> None:
        """Require that each open location's loads keep its limits, with `room` as capacity."""
        instance, program, each = self.instance, self.program, np.arange(self.n_locations)
        limits = instance.limits.at(self.reduced.locations)._replace(upper=room)
        limits = _widened(limits, self._margin, slack == 1)
        if limits.step > 1:  # exact shares have no slack
            slack = 0
        listable = instance.has_whole_loads and limits.has_shares and room.max() <= LISTED_TOTAL
        listed = bool(listable and slack == 1)
        unit = 1.0 if listed else self.unit
        loads, totals = cluster_loads(program, limits, self.opened, unit, slack, listed)
        sent = self._load_indices, self.amounts, self.weights[self.senders] * (self.unit / unit)
        held = np.arange(loads.size), loads.ravel(), -1
        program.require(loads.size, sent, held, lower=0, upper=0)
        if listed:
            from_empty = limits._replace(lower=np.zeros(1))
            require_whole_range(program, from_empty, loads, totals, self.opened)
        if limits.step > 1:
            steps = program.variables(room // limits.step, whole=True)
            in_steps = each, steps, -limits.step / unit
            program.require(self.n_locations, (each, totals, 1), in_steps, lower=0, upper=0)

    def _require_one_stratum(self) -> None:
        """Require that an open location chooses one stratum, and gets points of no other."""
        program, reduced, strata = self.program, self.reduced, self.instance.strata
        assert strata is not None
        keys = strata[reduced.firsts][self.senders] * self.n_locations + self.receivers
        choices, choice_of_pair = np.unique(keys, return_inverse=True)
        chosen = program.variables(np.ones(len(choices)), whole=True)
        pairs, each = np.arange(len(keys)), np.arange(self.n_locations)
        allowance = pairs, chosen[choice_of_pair], -reduced.sizes[self.senders]
        program.require(len(pairs), (pairs, self.amounts, 1), allowance, upper=0)
        by_location = choices % self.n_locations, chosen, 1
        program.require(self.n_locations, by_location, (each, self.opened, -1), upper=0)

    def _require_variety(self) -> None:
        """Require that each open location gets weight of enough colours."""
        program, each = self.program, np.arange(self.n_locations)
        present = program.variables(np.ones((self.n_locations, self.instance.width)))
        arriving = self._load_indices, self.amounts, self.weights[self.senders] > 0
        counted = np.arange(present.size), present.ravel(), -1
        program.require(present.size, arriving, counted, lower=0)
        needed = each, self.opened, -self.instance.limits.variety
        program.require(self.n_locations, (each[:, None], present, 1), needed, lower=0)

    @property
    def _load_indices(self) -> Ints:
        """Where each amount arrives in the flattened table of locations by colours."""
        colors = self.instance.colors[self.reduced.firsts][self.senders]
        return self.receivers * self.instance.width + colors

    def _labels(self, values: Floats, is_open: Bools) -> Ints | None:
        """Return the labels that a solution's amounts round to, or None if the rounding fails."""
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

    def _require_cover(self) -> None:
        """Require an open location in reach of each group, but for the outliers."""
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
    """Return the limits with every amount, and with `shares_too` every share, eased by `margin`."""
    return limits._replace(
        lower=np.maximum(limits.lower - margin, 0),
        upper=limits.upper + margin,
        least=np.maximum(limits.least - margin, 0),
        most=limits.most + margin,
        slack=limits.slack + (margin if shares_too else 0.0),
    )
