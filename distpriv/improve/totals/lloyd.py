"""Lloyd's steps under the limits: assign by cost plus price, then recentre."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distpriv.assign.exchanges import exchanged
from distpriv.assign.options import near_options
from distpriv.assign.prices import Pairs, Priced, cheapest, price
from distpriv.backends.grouping import group_sums, kept_entries, largest_by_group, row_of_each_entry
from distpriv.improve.totals.placing import Placer
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.arrays import Floats, Ints, finite_radius
from distpriv.model.effort import Budget
from distpriv.rules.costs import Costs
from distpriv.space import Places
from distpriv.space.vectors import VectorPlaces


@dataclass(frozen=True, eq=False)
class Layout:
    """Centres, the places that costs run to, and what is known of the assignment to them."""

    centers: Ints
    targets: Places
    labels: Ints | None = None
    prices: Floats | None = None
    value: float = np.inf  # finite only if the labels are valid
    losses: Floats | None = None  # per centre, about what closing it would add

    def changed(self, kept: Ints, added: Ints, places: Places) -> Self:
        """With only the `kept` centres, and more of the locations `places`."""
        centers, labels, prices = np.append(self.centers[kept], added), self.labels, self.prices
        targets = places[centers]
        if isinstance(targets, VectorPlaces) and isinstance(self.targets, VectorPlaces):
            rows = np.vstack([self.targets.rows[kept], targets.rows[len(kept) :]])
            targets = targets.at(rows)
        if labels is not None:
            renamed = np.full(len(self.centers) + 1, -1)
            renamed[kept] = np.arange(len(kept))
            labels = renamed[labels]
        if prices is not None:
            prices = np.vstack([prices[kept], np.zeros((len(added), prices.shape[1])), prices[-1:]])
        return type(self)(centers, targets, labels, prices)


class Lloyd:
    """No point may be farther than `cap` from its centre."""

    def __init__(self, costs: Costs, cap: float, budget: Budget, rng: np.random.Generator) -> None:
        self.costs, self.instance, self.budget, self.rng = costs, costs.instance, budget, rng
        self.cap, self.placer = cap, Placer(costs, cap)
        limits = self.instance.limits
        alike = np.ptp(limits.lower) == 0 and limits.upper.min() == limits.upper.max()
        # Where costs run to means and any location will do, centres matter only at the end.
        self._needs_centers = not (costs.to_means and cap == np.inf and alike)

    def layout(self, centers: Ints, labels: Ints, *more: Floats | None) -> Layout:
        """The layout of valid labels, without its empty clusters."""
        targets = self.costs.targets(centers, labels)
        prices, losses = more or (None, None)
        used = np.flatnonzero(np.bincount(labels + 1, minlength=len(centers) + 1)[1:])
        if len(used) < len(centers):
            less = Layout(centers, targets, labels, prices).changed(
                used, used[:0], self.instance.locations
            )
            assert less.labels is not None
            return self.layout(
                less.centers, less.labels, less.prices, None if losses is None else losses[used]
            )
        return Layout(
            centers, targets, labels, prices, self.costs.total(centers, labels, targets), losses
        )

    def descend(self, layout: Layout, steps: int, to_beat: float = np.inf) -> Layout | None:
        """Up to so many steps, of which only the last makes the labels valid.

        None if that fails, or if the prices show that it would not beat `to_beat`.
        """
        instance, previous = self.instance, np.inf
        for step in range(steps):
            pairs = self._pairs(layout)
            if self.budget.effort.too_late_for(instance.n):
                return None
            rounds = TUNING.cold_rounds if layout.prices is None else TUNING.warm_rounds
            priced = price(instance, layout.centers, pairs, rounds, layout.prices)
            self.budget.spend(
                TUNING.step_overhead + (TUNING.pair_work + 1.5 * rounds) * pairs.options.nnz
            )
            self.budget.spend(
                TUNING.search_work * instance.n
                + instance.points.scan_width * instance.n * len(layout.centers) / 20
            )
            value = priced.value + self.costs.opening[layout.centers].sum()
            settled = abs(previous - value) < TUNING.smallest_gain * value
            if step == steps - 1 or settled or not self.budget.above():
                break
            centers = self._recentred(layout.centers, priced.labels)
            targets = self.costs.targets(centers, priced.labels)
            layout, previous = Layout(centers, targets, priced.labels, priced.prices), value
        return None if value > to_beat else self._valid(layout.centers, pairs, priced)

    def _valid(self, centers: Ints, pairs: Pairs, priced: Priced) -> Layout | None:
        instance = self.instance
        if priced.misplaced > 0:
            priced = price(instance, centers, pairs, TUNING.cold_rounds, priced.prices)
        labels = cheapest(instance, centers, pairs.options, priced, self.budget)
        if labels is None:
            return None
        if not instance.has_unit_loads and labels is not priced.labels:
            trials = min(TUNING.exchanges * instance.n, TUNING.most_exchanges)
            better = exchanged(instance, centers, labels, pairs, trials, self.rng)
            labels = better if instance.is_valid(centers, better) else labels
            self.budget.spend(50 * trials)
        losses = self._losses(centers, pairs, priced)
        moved = self._recentred(centers, labels)
        return self.layout(
            moved if instance.is_valid(moved, labels) else centers, labels, priced.prices, losses
        )

    def _recentred(self, centers: Ints, labels: Ints) -> Ints:
        if not self._needs_centers:
            return centers
        self.budget.spend(TUNING.step_overhead + 100 * self.instance.n)
        return self.placer.recentred(centers, labels)

    def _losses(self, centers: Ints, pairs: Pairs, priced: Priced) -> Floats:
        """What members would pay at their next choices, less the prices that a closure saves."""
        instance, rows, k = self.instance, row_of_each_entry(pairs.options), len(centers)
        others = np.where(pairs.options.indices == priced.labels[rows], -np.inf, -priced.regrets)
        extra = np.minimum(-largest_by_group(others, rows, instance.n)[1], priced.leaving)
        np.multiply(extra, instance.weights, out=extra, where=extra < np.inf)
        totals = group_sums(instance.weights, priced.labels, k)
        losses = group_sums(extra, priced.labels, k) + priced.prices[:-1, 0] * totals
        return np.where(
            np.isin(centers, instance.fixed), np.inf, losses - self.costs.opening[centers]
        )

    def _pairs(self, layout: Layout) -> Pairs:
        """Each point's nearest centres within the cap, its own among them."""
        instance, points, k = self.instance, self.instance.points, len(layout.centers)
        count = k if instance.n * k <= TUNING.all_pairs else min(k, TUNING.near_centers)
        options, distances = near_options(instance, layout.targets, count, layout.labels)
        reach = distances
        if self.costs.to_means and self.cap < np.inf:
            places = instance.locations[layout.centers]
            if count == k:
                reach = points.distances(places).ravel()
            else:
                reach = points.between(row_of_each_entry(options), places, options.indices)
        if not (near := reach <= finite_radius(self.cap)).all():
            options, distances = kept_entries(options, near), distances[near]
        return Pairs(options, self.costs.of_distances(distances))
