"""Lowers the total cost of a valid clustering within a radius, by the search that suits it."""

from dataclasses import replace

import numpy as np

from distpriv.improve.members.refining import refine_groups
from distpriv.improve.regions import BLOCK_CLUSTERS, Region, blocks_of_all_clusters, splice
from distpriv.improve.totals.search import lower_total
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.effort import Budget, Effort
from distpriv.model.pool import Pool
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance

# With a limit on the clusters, the search for members gets this share of its usual work, as
# Lloyd's steps have done most of it.
MEMBERS_SHARE = 0.1
# No centre moves from one block to another, so a block has room for this many points at least.
BLOCK_POINTS = 50_000

# Blocks are cut anew for each pass, so that the seams of one lie inside the blocks of the next.
PASSES = 2


def polish(
    instance: Instance, best: Clustering, cap: float, budget: Budget, seed: int, pool: Pool
) -> Clustering:
    """Return a valid clustering within the radius `cap`, of no higher total cost than `best`.

    Where more clusters are free and always better, `members/` splits them into the finest groups.
    Else `totals/` moves the centres, and small clusters then exchange members.
    """
    costs, effort, rng = Costs(instance), budget.effort, np.random.default_rng(seed)
    if instance.free_k and instance.opening_costs is None:
        best = refine_groups(instance, best, cap, effort, seed, pool)
        # Groups are tight about their means, and only a member is sure to be near that.
        if costs.to_means or (instance.is_center and instance.objective.minimises_radius):
            return best
    small = TUNING.small_clusters[instance.objective.minimises_radius]
    best = _lower_total_by_blocks(instance, best, cap, budget, rng, pool)
    if costs.to_means and effort.level != "low" and instance.n <= small * len(best.centers):
        refined = refine_groups(instance, best, cap, effort, seed, pool, MEMBERS_SHARE)
        best = min(best, refined, key=lambda found: costs.total(found.centers, found.labels))
    return best


def _lower_total_by_blocks(
    instance: Instance,
    best: Clustering,
    cap: float,
    budget: Budget,
    rng: np.random.Generator,
    pool: Pool,
) -> Clustering:
    """Run `lower_total` as a task for each block of clusters, and splice in the results.

    The blocks share the budget in proportion to their points.
    """
    size = max(BLOCK_CLUSTERS, BLOCK_POINTS * len(best.centers) // instance.n)
    if len(best.centers) <= size:
        return lower_total(instance, best, cap, budget, rng)
    for _ in range(PASSES):
        if budget.effort.expired():
            break
        blocks = blocks_of_all_clusters(instance, best, size, rng)
        per_point = budget.left / PASSES / instance.n
        tasks = [
            (block, cap, Budget(per_point * len(block.start.labels), budget.effort), stream)
            for block, stream in zip(blocks, rng.spawn(len(blocks)), strict=True)
        ]
        results = pool.map(_lower_total_of_block, instance, tasks)
        best = splice(instance, best, zip(blocks, results, strict=True))
    return best


def _lower_total_of_block(
    instance: Instance, task: tuple[Region, float, Budget, np.random.Generator]
) -> Clustering:
    """Run one task of `_lower_total_by_blocks`."""
    block, cap, budget, rng = task
    return lower_total(block.instance_in(instance), block.start, cap, budget, rng)


def polish_within_radius(
    instance: Instance, best: Clustering, effort: Effort, seed: int, pool: Pool
) -> Clustering:
    """Return a clustering of lower total cost, with no larger radius and no further outliers.

    This serves the typical point better once the search for the radius or the count is over.
    """
    served = np.flatnonzero(best.labels >= 0)
    work = (
        effort.pick(*TUNING.second_work) + effort.pick(*TUNING.second_work_per_point) * instance.n
    )
    budget = Budget(min(work, effort.pick(*TUNING.most_second_work)), effort)
    if not len(served):
        return best
    if len(served) == instance.n:
        return polish(replace(instance, outliers=0.0), best, best.radius, budget, seed, pool)
    if instance.free_k and instance.is_center:
        return polish(instance, best, best.radius, budget, seed, pool)
    part, start = instance.restrict(served, outliers=0.0), replace(best, labels=best.labels[served])
    found, labels = polish(part, start, best.radius, budget, seed, pool), best.labels.copy()
    labels[served] = found.labels
    if instance.is_monotone:  # the new centres may reach some who were left out
        left_out = np.flatnonzero(labels < 0)
        nearest, distances = instance.points[left_out].nearest(instance.locations[found.centers])
        labels[left_out] = np.where(distances <= found.radius, nearest, -1)
    return Clustering(found.centers, labels, found.radius)
