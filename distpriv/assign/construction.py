"""First clusterings and centres, built by counting and sorting, with no search for a radius."""

import numpy as np

from distpriv.assign.rounding import rounded_labels, rounded_labels_by_weight
from distpriv.backends.grouping import group_means, largest_by_group
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.pieces import Pieces
from distpriv.space import Places
from distpriv.space.embedding import coordinates
from distpriv.space.ordering import tree_order

# With more axes, boxes are cut by the distances to this many landmarks: each takes a sort.
MOST_AXES = 8
# A box's widest axis is told from about so many of its points. One that is nearly as wide will do.
SAMPLED = 200
# A cluster's planned total exceeds the minimum by so many of the heaviest points for each colour,
# as either end of a colour's stretch may lose one; and by so many points for each colour that
# variety asks for, as chance must bring these together.
MARGIN_PER_COLOR, MARGIN_FOR_VARIETY = 2, 3


def any_clustering(instance: Instance) -> Clustering | None:
    """A valid clustering of finite radius; never None where counting decides and allows one.

    Opens as few centres as serve all the points that can be served, and shares out each piece's
    points in stretches of the spatial order. Takes near-linear time.
    """
    centers, labels = _share_out(instance, Pieces.of(instance))
    return instance.clustering(centers, labels) if instance.is_valid(centers, labels) else None


def even_clustering(instance: Instance) -> Clustering | None:
    """As many clusters as may be, all of one size and mix, each a box of space; if that is valid.

    It takes a sort for each doubling of the clusters, whatever the rules. Its radius is good where
    the points lie evenly.
    """
    limits = instance.limits
    by_color = limits.has_shares or limits.least.any() or np.isfinite(limits.most).any()
    margin = MARGIN_FOR_VARIETY * limits.variety * instance.mean_weight
    if not instance.has_unit_loads:
        margin += MARGIN_PER_COLOR * instance.width * instance.weights.max()
    count = min(instance.max_clusters, int(instance.total / (instance.smallest + margin or 1)))
    if not count or instance.room.max() * count < instance.total or len(instance.fixed):
        return None
    if by_color and count * instance.width > instance.n:
        return None
    points, order = instance.points, tree_order(instance.points)  # kind to the cache
    totals = _even_totals(instance, instance.total, np.full(count, instance.room.max()))
    loads = _planned_loads(instance, instance.totals, totals) if by_color else totals[:, None]
    if by_color and instance.has_unit_loads and (loads % 1).any():
        loads = instance.loads(_whole_points(instance, loads, np.arange(instance.n)), count + 1)
    colors = instance.colors if by_color else np.zeros(instance.n, np.int64)
    features, labels = _box_features(points, order), np.empty(instance.n, np.int64)
    labels[order] = halved(features[order], colors[order], instance.weights[order], loads[:count])
    gaps = features - group_means(features, np.ones(instance.n), labels, count)[labels]
    centers = largest_by_group(-np.einsum("ij,ij->i", gaps, gaps), labels, count)[0]
    if not instance.is_center:
        centers = points[centers].nearest(instance.locations)[0]
    centers, merged = np.unique(centers.clip(0), return_inverse=True)
    found = instance.clustering(centers, merged[labels])
    is_valid = found.radius < np.inf and instance.is_valid(found.centers, found.labels)
    return found if is_valid else None


def roomy_locations(picks: Places, locations: Places, room: Floats, load: float) -> Ints:
    """For each of the points `picks`, a near location of its own with room for an even share.

    The shares are of the whole `load`. A location whose `room` is negative is closed.
    """
    enough = min(load / len(picks), np.sort(room)[-min(len(picks), len(room))])
    roomy, chosen = np.flatnonzero(room >= max(enough, 0)), np.empty(0, np.int64)
    waiting = np.arange(len(picks))
    while len(waiting) and len(roomy):
        places = locations if len(roomy) == len(locations) else locations[roomy]
        taken, takers = np.unique(picks[waiting].nearest(places)[0], return_index=True)
        chosen = np.append(chosen, roomy[taken])
        waiting, roomy = np.delete(waiting, takers), np.delete(roomy, taken)
        if 4 * len(taken) < len(waiting):  # the picks crowd together: any locations will do
            return np.append(chosen, roomy[: len(waiting)])
    return chosen


def halved(features: Floats, colors: Ints, weights: Floats, loads: Floats) -> Ints:
    """Labels that give cluster i the load `loads[i, c]` of colour c; exactly, for whole unit loads.

    Space is halved again and again. A box is cut across its widest axis, each colour at the place
    that leaves the first half of the box's clusters their due. That takes one sort for each level.
    """
    n, (k, width) = len(features), loads.shape
    columns = np.ascontiguousarray(features.T)
    by_rank = np.argsort(columns, axis=1, kind="stable")
    ranks = np.empty_like(by_rank)
    np.put_along_axis(ranks, by_rank, np.arange(n), axis=1)
    due = np.vstack([np.zeros(width), np.cumsum(loads, axis=0)])
    points, n_boxes = np.arange(n), 1
    boxes: Ints = np.zeros(n, np.int64)  # of the `points`, in their present order
    running, is_even = np.append(0, np.cumsum(weights)), weights.min() == weights.max()
    while n_boxes < k:
        some = slice(None, None, 1 + n // (SAMPLED * n_boxes))
        axis_starts = n * _widest_axes(columns[:, points[some]], boxes[some], n_boxes)
        # Sort by box, colour and rank along the box's axis. The rank in a key gives its point back.
        runs = boxes * width + colors[points] if width > 1 else boxes
        keys = np.sort(runs * n + ranks.take(axis_starts[boxes] + points))
        first_keys = np.arange(n_boxes * width + 1) * n
        ends = np.searchsorted(keys, first_keys)
        shifts = (axis_starts.repeat(width) - first_keys[:-1]).repeat(np.diff(ends))
        points = by_rank.take(keys + shifts)
        if not is_even:
            running = np.append(0, np.cumsum(weights[points]))
        wanted = running[ends[:-1]] + _first_half_shares(due, n_boxes) * np.diff(running[ends])
        cuts = np.searchsorted(running, wanted - weights.min() / 2).clip(ends[:-1], ends[1:])
        halves = 2 * np.arange(n_boxes).repeat(width)[:, None] + [0, 1]
        sizes = np.diff(np.column_stack([ends[:-1], cuts, ends[1:]]))
        boxes = np.asarray(halves.repeat(sizes.ravel()), np.int64)
        n_boxes *= 2
    labels = np.empty(n, np.int64)
    labels[points] = boxes * k // n_boxes
    return labels


def _first_half_shares(due: Floats, n_boxes: int) -> Floats:
    """For each box and colour, the share of its load that the first half of its clusters get.

    `due` has the running sums of the clusters' loads, from 0.
    """
    k, first_halves = len(due) - 1, 2 * np.arange(n_boxes)
    low, middle, high = (due[(first_halves + i) * k // (2 * n_boxes)] for i in range(3))
    return np.asarray((middle - low) / np.where(high > low, high - low, 1)).ravel()


def _widest_axes(columns: Floats, boxes: Ints, n_boxes: int) -> Ints:
    """For each box, the axis along which its points vary most."""
    sizes = np.bincount(boxes, minlength=n_boxes).clip(1)
    sums = [(np.bincount(boxes, x, n_boxes), np.bincount(boxes, x * x, n_boxes)) for x in columns]
    return np.asarray(np.argmax([squares - total**2 / sizes for total, squares in sums], axis=0))


def _box_features(points: Places, order: Ints) -> Floats:
    """A few finite coordinates of at most 1 to cut boxes by. Landmarks are spread along `order`."""
    features = coordinates(points)
    if features.shape[1] > MOST_AXES:
        features = points.distances(points[order[:: -(-len(points) // MOST_AXES)]])
    features = np.nan_to_num(features, posinf=0.0)
    features /= np.abs(features).max() or 1.0
    return features


def _share_out(instance: Instance, pieces: Pieces) -> tuple[Ints, Ints]:
    """Centres and labels in which every cluster has nearly the colour ratios of its piece."""
    centers = pieces.plan.centers[: instance.max_clusters]
    centers = centers[np.argsort(pieces.of_location[centers], kind="stable")]
    piece_of = pieces.of_location[centers]
    starts = np.searchsorted(piece_of, np.arange(len(pieces.totals) + 1))
    room = np.minimum(instance.room[centers], pieces.servable[piece_of])
    # A lone centre with room for its whole piece takes all of it.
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
            chosen = _whole_points(
                instance, _planned_loads(instance, pieces.loads[piece], totals), members
            )
            labels[members] = np.where(chosen < len(totals), first + chosen, -1)
    return centers, labels


def _even_totals(instance: Instance, total: float, room: Floats) -> Floats:
    """Totals as equal as the descending `room` allows, which add up to `total` or to all room."""
    totals, step = np.empty(len(room)), instance.limits.step
    for index in reversed(range(len(room))):
        share = total / (index + 1)
        totals[index] = min(
            room[index], share // step * step if instance.has_whole_loads else share
        )
        total -= totals[index]
    return totals


def _planned_loads(instance: Instance, available: Floats, totals: Floats) -> Floats:
    """Loads by cluster and colour for these totals: the minimums, and the rest in proportion.

    A last row has what is left of the `available` loads, for the outliers.
    """
    limits = instance.limits
    if limits.step > 1:
        table = np.rint(np.outer(totals, limits.low))
    else:
        spare = available - len(totals) * limits.least
        table = limits.least + np.outer(totals - limits.least.sum(), spare) / (spare.sum() or 1)
    return np.vstack([table, np.maximum(available - table.sum(axis=0), 0)])


def _whole_points(instance: Instance, table: Floats, members: Ints) -> Ints:
    """For each of these points a row of the `table` of loads, so that each about gets its own."""
    present, groups = np.unique(instance.colors[members], return_inverse=True)
    senders, rows = np.divmod(np.arange(len(table) * len(present)), len(table))
    amounts = table[:, present].T.ravel()
    if instance.has_unit_loads:
        labels = rounded_labels(groups, present, senders, rows, amounts)
        if labels is not None:
            return labels
    return rounded_labels_by_weight(groups, instance.weights[members], senders, rows, amounts)
