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

MANY_STEPS = 100


def lower_total(
    instance: Instance, start: Clustering, cap: float, budget: Budget, rng: np.random.Generator
) -> Clustering:
    """A valid clustering that costs no more than `start`, with a radius of at most `cap`."""
    if not budget.above(TUNING.search_work * instance.n):
        return start
    if not len(start.centers) or not (start.radius or instance.opening_costs is not None):
        return start
    lloyd = Lloyd(Costs(instance, start.radius or 1.0), cap, budget, rng)
    return _clustering(lloyd, _relocate(lloyd, lloyd.layout(start.centers, start.labels)))


def start_afresh(
    instance: Instance,
    known: Clustering,
    promising: Ints | None,
    effort: Effort,
    rng: np.random.Generator,
) -> Clustering | None:
    """A start of its own, on a sample if the input is large, and perhaps from `promising` sites."""
    work, unit, cap = work_for(instance, effort), known.radius or 1.0, instance.max_radius
    size = max(TUNING.sample_per_cluster * len(known.centers), TUNING.smallest_sample)
    part = instance if cap < math.inf else sampled(instance, size, rng)
    lloyd = Lloyd(Costs(part, unit), cap, Budget(work, effort), rng)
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
    best = lloyd.descend(layout, 3 * TUNING.trial_steps)
    best = best and _relocate(lloyd, best)
    if best is not None and part is not instance:
        lloyd = Lloyd(Costs(instance, unit), cap, Budget(work + 2_000 * instance.n, effort), rng)
        best = lloyd.descend(Layout(best.centers, best.targets, None, best.prices), MANY_STEPS)
    return None if best is None else _clustering(lloyd, best)


def work_for(instance: Instance, effort: Effort) -> float:
    n, small, large = instance.n, TUNING.small_input, TUNING.large_input
    share = min(max(n / small, TUNING.least_share), max(n / large, 1), 4, (n / 30) ** 0.5)
    return share * effort.pick(*TUNING.work)


def _relocate(lloyd: Lloyd, best: Layout) -> Layout:
    instance, budget, rng = lloyd.instance, lloyd.budget, lloyd.rng

    def tried(closed: int, opened: int, steps: int) -> bool:
        nonlocal best
        layout = _changed(lloyd, best, closed, opened)
        # Lloyd's steps go on gaining a little, so a near miss may still win once it is valid.
        found = layout and lloyd.descend(layout, steps, 1.01 * best.value)
        if better := found is not None and found.value < best.value:
            best = found
        return better

    spare = (instance.max_clusters - len(best.centers)) * (instance.opening_costs is None)
    overdraft = -budget.left  # nothing else gains as much as the clusters that are still unused
    while spare > 0 and budget.above(min(overdraft, 0)):
        before = len(best.centers)
        gained = tried(0, spare, TUNING.trial_steps) and len(best.centers) > before
        spare = instance.max_clusters - len(best.centers) if gained else spare // 4
    if (
        best.losses is None
        and budget.above()
        and not tried(0, 0, TUNING.trial_steps)
        and budget.above()
    ):
        tried(0, 0, 1)
    moved, reserve = int(TUNING.moved_share * len(best.centers)), budget.left / 4
    while budget.above(reserve) and best.losses is not None and best.value > 0:
        change = rng.choice([-1, 0, 1]) if instance.opening_costs is not None else 0
        if not np.isfinite(best.losses).any() and change <= 0:
            break
        count = max(moved, 1)
        missing = min(instance.max_clusters - len(best.centers), 1) * (
            instance.opening_costs is None
        )
        if not tried(count - (change > 0), count - (change < 0) + missing, TUNING.trial_steps):
            moved //= 2
    if budget.above():
        tried(0, 0, MANY_STEPS)
    return best


def _changed(lloyd: Lloyd, best: Layout, closed: int, opened: int) -> Layout | None:
    """Without some centres that save little, and with some new ones."""
    instance, kept = lloyd.instance, np.arange(len(best.centers))
    assert best.labels is not None
    if closed and best.losses is not None:
        order = np.argsort(best.losses, kind="stable")[: np.isfinite(best.losses).sum()]
        ranks = np.arange(1, len(order) + 1) * lloyd.rng.exponential(size=len(order)) ** 1.5
        kept = np.delete(kept, order[np.argsort(ranks)[:closed]])
    opened = min(opened, instance.max_clusters - len(kept))
    added = (
        lloyd.placer.seeds(best.centers, best.targets, best.labels, opened, lloyd.rng)
        if opened
        else kept[:0]
    )
    lloyd.budget.spend(TUNING.step_overhead * (1 + 2 * bool(opened)))
    if (opened and not closed and not len(added)) or not len(kept) + len(added):
        return None
    return best.changed(kept, added, instance.locations)


def _seeded(lloyd: Lloyd) -> Layout:
    instance, centers = lloyd.instance, lloyd.instance.fixed
    if not len(centers):
        centers = lloyd.rng.choice(np.flatnonzero(instance.usable), 1)
    places = instance.locations[centers]
    labels, count = instance.points.nearest(places)[0], instance.max_clusters - len(centers)
    centers = np.append(centers, lloyd.placer.seeds(centers, places, labels, count, lloyd.rng))
    return Layout(centers, instance.locations[centers])


def _by_swaps(
    instance: Instance,
    centers: Ints,
    promising: Ints | None,
    budget: Budget,
    rng: np.random.Generator,
) -> Ints:
    """Anneal among a sample of the locations, and then look coldly at those around the centres."""
    costs, k, m = Costs(instance), len(centers), len(instance.locations)
    usable, heat = rng.permutation(np.flatnonzero(instance.usable)), TUNING.warm
    sites = usable[: TUNING.sites_per_center * k + TUNING.more_sites]
    if promising is not None:
        sites = np.concatenate(
            [promising, centers, usable[: max(TUNING.more_sites - len(promising), 0)]]
        )
        # Among many centres, heat undoes more of the relaxation's choice than annealing restores.
        others = promising[~np.isin(promising, instance.fixed)]
        centers = np.append(instance.fixed, others[: k - len(instance.fixed)])
        heat *= min(TUNING.warm_centers / k, 1) ** rng.uniform(0.5, 1)
    centers = _swapped(costs, centers, sites, budget, rng, max(heat, TUNING.cold))
    if len(distinct(sites)) == len(usable):
        return centers
    count = min(TUNING.sites_around, m // len(centers) + 1, m)
    around = instance.locations[centers].neighbors(instance.locations, count)[0].ravel()
    budget.left /= 4
    return _swapped(costs, centers, around[instance.usable[around]], budget, rng, TUNING.cold)


def _swapped(
    costs: Costs, centers: Ints, sites: Ints, budget: Budget, rng: np.random.Generator, heat: float
) -> Ints:
    instance, k = costs.instance, len(centers)
    sites = distinct(sites, centers)
    count = sites_to_list(len(sites), k, TUNING.clusters_listed)
    if instance.opening_costs is not None:  # the number of clusters may yet fall far
        count = min(max(count, TUNING.swap_pairs // instance.n), len(sites))
    near = NearSites.of(costs, sites, count)
    most = min(instance.max_clusters, len(sites))
    start, fixed = np.searchsorted(sites, centers), np.searchsorted(sites, instance.fixed)
    counts = min(max(centers_for_room(instance), 1), most), max(most, k)
    return sites[swap_centers(near, costs.opening[sites], start, fixed, counts, heat, budget, rng)]


def _clustering(lloyd: Lloyd, layout: Layout) -> Clustering:
    instance, centers, labels = lloyd.instance, layout.centers, layout.labels
    assert labels is not None
    for _ in range(2 * lloyd.costs.to_means):  # a second time for those whose wish was taken
        moved = lloyd.placer.recentred(centers, labels)
        centers = moved if instance.is_valid(moved, labels) else centers
    return instance.clustering(centers, labels)
