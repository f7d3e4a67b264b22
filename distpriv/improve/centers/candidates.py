"""Chooses the locations among which a swap search picks its centres."""

import numpy as np

from distpriv.bounds.validity import Validity, valid_mask
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints, distinct
from distpriv.rules.instance import Instance

# The most neighbours of a centre that are listed, which bounds the time for listing them.
MOST_NEIGHBORS = 4_000
# Ranks shrink at random to as little as this share, so that each search sees other neighbours.
RANK_JITTER = 0.7


def scan_cost(instance: Instance) -> float:
    """Return how many ordinary candidates one costs: over 1 if its ball takes a long scan."""
    return max(instance.points.scan_width * instance.n / TUNING.scanned_per_candidate, 1)


def choose_candidates(
    instance: Instance, centers: Ints, core: Ints, tau: float, limit: int, rng: np.random.Generator
) -> Ints:
    """Return about `limit` valid locations: the centres, and some near them or the core.

    A location is valid if its ball of radius `tau` holds a cluster. Fixed centres are always
    included.
    """
    m = len(instance.locations)
    if m <= limit:
        chosen = np.arange(m)
    else:
        near_centers = _near_centers(instance, centers, tau, limit // 3, rng)
        near_core = _near_core(instance, core, tau, limit - len(near_centers), rng)
        chosen = distinct(centers, near_centers, near_core)
    return distinct(chosen[valid_mask(instance, tau, chosen)], instance.fixed)


def more_candidates(instance: Instance, points: Ints, tau: float, rng: np.random.Generator) -> Ints:
    """Return some valid locations within `tau` of each of these points."""
    reach = instance.points[points].within(instance.locations, tau)
    balls = [
        rng.permutation(ball)[: TUNING.most_tested]
        for ball in np.split(reach.indices, reach.indptr[1:-1])
    ]
    validity, cost = Validity(instance), scan_cost(instance)
    wanted = max(int(3 * TUNING.choices / cost), 3)
    most_failures = TUNING.most_tested / cost if cost > 1 else np.inf  # each scans every point
    chosen, depth = [np.empty(0, np.int64)], wanted
    while balls and validity.failures < most_failures:  # mostly the first few are valid
        validity.mask(tau, np.concatenate([ball[:depth] for ball in balls]).astype(np.int64))
        valid = [ball[:depth][validity.known_valid(tau, ball[:depth])] for ball in balls]
        chosen += [some[:wanted] for some in valid]
        balls = [b for b, v in zip(balls, valid, strict=True) if len(v) < wanted and len(b) > depth]
        depth *= 4
    return distinct(*chosen)


def _near_centers(
    instance: Instance, centers: Ints, tau: float, count: int, rng: np.random.Generator
) -> Ints:
    """Return about `count` neighbours of the centres.

    Their ranks by distance grow geometrically, which allows moves of every size.
    """
    each, m = max(count // max(len(centers), 1), 1), len(instance.locations)
    depth = min(max(m // (4 * max(len(centers), 1)), each + 1), m, MOST_NEIGHBORS)
    near = instance.locations[centers].neighbors(instance.locations, depth)[0]
    spaced = np.geomspace(1, depth, each) * rng.uniform(RANK_JITTER, 1, (len(centers), each))
    ranks = np.minimum(np.maximum(spaced.astype(np.int64), np.arange(1, each + 1)), depth - 1)
    return np.take_along_axis(near, ranks, 1).ravel()


def _near_core(
    instance: Instance, core: Ints, tau: float, count: int, rng: np.random.Generator
) -> Ints:
    """Return about `count` locations within `tau` of core points.

    Each point picks half of its own at random, and half among those that reach most core points.
    Many picks coincide. Their place goes to the locations of points that have few: where points are
    sparse, one location is no stand-in for the next.
    """
    m = len(instance.locations)
    if not len(core):
        return core
    pool = np.arange(m) if m <= TUNING.pool else rng.choice(m, TUNING.pool, replace=False)
    core = rng.permutation(core)[: count // 4]
    reach = instance.points[core].within(instance.locations[pool], tau)
    merit = np.bincount(reach.indices, minlength=len(pool)) + rng.random(len(pool))
    each = max(count // (2 * len(core)), 1)
    picks = []
    for ball in np.split(reach.indices, reach.indptr[1:-1]):
        if len(ball) > 2 * each:
            best = ball[np.argpartition(-merit[ball], each)[:each]]
            ball = np.append(best, ball[rng.integers(len(ball), size=each)])
            merit[ball] = 0
        picks.append(ball)
    picked = distinct(*picks)
    scarcity = (1 / np.diff(reach.indptr).clip(1)) @ reach
    scarcity[picked] = 0
    spare = min(max(count - len(picked), 0), np.count_nonzero(scarcity))
    return pool.take(np.append(picked, np.argsort(-scarcity, kind="stable")[:spare]))
