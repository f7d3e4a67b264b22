"""Covers a sample, takes in the points that were missed, and repeats until none is left."""

import numpy as np

from distpriv.backends.compiled import random_stream
from distpriv.feasibility.rules import colors_of, count_table, is_valid, least_counts
from distpriv.improve.assignment import assign_within
from distpriv.improve.cover.greedy import close_idle, cover_greedily, repair
from distpriv.improve.cover.reserving import SEARCHED_SLOTS, WORK, Cover
from distpriv.improve.cover.thinning import Thinning
from distpriv.improve.groups.refining import split_overfull
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Ints

MOST_ROUNDS = 12
# By effort: centres to choose from for each point. Beyond MANY_POINTS there are a third as many.
CHOICES, MANY_POINTS = (24, 36, 72), 50_000
# By effort: list entries and passes that the repair may spend without covering more than before.
IDLE_WORK, IDLE_PASSES = (10**7, 10**8, 10**9), (200, 2_000, 20_000)
# Capacities get a flow only if it has at most this many arcs.
FLOW_PAIRS = 20_000_000


def cover_at(instance: Instance, tau: float, effort: Effort, seed: int) -> Clustering | None:
    """A valid clustering of radius at most `tau`. None proves nothing. Fairness is not handled.

    Time and memory are about linear in the number of points, however dense they are.
    """
    found = _each_with_its_nearest(instance, tau) if instance.smallest_cluster == 1 else None
    if found is None and instance.outliers < instance.n:
        found = _cover(instance, tau, effort, np.random.default_rng(seed))
    if found is not None and instance.capacity is not None:
        found = _within_capacities(instance, found, tau, seed)
    return found if found and is_valid(instance, found.centers, found.labels) else None


def _each_with_its_nearest(instance: Instance, tau: float) -> Clustering | None:
    labels = np.arange(instance.n)
    if not instance.is_center:
        nearest, distances = instance.points.nearest(instance.locations)
        labels = np.where(distances <= tau, nearest, -1)
    found = instance.clustering(np.arange(len(instance.locations)), labels)
    return found if is_valid(instance, found.centers, found.labels) else None


def _cover(
    instance: Instance, tau: float, effort: Effort, rng: np.random.Generator
) -> Clustering | None:
    choices = effort.pick(*CHOICES) // (3 if instance.n > MANY_POINTS else 1)
    sample = Thinning(instance, tau, choices, rng)
    missed, centers = np.arange(instance.n), np.empty(0, np.int64)
    labels = np.full(instance.n, -1)
    for _ in range(MOST_ROUNDS):
        sample.include(missed)
        if effort.expired() or not sample.locations.any():
            return None
        points, candidates = np.flatnonzero(sample.points), np.flatnonzero(sample.locations)
        cover = _empty_cover(instance, tau, points, candidates)
        if not _search(cover, np.searchsorted(candidates, centers), instance.outliers, effort, rng):
            return None
        previous, centers = centers, candidates[cover.is_open]
        if not len(centers) or len(centers) > instance.max_clusters + instance.outliers:
            return None
        labels = _relabelled(instance, tau, labels, previous, centers)
        missed = np.flatnonzero((labels < 0) & ~sample.points)
        if not len(missed):
            break
    held = cover.owners >= 0
    holders = (np.cumsum(cover.is_open) - 1)[cover.owners[held] // len(cover.needs)]
    _claim_reserved(instance, labels, len(centers), points[held], holders)
    return _largest_clusters(instance, centers, labels, tau)


def _relabelled(instance: Instance, tau: float, labels: Ints, old: Ints, new: Ints) -> Ints:
    """Points stay with a centre that is still open; the others go to the nearest within `tau`."""
    labels = np.append(np.where(np.isin(old, new), np.searchsorted(new, old), -1), -1)[labels]
    homeless = np.flatnonzero(labels < 0)
    if len(homeless):
        points = instance.points[homeless] if len(old) else instance.points
        nearest, distances = points.nearest(instance.locations[new])
        labels[homeless] = np.where(distances <= tau, nearest, -1)
    return labels


def _empty_cover(instance: Instance, tau: float, points: Ints, candidates: Ints) -> Cover:
    balls = instance.locations[candidates].within(instance.points[points], tau)
    options, least = balls.tocsc(), least_counts(instance)
    least = least if least.any() else least[:0]
    needs = np.append(least, instance.smallest_cluster - least.sum())
    return Cover(
        balls.indptr.astype(np.int64),
        balls.indices.astype(np.int32, copy=False),
        options.indptr.astype(np.int64),
        options.indices.astype(np.int32, copy=False),
        colors_of(instance)[points],
        needs,
        is_open=np.zeros(len(candidates), bool),
        covered=np.zeros(len(points), np.int64),
        owners=np.full(len(points), -1),
        weights=np.ones(len(points)),
        seen=np.zeros(len(candidates) * len(needs), np.int64),
        path=np.zeros((SEARCHED_SLOTS, 3), np.int64),
        tally=np.zeros(2, np.int64),
    )


def _search(
    cover: Cover, start: Ints, outliers: int, effort: Effort, rng: np.random.Generator
) -> bool:
    """Whether all points but the outliers could be covered."""
    choices = np.diff(cover.option_starts)
    spare = outliers - np.count_nonzero(choices == 0)
    if spare < 0:
        return False
    hardest_first = np.argsort(choices, kind="stable")[outliers - spare :]
    cover_greedily(cover, start, hardest_first, np.empty(choices.max()))
    patience, stream = effort.pick(*IDLE_WORK), random_stream(rng)
    fewest, deadline, passes = len(choices) + 1, 0, 0
    while len(bare := np.flatnonzero((cover.covered == 0) & (choices > 0))) > spare:
        if len(bare) < 0.9 * fewest:
            fewest, passes = len(bare), 0
            deadline = cover.tally[WORK] + patience + 10 * len(cover.balls)
        passes += 1
        cover.tally[WORK] += len(choices) // 2
        if cover.tally[WORK] > deadline or passes > effort.pick(*IDLE_PASSES) or effort.expired():
            return False
        repair(cover, rng.permutation(bare), stream, patience)
    close_idle(cover, rng.permutation(np.flatnonzero(cover.is_open)))
    return True


def _claim_reserved(instance: Instance, labels: Ints, k: int, points: Ints, holders: Ints) -> None:
    """Leave points with their nearest centres, except where a cluster needs its reserve."""
    colors, least = colors_of(instance), least_counts(instance)
    table = count_table(labels, colors, k, len(least))
    while (short := (table.sum(axis=1) < instance.min_size) | (table < least).any(axis=1)).any():
        claimed = short[holders]
        movers, targets = points[claimed], holders[claimed]
        table -= count_table(labels[movers], colors[movers], k, len(least))
        table += count_table(targets, colors[movers], k, len(least))
        labels[movers], points, holders = targets, points[~claimed], holders[~claimed]


def _largest_clusters(instance: Instance, centers: Ints, labels: Ints, tau: float) -> Clustering:
    """Close the smallest clusters beyond the limit. Their points move on or become outliers."""
    if (excess := len(centers) - instance.max_clusters) > 0:
        sizes = np.bincount(labels + 1, minlength=len(centers) + 1)[1:]
        kept = np.argsort(sizes, kind="stable")[excess:]
        orphans = np.flatnonzero(~np.isin(labels, kept))
        nearest, distances = instance.points[orphans].nearest(instance.locations[centers[kept]])
        labels[orphans] = np.where(distances <= tau, kept[nearest], -1)
    return instance.clustering(centers, labels)


def _within_capacities(
    instance: Instance, found: Clustering, tau: float, seed: int
) -> Clustering | None:
    """Split the clusters that are too large, and leave the rest to a flow."""
    if not is_valid(instance, found.centers, found.labels):
        found = split_overfull(instance, found, tau, seed)
    if is_valid(instance, found.centers, found.labels):
        return found
    some = instance.points[np.arange(0, instance.n, -(-instance.n // 1_000))]
    pairs = some.count_within(instance.locations[found.centers], tau).mean() * instance.n
    if pairs > FLOW_PAIRS or len(found.centers) > instance.max_clusters:
        return None
    return assign_within(instance, found.centers, tau)
