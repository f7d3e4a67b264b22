"""Lloyd's steps under the limits: assign by cost plus price, then recentre."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distpriv.assign.exchanges import exchanged
from distpriv.assign.options import Pairs, near_options
from distpriv.assign.prices import Priced, cheapest, price
from distpriv.backends.grouping import group_sums, kept_entries, largest_by_group, row_of_each_entry
from distpriv.improve.totals.placing import Placer
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.arrays import Floats, Ints, finite_radius
from distpriv.model.effort import Budget
from distpriv.rules.costs import Costs
from distpriv.space import Places
from distpriv.space.stratified import moved_to, rows_of, unstratified
from distpriv.space.vectors import VectorPlaces


@dataclass(frozen=True, eq=False)
class Layout:
    """Centres, the places that costs run to, and what is known of the assignment to them."""

    centers: Ints
    targets: Places  # the centres' locations, or the clusters' means
    labels: Ints | None = None
    prices: Floats | None = None
    value: float = np.inf  # the total cost; finite only if the labels are valid
    closing_losses: Floats | None = None  # per centre, about what closing it would add

    def changed(self, kept: Ints, added: Ints, places: Places) -> Self:
        """The layout with only the `kept` centres, and with those `added` from all `places`.

        Members of the other centres get the label -1, and new centres have prices of 0.
        """
        centers, labels, prices = np.append(self.centers[kept], added), self.labels, self.prices
        targets = places[centers]
        if isinstance(unstratified(targets), VectorPlaces):
            rows = np.vstack([rows_of(self.targets)[kept], rows_of(targets)[len(kept) :]])
            targets = moved_to(targets, rows)
        if labels is not None:
            renamed = np.full(len(self.centers) + 1, -1)
            renamed[kept] = np.arange(len(kept))
            labels = renamed[labels]
        if prices is not None:
            prices = np.vstack([prices[kept], np.zeros((len(added), prices.shape[1])), prices[-1:]])
        return type(self)(centers, targets, labels, prices)


class Lloyd:
    """Takes Lloyd's steps within a budget. No point may be farther than `cap` from its centre."""

    def __init__(self, costs: Costs, cap: float, budget: Budget, rng: np.random.Generator) -> None:
        self.costs, self.instance, self.budget, self.rng = costs, costs.instance, budget, rng
        self.cap, self.placer = cap, Placer(costs, cap)
        limits = self.instance.limits
        alike = np.ptp(limits.lower) == 0 and limits.upper.min() == limits.upper.max()
        # Where costs run to means and any location will do, centres matter only at the end.
        self._needs_centers = not (costs.to_means and cap == np.inf and alike)

    def layout(
        self,
        centers: Ints,
        labels: Ints,
        prices: Floats | None = None,
        closing_losses: Floats | None = None,
    ) -> Layout:
        """The layout of valid labels, without its empty clusters."""
        targets = self.costs.targets(centers, labels)
        used = np.flatnonzero(np.bincount(labels + 1, minlength=len(centers) + 1)[1:])
        if len(used) == len(centers):
            value = self.costs.total(centers, labels, targets)
            return Layout(centers, targets, labels, prices, value, closing_losses)
        whole = Layout(centers, targets, labels, prices)
        rest = whole.changed(used, np.empty(0, np.int64), self.instance.locations)
        assert rest.labels is not None
        losses = None if closing_losses is None else closing_losses[used]
        return self.layout(rest.centers, rest.labels, rest.prices, losses)

    def descend(self, layout: Layout, steps: int, to_beat: float = np.inf) -> Layout | None:
        """A valid layout after up to so many steps, of which only the last makes the labels valid.

        None if that fails, or if the prices show that it would not beat `to_beat`.
        """
        instance, previous = self.instance, np.inf
        if len(layout.centers) < instance.min_clusters:
            return None
        for step in range(steps):
            pairs = self._pairs(layout)
            if self.budget.effort.too_late_for(instance.n):
                return None
            priced = self._priced(layout, pairs)
            value = priced.value + self.costs.opening[layout.centers].sum()
            settled = abs(previous - value) < TUNING.smallest_gain * value
            if step == steps - 1 or settled or not self.budget.above():
                break
            centers = self._recentered(layout.centers, priced.labels)
            targets = self.costs.targets(centers, priced.labels)
            layout, previous = Layout(centers, targets, priced.labels, priced.prices), value
        return None if value > to_beat else self._made_valid(layout.centers, pairs, priced)

    def _priced(self, layout: Layout, pairs: Pairs) -> Priced:
        """Labels that nearly keep the limits, starting from the layout's prices if it has any."""
        instance = self.instance
        rounds = TUNING.cold_rounds if layout.prices is None else TUNING.warm_rounds
        priced = price(instance, layout.centers, pairs, rounds, layout.prices)
        per_pair = TUNING.pair_work + TUNING.round_work * rounds
        n_terms = instance.points.scan_width * instance.n * len(layout.centers)
        self.budget.spend(TUNING.step_overhead + per_pair * pairs.options.nnz)
        self.budget.spend(TUNING.search_work * instance.n + n_terms / TUNING.terms_per_work)
        return priced

    def _made_valid(self, centers: Ints, pairs: Pairs, priced: Priced) -> Layout | None:
        """A valid layout near the priced labels, recentred if it stays valid; or None."""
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
            self.budget.spend(TUNING.exchange_work * trials)
        losses = self._closing_losses(centers, pairs, priced)
        moved = self._recentered(centers, labels)
        centers = moved if instance.is_valid(moved, labels) else centers
        return self.layout(centers, labels, priced.prices, losses)

    def _recentered(self, centers: Ints, labels: Ints) -> Ints:
        """Better centres for these clusters, where centres matter before the end."""
        if not self._needs_centers:
            return centers
        self.budget.spend(TUNING.step_overhead + TUNING.recentering_work * self.instance.n)
        return self.placer.recentered(centers, labels)

    def _closing_losses(self, centers: Ints, pairs: Pairs, priced: Priced) -> Floats:
        """About what closing each centre would add to the total; inf for a fixed one.

        That is what its members would pay more at their next choices, less the prices and the
        opening cost that are saved.
        """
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
        """Each point's nearest centres within the cap, its own among them, and what they cost."""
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
