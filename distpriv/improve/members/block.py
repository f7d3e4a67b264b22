"""Refines one block: some whole groups, and locations that no other block may use."""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.compiled import random_stream
from distpriv.backends.grouping import group_means, group_sums
from distpriv.backends.records import new_record, new_records
from distpriv.improve.members.annealing import anneal
from distpriv.improve.members.groups import (
    ANYWHERE,
    Counts,
    Groups,
    Move,
    Restrictions,
    center_on_members,
)
from distpriv.improve.members.splitting import split_all
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Bools, Floats, Ints, finite_radius
from distpriv.model.effort import Effort
from distpriv.rules.instance import Instance
from distpriv.space import Places, norms
from distpriv.space.embedding import coordinates
from distpriv.space.vectors import VectorPlaces
from distpriv.space.wide import euclidean_places

# A lighter point counts with this share of a typical weight, so that every group has a mean.
LEAST_MASS = 1e-6
# With features of about 1, a smaller error is rounding.
NO_ERROR = 1e-24


@dataclass(frozen=True, eq=False)
class Block:
    """Some whole groups of a clustering, and the locations that they may use."""

    points: Ints
    labels: Ints  # by point: indices into `centers`
    locations: Ints
    centers: Ints  # indices into `locations`
    seed: int


@dataclass(frozen=True, eq=False)
class Pass:
    """What to do with each block in one pass over all of them."""

    cap: float  # on the radius
    effort: Effort
    sweeps: int = 0  # visits to each point; with none, groups are only split
    temperature: float = 0.0  # of the first sweep
    only_overfull: bool = False  # whether to split only the groups that exceed their capacities


def refine_block(instance: Instance, task: tuple[Block, Pass]) -> tuple[Ints, Ints]:
    """The block's new centres, as locations of the instance, and its points' labels."""
    block, plan = task
    if plan.effort.too_late_for(instance.n):
        return block.locations[block.centers], block.labels
    rules = restrictions_of(instance, block, plan.cap)
    groups = groups_of(instance, block, rules, may_add=instance.free_k or plan.only_overfull)
    split_all(groups, rules, plan.only_overfull)
    if plan.sweeps:
        _anneal_in_stages(groups, rules, plan)
        split_all(groups, rules, plan.only_overfull)
    for _ in range(TUNING.centering_rounds):
        center_on_members(groups, rules)
    used = groups.sizes > 0
    return block.locations[groups.centers[used]], (np.cumsum(used) - 1)[groups.labels]


def restrictions_of(instance: Instance, block: Block, cap: float) -> Restrictions:
    """The instance's rules and the cap, for the block's points and locations."""
    points, locations = instance.points[block.points], instance.locations[block.locations]
    if instance.strata is not None:  # a block of one stratum needs no table of distances
        part = instance.restrict(block.points, block.locations)
        points, locations = part.points, part.locations
    weights = instance.weights[block.points]
    limits = instance.limits.at(np.append(block.locations, 0))
    limits.lower[ANYWHERE], limits.upper[ANYWHERE] = instance.smallest, np.inf
    return Restrictions(
        *_reach_fields(points, locations, finite_radius(cap)),
        near_locations=_near_locations(instance, block, points, locations),
        is_fixed=np.isin(block.locations, instance.fixed),
        limits=limits,
        typical_weight=float(weights.mean()) or 1.0,
        has_equal_weights=bool((weights == weights[0]).all()),
        colors=instance.colors[block.points],
        weights=weights,
    )


def groups_of(instance: Instance, block: Block, rules: Restrictions, may_add: bool) -> Groups:
    """The block's groups as the kernels read them, with room for more if they `may_add` some."""
    n, n_used = len(block.points), len(block.centers)
    n_groups = n_used + 1  # one always stays unused
    if may_add:
        by_weight = rules.weights.sum() // instance.smallest + 1 if instance.smallest else n
        n_groups = max(int(min(n, by_weight, len(block.locations))), n_used) + 1
    features = scaled_features(instance.points[block.points])
    return new_groups(instance, block, rules, features, n_groups)


def scaled_features(points: Places) -> Floats:
    """Coordinates of the points about their mean, of which the largest is 1."""
    features = coordinates(points)
    features = np.ascontiguousarray(features - features.mean(axis=0))
    features /= np.abs(features).max() or 1.0
    return features


def new_groups(
    instance: Instance, block: Block, rules: Restrictions, features: Floats, n_groups: int
) -> Groups:
    """The block's groups among `n_groups`, of which those after the last centre's are unused."""
    n, n_used = len(features), len(block.centers)
    # In the order of the labels, a ring is a stretch of the points with its ends joined.
    order = np.argsort(block.labels, kind="stable")
    sizes = np.bincount(block.labels, minlength=n_groups)
    starts = np.cumsum(sizes) - sizes
    first_member = np.append(order, n)[starts]
    firsts, lasts = first_member[sizes > 0], order[(starts + sizes - 1)[sizes > 0]]
    next_member, previous_member = np.empty(n, np.int64), np.empty(n, np.int64)
    next_member[order], previous_member[order] = np.roll(order, -1), np.roll(order, 1)
    next_member[lasts], previous_member[firsts] = firsts, lasts

    point_masses = np.ones(n)
    if not rules.has_equal_weights:
        point_masses = np.maximum(rules.weights / rules.typical_weight, LEAST_MASS)
    counts = new_record(Counts)
    counts.n_unused = n_groups - n_used
    return Groups(
        features=features,
        point_masses=point_masses,
        labels=block.labels.copy(),
        next_member=next_member,
        previous_member=previous_member,
        near_groups=np.zeros((n, 0), np.int64),
        first_member=first_member,
        sizes=sizes,
        masses=group_sums(point_masses, block.labels, n_groups),
        loads=instance.loads(block.labels, n_groups, block.points).copy(),
        means=group_means(features, point_masses, block.labels, n_groups),
        centers=np.append(block.centers, np.full(n_groups - n_used, -1)),
        is_open=np.bincount(block.centers, minlength=len(block.locations)) > 0,
        unused=np.arange(n_groups)[::-1].copy(),
        journal=new_records(Move, n),
        counts=counts,
        stream=random_stream(np.random.default_rng(block.seed)),
    )


def _anneal_in_stages(groups: Groups, rules: Restrictions, plan: Pass) -> None:
    """Run the plan's sweeps at falling temperatures, listing near groups anew for each stage."""
    temperatures = plan.temperature * np.linspace(1, -TUNING.cold_tail, plan.sweeps).clip(0)
    n_stages = min(-(-plan.sweeps // TUNING.sweeps_per_stage), TUNING.most_stages)
    points = euclidean_places([groups.features.view()])[0]
    for stage in np.array_split(temperatures, n_stages):
        used = np.flatnonzero(groups.sizes)
        if plan.effort.expired() or len(used) < 2:
            return
        if not rules.has_equal_weights:  # a heavy point that leaves light ones leaves rounding too
            groups.means[:] = group_means(
                groups.features, groups.point_masses, groups.labels, len(groups.sizes)
            )
        errors = _errors_per_member(groups)
        improvable = np.flatnonzero(errors[groups.labels])
        means, count = points.at(groups.means[used]), min(TUNING.near_groups, len(used))
        near = np.repeat(groups.labels, count).reshape(-1, count)
        near[improvable] = used[points[improvable].neighbors(means, count)[0]]
        anneal(groups._replace(near_groups=near), rules, errors, stage)


def _errors_per_member(groups: Groups) -> Floats:
    """Each group's squared error divided by its size, and exactly 0 where it is only rounding."""
    gaps = groups.features - groups.means[groups.labels]
    by_point = groups.point_masses * np.einsum("ij,ij->i", gaps, gaps)
    totals = np.bincount(groups.labels, by_point, len(groups.sizes))
    return np.where(totals > NO_ERROR, totals / np.maximum(groups.sizes, 1), 0.0)


def _reach_fields(
    points: Places, locations: Places, cap: float
) -> tuple[int, float, Floats, Floats, Bools]:
    """The first five fields of `Restrictions`: coordinates if there are any, else a table."""
    if isinstance(points, VectorPlaces) and isinstance(locations, VectorPlaces):
        limit = np.array([cap], np.float64)
        norms.to_raw_limits(points.norm, limit)
        rows = points.rows.copy(), locations.rows.copy()
        return points.norm.kind, float(limit[0]), *rows, np.empty((0, 0), bool)
    table = points.within(locations, cap).toarray()
    return 0, 0.0, np.empty((0, 0)), np.empty((0, 0)), table


def _near_locations(instance: Instance, block: Block, points: Places, locations: Places) -> Ints:
    """Each point's nearest locations in the block. In k-center, its own, or -1 if that is not."""
    if not instance.is_center:
        return points.neighbors(locations, min(TUNING.near_locations, len(locations)))[0]
    order = np.argsort(block.locations)
    own = order[np.searchsorted(block.locations[order], block.points).clip(max=len(order) - 1)]
    return np.where(block.locations[own] == block.points, own, -1).reshape(-1, 1)
