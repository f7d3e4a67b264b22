"""Moves centres from where they save least to where they save most, between Lloyd's steps."""

import math

import numpy as np

from distpriv.bounds.totals import centers_for_room
from distpriv.improve.sampling import sampled
from distpriv.improve.totals.lloyd import Layout, Lloyd
from distpriv.improve.totals.swaps import swap_centers
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.arrays import Ints, distinct
from distpriv.model.effort import Budget, Effort
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.near_sites import NearSites, sites_to_list


def lower_total(
    instance: Instance, start: Clustering, cap: float, budget: Budget, rng: np.random.Generator
) -> Clustering:
    """A valid clustering that costs no more than `start`, with a radius of at most `cap`."""
    if not budget.above(TUNING.search_work * instance.n):
        return start
    if not len(start.centers) or not (start.radius or instance.opening_costs is not None):
        return start
    lloyd = Lloyd(Costs(instance, start.radius or 1.0), cap, budget, rng)
    best = _Relocation(lloyd, lloyd.layout(start.centers, start.labels)).run()
    return _clustering(lloyd, best)


def start_afresh(
    instance: Instance,
    known: Clustering,
    promising: Ints | None,
    effort: Effort,
    rng: np.random.Generator,
) -> Clustering | None:
    """A valid clustering of low total cost from new centres, or None if none is found.

    It may be worse than the `known` one. Centres come from k-means++ or from annealed swaps, which
    begin at the `promising` locations if a bound has named some. A large input is sampled first.
    """
    work, length, cap = work_for(instance, effort), known.radius or 1.0, instance.max_radius
    size = max(TUNING.sample_per_cluster * len(known.centers), TUNING.smallest_sample)
    part = instance if cap < math.inf else sampled(instance, size, rng)
    lloyd = Lloyd(Costs(part, length), cap, Budget(work, effort), rng)
    if lloyd.costs.to_means:
        layout = _seeded(lloyd)
    else:
        share = TUNING.swap_share * min(instance.max_clusters / TUNING.few_centers, 1)
        centers = _by_swaps(part, known.centers, promising, Budget(work * share, effort), rng)
        layout = Layout(centers, part.locations[centers])
        nearest, distances = part.points.nearest(layout.targets)
        is_final = part is instance and not instance.outliers and distances.max() <= cap
        if is_final and part.is_valid(centers, nearest):
            return instance.clustering(centers, nearest)  # no limit binds
    first = lloyd.descend(layout, TUNING.first_steps)
    if first is None:
        return None
    best = _Relocation(lloyd, first).run()
    if part is instance:
        return _clustering(lloyd, best)
    budget = Budget(work + TUNING.last_work_per_point * instance.n, effort)
    lloyd = Lloyd(Costs(instance, length), cap, budget, rng)
    whole = lloyd.descend(Layout(best.centers, best.targets, None, best.prices), TUNING.last_steps)
    return None if whole is None else _clustering(lloyd, whole)


def work_for(instance: Instance, effort: Effort) -> float:
    """The work that one start gets, in the units of `Budget`."""
    n = instance.n
    share = min(
        max(n / TUNING.small_input, TUNING.least_share),
        max(n / TUNING.large_input, 1),
        TUNING.most_share,
        (n / TUNING.tiny_input) ** 0.5,
    )
    return share * effort.pick(*TUNING.work)


class _Relocation:
    """A local search that closes and opens centres, and judges each trial after Lloyd's steps."""

    def __init__(self, lloyd: Lloyd, start: Layout) -> None:
        self.lloyd, self.instance, self.budget = lloyd, lloyd.instance, lloyd.budget
        self.best = start

    def run(self) -> Layout:
        """The best layout that is found within the budget."""
        self._open_unused()
        if self.best.closing_losses is None:
            self._descend_once()
        self._move_centers()
        if self.budget.above():
            self._try(0, 0, TUNING.last_steps)
        return self.best

    @property
    def _n_unused(self) -> int:
        """How many more centres may open at no cost."""
        if self.instance.opening_costs is not None:
            return 0
        return self.instance.max_clusters - len(self.best.centers)

    def _open_unused(self) -> None:
        """Open the centres that cost nothing: all at once, and after a failure fewer."""
        # Nothing else gains as much, so this may overdraw the budget by as much as it has.
        count, overdraft = self._n_unused, min(-self.budget.left, 0)
        while count > 0 and self.budget.above(overdraft):
            before = len(self.best.centers)
            gained = self._try(0, count, TUNING.trial_steps) and len(self.best.centers) > before
            count = self._n_unused if gained else count // 4

    def _descend_once(self) -> None:
        """Improve the layout with its own centres, which also gives their closing losses."""
        for steps in (TUNING.trial_steps, 1):
            if not self.budget.above() or self._try(0, 0, steps):
                return

    def _move_centers(self) -> None:
        """Close some centres and open as many elsewhere, half as many after each failure.

        With opening costs, a trial may also end with one centre more or fewer.
        """
        has_opening_costs = self.instance.opening_costs is not None
        n_moved = int(TUNING.moved_share * len(self.best.centers))
        reserve = TUNING.last_share * self.budget.left
        while self.budget.above(reserve) and self.best.value > 0:
            if self.best.closing_losses is None:
                return
            change = self.lloyd.rng.choice([-1, 0, 1]) if has_opening_costs else 0
            if not np.isfinite(self.best.closing_losses).any() and change <= 0:
                return
            n_closed = n_opened = max(n_moved, 1)
            if change > 0:
                n_closed -= 1
            elif change < 0:
                n_opened -= 1
            if not self._try(n_closed, n_opened + min(self._n_unused, 1), TUNING.trial_steps):
                n_moved //= 2

    def _try(self, n_closed: int, n_opened: int, steps: int) -> bool:
        """Change so many centres and take Lloyd's steps. Returns whether that gave a new best."""
        layout = self._changed(n_closed, n_opened)
        if layout is None:
            return False
        found = self.lloyd.descend(layout, steps, TUNING.near_miss * self.best.value)
        if found is not None and found.value < self.best.value:
            self.best = found
            return True
        return False

    def _changed(self, n_closed: int, n_opened: int) -> Layout | None:
        """The best layout less some centres that save little, and with some new ones.

        None if no centre would be left, or if only new ones were asked for and none is found.
        """
        best, rng, losses = self.best, self.lloyd.rng, self.best.closing_losses
        assert best.labels is not None
        kept, added = np.arange(len(best.centers)), np.empty(0, np.int64)
        if n_closed and losses is not None:
            order = np.argsort(losses, kind="stable")[: np.isfinite(losses).sum()]
            noise = rng.exponential(size=len(order)) ** TUNING.closing_noise
            ranks = np.arange(1, len(order) + 1) * noise
            kept = np.delete(kept, order[np.argsort(ranks)[:n_closed]])
        n_opened = min(n_opened, self.instance.max_clusters - len(kept))
        work = TUNING.step_overhead
        if n_opened:
            placer = self.lloyd.placer
            added = placer.new_centers(best.centers, best.targets, best.labels, n_opened, rng)
            work += TUNING.seeding_overhead
        self.budget.spend(work)
        if (n_opened and not n_closed and not len(added)) or not len(kept) + len(added):
            return None
        return best.changed(kept, added, self.instance.locations)


def _seeded(lloyd: Lloyd) -> Layout:
    """A layout of the fixed centres, or of a random one, and of further ones by k-means++."""
    instance, centers = lloyd.instance, lloyd.instance.fixed
    if not len(centers):
        centers = lloyd.rng.choice(np.flatnonzero(instance.usable), 1)
    places = instance.locations[centers]
    labels, count = instance.points.nearest(places)[0], instance.max_clusters - len(centers)
    added = lloyd.placer.new_centers(centers, places, labels, count, lloyd.rng)
    centers = np.append(centers, added)
    return Layout(centers, instance.locations[centers])


def _by_swaps(
    instance: Instance,
    centers: Ints,
    promising: Ints | None,
    budget: Budget,
    rng: np.random.Generator,
) -> Ints:
    """Centres of low total cost, with no regard for the limits.

    Anneals among a sample of the locations, and then, cold, among those around the centres.
    """
    costs, k, n_locations = Costs(instance), len(centers), len(instance.locations)
    usable, warm = rng.permutation(np.flatnonzero(instance.usable)), TUNING.warm
    sites = usable[: TUNING.sites_per_center * k + TUNING.more_sites]
    if promising is not None:
        further = usable[: max(TUNING.more_sites - len(promising), 0)]
        sites = np.concatenate([promising, centers, further])
        others = promising[~np.isin(promising, instance.fixed)]
        centers = np.append(instance.fixed, others[: k - len(instance.fixed)])
        # Among many centres, heat undoes more of the relaxation's choice than annealing restores.
        warm *= min(TUNING.warm_centers / k, 1) ** rng.uniform(0.5, 1)
    centers = _swapped(costs, centers, sites, budget, rng, max(warm, TUNING.cold))
    if len(distinct(sites)) == len(usable):
        return centers
    count = min(TUNING.sites_around, n_locations // len(centers) + 1, n_locations)
    around = instance.locations[centers].neighbors(instance.locations, count)[0].ravel()
    budget.left *= TUNING.last_share
    return _swapped(costs, centers, around[instance.usable[around]], budget, rng, TUNING.cold)


def _swapped(
    costs: Costs, centers: Ints, sites: Ints, budget: Budget, rng: np.random.Generator, warm: float
) -> Ints:
    """The centres after one run of `swap_centers` among themselves and these locations."""
    instance, k = costs.instance, len(centers)
    sites = distinct(sites, centers)
    count = sites_to_list(len(sites), k, TUNING.clusters_listed)
    if instance.opening_costs is not None:  # the number of clusters may yet fall far
        count = min(max(count, TUNING.swap_pairs // instance.n), len(sites))
    near = NearSites.of(costs, sites, count)
    most = min(instance.max_clusters, len(sites))
    start, fixed = np.searchsorted(sites, centers), np.searchsorted(sites, instance.fixed)
    counts = min(max(centers_for_room(instance), 1), most), max(most, k)
    return sites[swap_centers(near, costs.opening[sites], start, fixed, counts, warm, budget, rng)]


def _clustering(lloyd: Lloyd, layout: Layout) -> Clustering:
    """The clustering of a valid layout. If costs run to means, centres first move near to them."""
    instance, centers, labels = lloyd.instance, layout.centers, layout.labels
    assert labels is not None
    if lloyd.costs.to_means:
        for _ in range(2):  # a second time for those whose best location was taken
            moved = lloyd.placer.recentered(centers, labels)
            centers = moved if instance.is_valid(moved, labels) else centers
    return instance.clustering(centers, labels)
