"""Refines one block: some whole groups, and locations that no other block may use."""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.compiled import random_stream
from distpriv.feasibility.rules import (
    HAIR,
    ROUNDING_SLACK,
    count_table,
    least_counts,
    share_range,
    size_step,
)
from distpriv.improve.groups.annealing import anneal
from distpriv.improve.groups.embedding import coordinates
from distpriv.improve.groups.splitting import split_all
from distpriv.improve.groups.state import Groups, Rules, center_on_members
from distpriv.instance import Effort, Instance
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.space import Places, norms
from distpriv.space.vectors import VectorPlaces

# Groups that a point may move to, and supplier locations that it may propose as centres.
NEAR_GROUPS, HOMES = 8, 4
# The lists of near groups are renewed after so many sweeps, and at most so many times.
SWEEPS_PER_STAGE, MOST_STAGES = 12, 40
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
    rules = _rules(instance, block, plan.cap)
    groups = _groups(instance.points[block.points], block, rules)
    split_all(groups, rules, plan.only_overfull)
    if plan.sweeps:
        _cool(groups, rules, plan)
        split_all(groups, rules, plan.only_overfull)
    for _ in range(3):  # a centre that one group gives up may be what another is waiting for
        center_on_members(groups, rules)
    used = groups.sizes > 0
    return block.locations[groups.centers[used]], (np.cumsum(used) - 1)[groups.labels]


def _cool(groups: Groups, rules: Rules, plan: Pass) -> None:
    temperatures = plan.temperature * np.linspace(1, -0.1, plan.sweeps).clip(0)
    stages = min(-(-plan.sweeps // SWEEPS_PER_STAGE), MOST_STAGES)
    euclidean = norms.Norm(norms.SQUARES)
    points = VectorPlaces(groups.features.view(), euclidean)
    for stage in np.array_split(temperatures, stages):
        used = np.flatnonzero(groups.sizes)
        if plan.effort.expired() or len(used) < 2:
            return
        errors = _errors(groups)
        restless = np.flatnonzero(errors[groups.labels])
        means, count = VectorPlaces(groups.means[used], euclidean), min(NEAR_GROUPS, len(used))
        near = np.repeat(groups.labels, count).reshape(-1, count)
        near[restless] = used[points[restless].neighbors(means, count)[0]]
        anneal(groups._replace(near=near), rules, errors, stage)


def _errors(groups: Groups) -> Floats:
    """Each group's squared error per member."""
    gaps = groups.features - groups.means[groups.labels]
    totals = np.bincount(groups.labels, np.einsum("ij,ij->i", gaps, gaps), len(groups.sizes))
    return np.where(totals > NO_ERROR, totals / np.maximum(groups.sizes, 1), 0.0)


def _rules(instance: Instance, block: Block, cap: float) -> Rules:
    points, locations = instance.points[block.points], instance.locations[block.locations]
    n, least, capacity = len(points), least_counts(instance), instance.capacity
    shares = share_range(instance) if instance.has_fairness else (0 * least, 0 * least + 1)
    return Rules(
        *_reach(points, locations, cap),
        homes=_homes(instance, block, points, locations),
        capacity=np.full(len(locations), n) if capacity is None else capacity[block.locations],
        smallest=int(instance.smallest_cluster),
        step=size_step(instance),
        colors=np.zeros(n, np.int64) if instance.colors is None else instance.colors[block.points],
        least=least.copy(),
        shares=np.array(shares, np.float64),
        # An exactly fair count is a multiple of 1 / step from its share, or on it.
        slack=0.5 / size_step(instance) if instance.fair else ROUNDING_SLACK - 2 * HAIR,
    )


def _reach(
    points: Places, locations: Places, cap: float
) -> tuple[int, float, Floats, Floats, Bools]:
    """The first fields of `Rules`."""
    if isinstance(points, VectorPlaces) and isinstance(locations, VectorPlaces):
        limit = np.array([cap], np.float64)
        norms.to_raw_limits(points.norm, limit)
        rows = points.rows.copy(), locations.rows.copy()
        return points.norm.kind, float(limit[0]), *rows, np.empty((0, 0), bool)
    table = np.empty((len(points), len(locations)), bool)
    for part, distances in points.blocks(locations):
        table[part] = distances <= cap
    return 0, 0.0, np.empty((0, 0)), np.empty((0, 0)), table


def _homes(instance: Instance, block: Block, points: Places, locations: Places) -> Ints:
    if not instance.is_center:
        return points.neighbors(locations, min(HOMES, len(locations)))[0]
    order = np.argsort(block.locations)
    homes = order[np.searchsorted(block.locations[order], block.points).clip(max=len(order) - 1)]
    return np.where(block.locations[homes] == block.points, homes, -1).reshape(-1, 1)


def _groups(points: Places, block: Block, rules: Rules) -> Groups:
    features = coordinates(points)
    features = np.ascontiguousarray(features - features.mean(axis=0))
    features /= np.abs(features).max() or 1.0
    n, used = len(points), len(block.centers)
    room = min(n // rules.smallest, len(block.locations)) + 1
    sizes = np.bincount(block.labels, minlength=room)
    heads, links = np.cumsum(sizes) - sizes, np.arange(n)[:, None] + np.array([1, -1], np.int64)
    firsts, lasts = heads[:used], heads[:used] + sizes[:used] - 1
    links[lasts, 0], links[firsts, 1] = firsts, lasts
    means = np.zeros((room, features.shape[1]))
    means[:used] = np.add.reduceat(features, firsts) / sizes[:used, None]
    return Groups(
        features,
        block.labels.copy(),
        links,
        heads,
        sizes,
        count_table(block.labels, rules.colors, room, len(rules.least)),
        means,
        centers=np.append(block.centers, np.full(room - used, -1)),
        taken=np.bincount(block.centers, minlength=len(block.locations)) > 0,
        near=np.zeros((n, 0), np.int64),
        unused=np.arange(room)[::-1].copy(),
        journal=np.zeros((n, 3), np.int64),
        tally=np.array([0, room - used]),
        stream=random_stream(np.random.default_rng(block.seed)),
    )
