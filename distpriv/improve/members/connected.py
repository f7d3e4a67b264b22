"""The search for members under `connected`: passes over blocks of neighbouring regions.

`connect` finds a first valid clustering, and the other functions improve one. None returns a
clustering that `Instance.is_valid` has not accepted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distpriv.improve.members.allotting import allotments, is_one_block
from distpriv.improve.members.joining import grown_at_random, joined_up
from distpriv.improve.members.region_block import Allotment, RegionSearch
from distpriv.improve.members.tuning import REGION_TUNING as TUNING
from distpriv.model.arrays import Bools, Floats, Ints, finite_radius
from distpriv.model.effort import Effort
from distpriv.model.pool import Pool
from distpriv.rules.instance import Clustering, Instance

# What to do with a block, given an amount of work.
Goal = Callable[[RegionSearch, float], object]


@dataclass(frozen=True, eq=False)
class ConnectedSearch:
    """The search on one instance, with its own random stream."""

    instance: Instance
    effort: Effort
    rng: np.random.Generator
    pool: Pool

    def connect(self, guide: Clustering | None) -> Clustering | None:
        """Return a valid clustering of any radius, or None if none is found.

        It starts from `guide`, which need not be connected, or else from random regions.
        """
        instance, cap = self.instance, finite_radius(self.instance.points.longest_reachable)
        found = self._start(guide)
        for _ in range(TUNING.mending_passes):
            if self._is_valid(found, cap) or not np.isin(instance.fixed, found.centers).all():
                break
            found = self._after_pass(found, partial(_mend, cap=cap), self._faulty(found, cap))
            if self.effort.expired():
                break
        return found if self._is_valid(found, cap) else None

    def narrow(self, best: Clustering, floor: float) -> Clustering:
        """Return a clustering of no larger a radius. Going below `floor` is of no use."""
        radii = self._radii(best)
        # Work on the many clusters just beyond the floor is lost if the widest stay as they are.
        level = max(floor, best.radius * (1 - TUNING.longest_step))
        if not is_one_block(self.instance, best):
            widest = np.sort(radii)[-min(TUNING.narrowed_at_once, len(radii))]
            floor = level = max(level, min(widest, math.nextafter(best.radius, 0)))
        found = self._after_pass(best, partial(_narrow, floor=floor), radii > level, radii)
        return found if self._is_valid(found, best.radius) else best

    def thin_out(self, best: Clustering) -> Clustering:
        """Return a clustering of no more clusters, within `max_radius`."""
        cap = self.instance.max_radius
        found = self._after_pass(best, partial(_thin_out, cap=cap))
        return found if self._is_valid(found, cap) else best

    def lower_total(self, best: Clustering, cap: float, afresh: bool = False) -> Clustering:
        """Return a clustering within the cap, whose points cost less if the search succeeds.

        With `afresh`, it starts from random regions, if one block holds them all.
        """
        best = best if afresh else self._split_up(best, cap)
        is_whole = is_one_block(self.instance, best)
        passes = 1 if is_whole else TUNING.lowering_passes
        for index in range(passes):
            if self.effort.expired():
                break
            start, temperature = best, TUNING.temperature / TUNING.pass_cooling**index
            if afresh and is_whole:
                start = grown_at_random(self.instance, len(best.centers), self.rng)
                temperature = TUNING.fresh_temperature
            goal = partial(_lower_cost, cap=cap, temperature=temperature, share=1 / passes)
            found = self._after_pass(start, goal)
            best = found if self._is_valid(found, cap) else best
        return best

    def _split_up(self, best: Clustering, cap: float) -> Clustering:
        """Descend for as long as that adds many clusters, whose number decides on the blocks."""
        count = 0
        while count * TUNING.worthwhile_growth < len(best.centers) < self.instance.max_clusters:
            count, found = len(best.centers), self._after_pass(best, partial(_descend, cap=cap))
            best = found if self._is_valid(found, cap) else best
        return best

    def _start(self, guide: Clustering | None) -> Clustering:
        """Return connected clusters with all fixed centres, from the guide if that can be done."""
        instance = self.instance
        if guide is not None:
            start = joined_up(instance, guide)
            if np.isin(instance.fixed, start.centers).all():
                return start
        return grown_at_random(instance, instance.max_clusters, self.rng)

    def _is_valid(self, found: Clustering, cap: float) -> bool:
        return found.radius <= cap and self.instance.is_valid(found.centers, found.labels)

    def _radii(self, found: Clustering) -> Floats:
        """Return the radius of each cluster."""
        radii = np.zeros(len(found.centers) + 1)
        distances = self.instance.distances_to_centers(found.centers, found.labels)
        np.maximum.at(radii, found.labels, distances)
        return radii[:-1]

    def _faulty(self, found: Clustering, cap: float) -> Bools | None:
        """Return which clusters break a limit; None if the fault lies with all of them together."""
        instance, count = self.instance, len(found.centers)
        is_counted_right = instance.min_clusters <= count <= instance.max_clusters
        if not is_counted_right or instance.too_many(found.labels < 0):
            return None
        is_admitted = instance.limits.at(found.centers).admit(instance.loads(found.labels, count))
        return ~is_admitted | (self._radii(found) > cap)

    def _after_pass(
        self,
        start: Clustering,
        goal: Goal,
        wanted: Bools | None = None,
        urgencies: Floats | None = None,
    ) -> Clustering:
        """Return the clustering after the goal is pursued in blocks around the `wanted` clusters.

        By default all are wanted. The most urgent lie in the middle of their blocks.
        """
        instance = self.instance
        seeds = self.rng.permutation(len(start.centers))
        seeds = seeds if wanted is None else seeds[wanted[seeds]]
        seeds = seeds if urgencies is None else seeds[np.argsort(-urgencies[seeds], kind="stable")]
        parts = allotments(instance, start, seeds, self.rng)
        covered = sum(len(part.block.points) for part in parts)
        n_regions = sum(len(part.block.centers) for part in parts)
        per_point = _work_for(covered, n_regions, self.effort) / max(covered, 1)
        tasks = [(part, goal, per_point * len(part.block.points), self.effort) for part in parts]
        centers, labels, count = [start.centers], start.labels.copy(), len(start.centers)
        for part, found in zip(parts, self.pool.map(_pursue, instance, tasks), strict=True):
            labels[part.block.points] = np.where(found.labels < 0, -1, found.labels + count)
            centers.append(found.centers)
            count += len(found.centers)
        return instance.clustering(np.concatenate(centers), labels)


def _work_for(n_points: int, n_regions: int, effort: Effort) -> float:
    """Return the work of one pass over so many points and regions."""
    for_few = min(TUNING.work_per_triple * n_points**3, TUNING.work)
    for_many = max(TUNING.work_per_region * n_regions, TUNING.work_per_point * n_points)
    return max(for_few, for_many) * effort.pick(*TUNING.work_shares)


def _pursue(instance: Instance, task: tuple[Allotment, Goal, float, Effort]) -> Clustering:
    """Return a block's clustering after its search, with centres that are the instance's."""
    allotment, goal, work, effort = task
    block = allotment.block
    if effort.expired() or not instance.usable[block.locations].any():
        labels: Ints = np.where(block.labels < len(block.centers), block.labels, -1)
        return Clustering(block.locations[block.centers], labels, math.inf)
    search = RegionSearch(instance, allotment, effort)
    goal(search, work)
    return replace(search.best, centers=search.locations[search.best.centers])


def _mend(search: RegionSearch, work: float, cap: float) -> None:
    search.seek(cap, search.allotment.most, work * TUNING.mending_share)


def _descend(search: RegionSearch, work: float, cap: float) -> None:
    search.descend(cap, work * TUNING.splitting_share)


def _lower_cost(
    search: RegionSearch, work: float, cap: float, temperature: float, share: float
) -> None:
    search.anneal(cap, work * share, temperature)


def _narrow(search: RegionSearch, work: float, floor: float) -> None:
    """Aim at the floor, and then halfway between the radius and the highest aim that was missed."""
    search.is_valid, missed, aim, work = True, floor, floor, work * TUNING.narrowing_share
    while search.best.radius > floor and search.work < work and not search.effort.expired():
        if not search.seek(aim, search.allotment.most, work / TUNING.attempts):
            missed = aim
        radius = search.best.radius
        missed = missed if missed < radius else floor
        aim = min((missed + radius) / 2, math.nextafter(radius, 0))


def _thin_out(search: RegionSearch, work: float, cap: float) -> None:
    """Do with one region less, again and again."""
    search.is_valid = True
    while search.work < work and not search.effort.expired():
        if (fewer := len(search.best.centers) - 1) < search.allotment.fewest:
            return
        search.seek(cap, fewer, work / TUNING.attempts)
