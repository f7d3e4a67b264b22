"""Builds a clustering by counting, with little regard for its radius."""

import numpy as np

from distpriv.assign.halving import halved
from distpriv.assign.rounding import rounded_labels, rounded_labels_by_weight
from distpriv.backends.grouping import group_means, largest_by_group
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.pieces import Pieces
from distpriv.space.embedding import coordinates
from distpriv.space.ordering import tree_order

# With more axes, boxes are cut by the distances to this many landmarks.
MOST_AXES = 8


def any_clustering(instance: Instance) -> Clustering | None:
    """A valid clustering of finite radius; never None where counting decides and allows one.

    Opens as few centres as serve all the points that can be served, and deals each piece's points
    out in stretches of the spatial order. Takes near-linear time.
    """
    centers, labels = _deal_out(instance, Pieces.of(instance))
    return instance.clustering(centers, labels) if instance.is_valid(centers, labels) else None


def even_clustering(instance: Instance) -> Clustering | None:
    """As many clusters as may be, all of one size and mix, each a box of space; if that is valid.

    It takes a sort for each doubling of the clusters, whatever the rules. Its radius is good where
    the points lie evenly.
    """
    limits = instance.limits
    mixed = limits.has_shares or limits.least.any() or np.isfinite(limits.most).any()
    play = 0.0 if instance.has_unit_loads else 2 * instance.width * instance.weights.max()
    play += 3 * limits.variety * instance.mean_weight  # chance must bring the colours together
    count = min(instance.max_clusters, int(instance.total / (instance.smallest + play or 1)))
    if not count or instance.room.max() * count < instance.total or len(instance.fixed):
        return None
    if mixed and count * instance.width > instance.n:
        return None
    points, order = instance.points, tree_order(instance.points)  # kind to the cache
    totals = _even_totals(instance, instance.total, np.full(count, instance.room.max()))
    loads = _loads(instance, instance.totals, totals) if mixed else totals[:, None]
    if mixed and instance.has_unit_loads and (loads % 1).any():
        loads = instance.loads(_whole_points(instance, loads, np.arange(instance.n)), count + 1)
    features, labels = coordinates(points), np.empty(instance.n, np.int64)
    if features.shape[1] > MOST_AXES:
        features = points.distances(points[order[:: -(-instance.n // MOST_AXES)]])
    features = np.nan_to_num(features, posinf=0.0)
    features /= np.abs(features).max() or 1.0
    labels[order] = halved(
        features[order], instance.colors[order] * mixed, instance.weights[order], loads[:count]
    )
    gaps = features - group_means(features, np.ones(instance.n), labels, count)[labels]
    centers = largest_by_group(-np.einsum("ij,ij->i", gaps, gaps), labels, count)[0]
    if not instance.is_center:
        centers = points[centers].nearest(instance.locations)[0]
    centers, merged = np.unique(centers.clip(0), return_inverse=True)
    found = instance.clustering(centers, merged[labels])
    is_valid = found.radius < np.inf and instance.is_valid(found.centers, found.labels)
    return found if is_valid else None


def _deal_out(instance: Instance, pieces: Pieces) -> tuple[Ints, Ints]:
    """Centres and labels in which every cluster has nearly the colour ratios of its piece."""
    centers = pieces.plan.centers[: instance.max_clusters]
    centers = centers[np.argsort(pieces.of_location[centers], kind="stable")]
    piece_of = pieces.of_location[centers]
    starts = np.searchsorted(piece_of, np.arange(len(pieces.totals) + 1))
    room = np.minimum(instance.room[centers], pieces.servable[piece_of])
    # A lone centre with room for its whole piece needs no dealing.
    lone = (np.diff(starts) == 1) & (np.append(room, 0)[starts[:-1]] >= pieces.totals)
    labels = np.append(np.where(lone, starts[:-1], -1), -1)[pieces.of_point]
    shared = np.flatnonzero(~lone & (np.diff(starts) > 0))
    if len(shared):
        order = instance.points.order()
        order = order[np.argsort(pieces.of_point[order], kind="stable")]
        ends = np.searchsorted(pieces.of_point[order], np.arange(len(starts)))
        for piece in shared:
            members, first = order[ends[piece] : ends[piece + 1]], starts[piece]
            totals = _even_totals(instance, pieces.servable[piece], room[first : starts[piece + 1]])
            dealt = _whole_points(instance, _loads(instance, pieces.loads[piece], totals), members)
            labels[members] = np.where(dealt < len(totals), first + dealt, -1)
    return centers, labels


def _even_totals(instance: Instance, total: float, room: Floats) -> Floats:
    """Totals as equal as `room`, which falls, allows, adding up to `total` or to all the room."""
    totals, step = np.empty(len(room)), instance.limits.step
    for index in reversed(range(len(room))):
        share = total / (index + 1)
        totals[index] = min(
            room[index], share // step * step if instance.has_whole_loads else share
        )
        total -= totals[index]
    return totals


def _loads(instance: Instance, available: Floats, totals: Floats) -> Floats:
    """By cluster and colour: the minimums, and the rest in proportion. Outliers go last."""
    limits = instance.limits
    if limits.step > 1:
        table = np.rint(np.outer(totals, limits.low))
    else:
        spare = available - len(totals) * limits.least
        table = limits.least + np.outer(totals - limits.least.sum(), spare) / (spare.sum() or 1)
    return np.vstack([table, np.maximum(available - table.sum(axis=0), 0)])


def _whole_points(instance: Instance, table: Floats, members: Ints) -> Ints:
    present, groups = np.unique(instance.colors[members], return_inverse=True)
    senders, rows = np.divmod(np.arange(len(table) * len(present)), len(table))
    amounts = table[:, present].T.ravel()
    if instance.has_unit_loads:
        labels = rounded_labels(groups, present, senders, rows, amounts)
        if labels is not None:
            return labels
    return rounded_labels_by_weight(groups, instance.weights[members], senders, rows, amounts)
