"""The search for many small clusters: covers a sample, adds the points it missed, and repeats."""

import math

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign import incremental
from distpriv.assign.assigner import Assigner
from distpriv.assign.chains import search_tree
from distpriv.backends.compiled import random_stream
from distpriv.backends.records import new_record
from distpriv.improve.centers import coverage
from distpriv.improve.centers.greedy import Cursor, Greedy, close_idle, cover_greedily, force_open
from distpriv.improve.centers.thinning import Thinning
from distpriv.improve.centers.tuning import TUNING
from distpriv.improve.members.refining import split_overfull
from distpriv.model.arrays import Ints, distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance

# Points times the smallest cluster. Reserving members for every centre takes work of this order,
# and beyond it spread centres and one flow do better.
RESERVING_WORK = 30_000_000
# Unequal weights are reserved one search at a time, which takes this many times as long.
WEIGHTED_COST = 30
# Splitting overfull clusters leaves them partly empty, so it needs this much more room than load.
ROOMY = 1.25
# The balls of about so many locations tell whether all balls would fit in memory.
SAMPLED_BALLS = 200
# The repair has made progress once the uncovered points fall to this share of their fewest so far.
# It then gets its idle work anew, and this much more for each pair, so large inputs get more.
PROGRESS, WORK_PER_PAIR = 0.9, 10


def has_many_clusters(instance: Instance) -> bool:
    """Return whether the clusters are so many that `cover_at` suits them, and it is affordable."""
    is_fine_grained = instance.free_k and instance.smallest_size < TUNING.large_cluster
    work = instance.n * instance.smallest_size * (1 if instance.has_unit_loads else WEIGHTED_COST)
    affordable = instance.free_k or work <= RESERVING_WORK
    roomy = (
        instance.has_minimum
        or instance.max_clusters * instance.room.max() >= ROOMY * instance.total
    )
    return is_fine_grained or bool(
        affordable and roomy and instance.max_clusters >= TUNING.many_clusters
    )


def cover_at(instance: Instance, tau: float, effort: Effort, seed: int) -> Clustering | None:
    """Return a valid clustering of radius at most `tau`, or None, which proves nothing.

    The cover keeps the lower limits; splitting and an assignment then see to the others. Time and
    memory are about linear in the number of points, however dense they are.
    """
    needs_few_centers = instance.has_minimum or instance.objective.counts_centers
    found = None if needs_few_centers else _each_with_its_nearest(instance, tau)
    if found is None and instance.too_many(np.arange(instance.n)):
        found = _cover(instance, tau, effort, np.random.default_rng(seed))
    if found is None or instance.is_valid(found.centers, found.labels):
        return found
    if instance.has_room_limits:
        found = split_overfull(instance, found, tau, seed)
    if instance.is_valid(found.centers, found.labels):
        return found
    if (
        len(found.centers) > instance.max_clusters
        or not np.isin(instance.fixed, found.centers).all()
    ):
        return None
    return Assigner(instance, found.centers, effort).within(tau)


def _each_with_its_nearest(instance: Instance, tau: float) -> Clustering | None:
    """Return the clustering that gives each point its nearest location, if that is valid."""
    labels = np.arange(instance.n)
    if not instance.is_center:
        nearest, distances = instance.points.nearest(instance.locations)
        labels = np.where(distances <= tau, nearest, -1)
    found = instance.clustering(np.arange(len(instance.locations)), labels)
    return found if instance.is_valid(found.centers, found.labels) else None


def _cover(
    instance: Instance, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    """Return a clustering within `tau` that aims at the lower limits only, or None.

    The caller must check it.
    """
    choices = int(effort.pick(*TUNING.cover_choices))
    if instance.n > TUNING.many_points:
        choices //= 3
    minimums = instance.minimums_only()
    whole = _whole_graph(minimums, tau)
    thinning = None if whole else Thinning(instance, tau, choices, effort, rng)
    missed, centers, labels = np.arange(instance.n), instance.fixed[:0], np.full(instance.n, -1)
    for _ in range(TUNING.cover_rounds):
        graph = thinning.including(missed) if thinning else whole
        if graph is None or effort.expired() or not len(graph[1]):
            return None
        points, candidates, balls = graph
        state = _empty_state(minimums, points, candidates, balls, rng)
        start = np.append(instance.fixed, without(centers, instance.fixed))
        if not _cover_sample(
            instance, state, points, np.searchsorted(candidates, start), effort, rng
        ):
            return None
        opened = state.cover.centers
        previous, centers = centers, np.sort(candidates[opened[opened >= 0]])
        if not len(centers) or len(centers) > instance.max_clusters + instance.most_outliers:
            return None
        labels = _relabelled(instance, tau, labels, previous, centers)
        missed = without(np.flatnonzero(labels < 0), points)
        if not len(missed):
            break
    is_reserved = np.append(opened, -1)[state.load.labels] >= 0
    holders = np.searchsorted(centers, candidates[opened[state.load.labels[is_reserved]]])
    _claim_reserved(minimums, labels, centers, points[is_reserved], holders)
    return _largest_clusters(instance, centers, labels, tau)


def _whole_graph(instance: Instance, tau: float) -> tuple[Ints, Ints, csr_array] | None:
    """Return all points, the valid locations and their balls; or None if thinning is better.

    It is better where an index answers queries, and where the balls would not fit in memory.
    """
    points, locations, n = instance.points, instance.locations, instance.n
    if points.is_surely_metric and not points.scan_width:
        return None
    some = np.arange(0, len(locations), 1 + len(locations) // SAMPLED_BALLS)
    if locations[some].count_within(points, tau).mean() * len(locations) > TUNING.listed_pairs:
        return None
    balls, order = locations.within(points, tau), np.arange(n)
    valid = instance.limits.admit(instance.ball_loads(balls)) & (np.diff(balls.indptr) > 0)
    candidates = distinct(np.flatnonzero(valid), instance.fixed)
    return order, candidates, balls[candidates]


def _relabelled(instance: Instance, tau: float, labels: Ints, old: Ints, new: Ints) -> Ints:
    """Return labels for the `new` centres, from those for the `old` ones.

    Points stay with a centre that is still open; the others go to the nearest within `tau`.
    """
    labels = np.append(np.where(np.isin(old, new), np.searchsorted(new, old), -1), -1)[labels]
    unassigned = np.flatnonzero(labels < 0)
    if len(unassigned):
        points = instance.points[unassigned] if len(old) else instance.points
        nearest, distances = points.nearest(instance.locations[new])
        labels[unassigned] = np.where(distances <= tau, nearest, -1)
    return labels


def _empty_state(
    instance: Instance, points: Ints, candidates: Ints, balls: csr_array, rng: np.random.Generator
) -> Greedy:
    """Return the greedy cover's state for these points and candidates, with no centre open."""
    # Idle centres close only at the end, so there are clusters to spare.
    n_clusters = min(2 * (instance.max_clusters + instance.most_outliers), len(candidates)) + 10
    weights, masses = np.ones(len(points), np.int64), instance.outlier_costs[points]
    return Greedy(
        coverage.empty_coverage(balls, weights, masses, n_clusters),
        incremental.empty_assignment(
            instance, points, instance.limits_at(candidates), balls, n_clusters
        ),
        search_tree(TUNING.horizon),
        random_stream(rng),
        new_record(Cursor),
    )


def _cover_sample(
    instance: Instance,
    state: Greedy,
    points: Ints,
    start: Ints,
    effort: Effort,
    rng: np.random.Generator,
) -> bool:
    """Open centres, first those of `start`. Returns whether all but the outliers are covered."""
    cover, choices = state.cover, np.diff(state.cover.choices.offsets)
    if cover.masses[choices == 0].sum() > instance.outliers:
        return False
    ties = np.zeros(len(points))
    if not instance.free_k:
        # Equally hard points go outwards from the hardest, which leaves no gaps between centres.
        ties = instance.points[points[[choices.argmin()]]].distances(instance.points[points])[0]
    hardest_first = np.lexsort((ties, choices))[np.count_nonzero(choices == 0) :]
    gains = np.empty(choices.max())
    if not cover_greedily(state, start, len(instance.fixed), hardest_first, gains):
        return False
    if not _cover_the_rest(instance, state, effort, rng):
        return False
    # A centre of an earlier round may be all that covers some point outside the sample.
    if (
        len(start) == len(instance.fixed)
        or not instance.free_k
        or instance.objective.counts_centers
    ):
        close_idle(state, rng.permutation(np.flatnonzero(cover.centers >= 0)))
    return True


def _cover_the_rest(
    instance: Instance, state: Greedy, effort: Effort, rng: np.random.Generator
) -> bool:
    """Force centres open for uncovered points until few enough are left (True), or it stalls."""
    cover, has_choices = state.cover, np.diff(state.cover.choices.offsets) > 0
    idle_work = int(effort.pick(*TUNING.idle_work))
    fewest, work_limit, passes = math.inf, 0, 0
    while cover.masses[is_uncovered := cover.counts == 0].sum() > instance.outliers:
        uncovered = np.flatnonzero(is_uncovered & has_choices)
        cover.totals.work += len(has_choices) // 2
        spent = cover.totals.work + state.load.totals.work
        if len(uncovered) < PROGRESS * fewest:
            fewest, passes = len(uncovered), 0
            work_limit = spent + idle_work + WORK_PER_PAIR * len(cover.balls.items)
        passes += 1
        if spent > work_limit or passes > effort.pick(*TUNING.idle_passes) or effort.expired():
            return False
        force_open(state, rng.permutation(uncovered), idle_work)
    return True


def _claim_reserved(
    instance: Instance, labels: Ints, centers: Ints, points: Ints, holders: Ints
) -> None:
    """Move reserved points to their `holders` until those keep the limits, in `labels`.

    Points stay with their nearest centres wherever a cluster does without its reserve.
    """
    limits, k = instance.limits_at(centers), len(centers)
    loads = instance.loads(labels, k)
    while (claimed := ~limits.admit(loads)[holders]).any():
        movers, targets = points[claimed], holders[claimed]
        loads += instance.loads(targets, k, movers) - instance.loads(labels[movers], k, movers)
        loads[loads < 1e-12 * instance.mean_weight] = 0  # what rounding leaves of a departure
        labels[movers], points, holders = targets, points[~claimed], holders[~claimed]


def _largest_clusters(instance: Instance, centers: Ints, labels: Ints, tau: float) -> Clustering:
    """Close the smallest clusters beyond the limit. Their points move on or become outliers."""
    if (excess := len(centers) - instance.max_clusters) > 0:
        totals = instance.loads(labels, len(centers)).sum(axis=1)
        kept = np.lexsort((totals, np.isin(centers, instance.fixed)))[excess:]
        orphans = np.flatnonzero(~np.isin(labels, kept))
        nearest, distances = instance.points[orphans].nearest(instance.locations[centers[kept]])
        labels[orphans] = np.where(distances <= tau, kept[nearest], -1)
    return instance.clustering(centers, labels)
