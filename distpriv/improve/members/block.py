"""Refines one block: some whole groups, and locations that no other block may use."""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.compiled import random_stream
from distpriv.backends.grouping import group_means, group_sums
from distpriv.improve.members.annealing import anneal
from distpriv.improve.members.splitting import split_all
from distpriv.improve.members.state import Groups, Restrictions, center_on_members
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Bools, Floats, Ints, finite_radius
from distpriv.model.effort import Effort
from distpriv.rules.instance import Instance
from distpriv.space import Places, norms
from distpriv.space.embedding import coordinates
from distpriv.space.vectors import VectorPlaces
from distpriv.space.wide import euclidean_places

# A lighter point pulls on its group's mean with this share of a typical weight.
LEAST_PULL = 1e-6
# With features of about 1, a smaller error is rounding.
NO_ERROR = 1e-24


@dataclass(frozen=True, eq=False)
class Block:
    points: Ints
    labels: Ints  # by point and ascending: indices into `centers`
    locations: Ints
    centers: Ints  # indices into `locations`
    seed: int


@dataclass(frozen=True, eq=False)
class Pass:
    """What all blocks of one pass share."""

    cap: float
    effort: Effort
    sweeps: int = 0
    temperature: float = 0.0
    only_overfull: bool = False


def refine_block(instance: Instance, task: tuple[Block, Pass]) -> tuple[Ints, Ints]:
    """The block's new centres, as locations of the instance, and its points' labels."""
    block, plan = task
    if plan.effort.too_late_for(instance.n):
        return block.locations[block.centers], block.labels
    rules = _restrictions(instance, block, plan.cap)
    groups = _groups(instance, block, rules, instance.free_k or plan.only_overfull)
    split_all(groups, rules, plan.only_overfull)
    if plan.sweeps:
        _cool(groups, rules, plan)
        split_all(groups, rules, plan.only_overfull)
    for _ in range(3):  # a centre that one group gives up may be what another is waiting for
        center_on_members(groups, rules)
    used = groups.sizes > 0
    return block.locations[groups.centers[used]], (np.cumsum(used) - 1)[groups.labels]


def _cool(groups: Groups, rules: Restrictions, plan: Pass) -> None:
    temperatures = plan.temperature * np.linspace(1, -0.1, plan.sweeps).clip(0)
    stages = min(-(-plan.sweeps // TUNING.sweeps_per_stage), TUNING.most_stages)
    points = euclidean_places([groups.features.view()])[0]
    for stage in np.array_split(temperatures, stages):
        used = np.flatnonzero(groups.sizes)
        if plan.effort.expired() or len(used) < 2:
            return
        if not rules.uniform:  # a heavy point that leaves light ones behind leaves rounding too
            groups.means[:] = group_means(
                groups.features, groups.pulls, groups.labels, len(groups.sizes)
            )
        errors = _errors(groups)
        restless = np.flatnonzero(errors[groups.labels])
        means, count = (
            points.at(groups.means[used]),
            min(TUNING.near_groups, len(used)),
        )
        near = np.repeat(groups.labels, count).reshape(-1, count)
        near[restless] = used[points[restless].neighbors(means, count)[0]]
        anneal(groups._replace(near=near), rules, errors, stage)


def _errors(groups: Groups) -> Floats:
    """Each group's squared error per member."""
    gaps = groups.features - groups.means[groups.labels]
    totals = np.bincount(
        groups.labels, groups.pulls * np.einsum("ij,ij->i", gaps, gaps), len(groups.sizes)
    )
    return np.where(totals > NO_ERROR, totals / np.maximum(groups.sizes, 1), 0.0)


def _restrictions(instance: Instance, block: Block, cap: float) -> Restrictions:
    points, locations = instance.points[block.points], instance.locations[block.locations]
    limits, weights = (
        instance.limits.at(np.append(block.locations, 0)),
        instance.weights[block.points],
    )
    limits.lower[-1], limits.upper[-1] = instance.smallest, np.inf
    return Restrictions(
        *_reach(points, locations, finite_radius(cap)),
        homes=_homes(instance, block, points, locations),
        is_fixed=np.isin(block.locations, instance.fixed),
        limits=limits,
        unit=float(weights.mean()) or 1.0,
        uniform=bool((weights == weights[0]).all()),
        colors=instance.colors[block.points],
        weights=weights,
    )


def _reach(
    points: Places, locations: Places, cap: float
) -> tuple[int, float, Floats, Floats, Bools]:
    """The first fields of `Restrictions`."""
    if isinstance(points, VectorPlaces) and isinstance(locations, VectorPlaces):
        limit = np.array([cap], np.float64)
        norms.to_raw_limits(points.norm, limit)
        rows = points.rows.copy(), locations.rows.copy()
        return points.norm.kind, float(limit[0]), *rows, np.empty((0, 0), bool)
    table = points.within(locations, cap).toarray()
    return 0, 0.0, np.empty((0, 0)), np.empty((0, 0)), table


def _homes(instance: Instance, block: Block, points: Places, locations: Places) -> Ints:
    if not instance.is_center:
        return points.neighbors(locations, min(TUNING.homes, len(locations)))[0]
    order = np.argsort(block.locations)
    homes = order[np.searchsorted(block.locations[order], block.points).clip(max=len(order) - 1)]
    return np.where(block.locations[homes] == block.points, homes, -1).reshape(-1, 1)


def _groups(instance: Instance, block: Block, rules: Restrictions, more: bool) -> Groups:
    features = coordinates(instance.points[block.points])
    features = np.ascontiguousarray(features - features.mean(axis=0))
    features /= np.abs(features).max() or 1.0
    n, used, total = len(features), len(block.centers), rules.weights.sum()
    most = min(n, total // instance.smallest + 1 if instance.smallest else n, len(block.locations))
    room = max(int(most) * more, used) + 1
    sizes = np.bincount(block.labels, minlength=room)
    heads, links = np.cumsum(sizes) - sizes, np.arange(n)[:, None] + np.array([1, -1], np.int64)
    firsts, lasts = heads[:used], heads[:used] + sizes[:used] - 1
    links[lasts, 0], links[firsts, 1] = firsts, lasts
    pulls = np.ones(n) if rules.uniform else np.maximum(rules.weights / rules.unit, LEAST_PULL)
    masses = group_sums(pulls, block.labels, room)
    return Groups(
        features,
        pulls,
        block.labels.copy(),
        links,
        heads,
        sizes,
        masses,
        instance.loads(block.labels, room, block.points).copy(),
        group_means(features, pulls, block.labels, room),
        centers=np.append(block.centers, np.full(room - used, -1)),
        taken=np.bincount(block.centers, minlength=len(block.locations)) > 0,
        near=np.zeros((n, 0), np.int64),
        unused=np.arange(room)[::-1].copy(),
        journal=np.zeros((n, 3), np.int64),
        tally=np.array([0, room - used]),
        stream=random_stream(np.random.default_rng(block.seed)),
    )
