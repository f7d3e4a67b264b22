"""Builds a valid clustering by counting, with little regard for its radius."""

import numpy as np

from distpriv.feasibility.counting import Pieces, best_plan
from distpriv.feasibility.rules import colors_of, largest_sizes, least_counts, size_step
from distpriv.flow.rounding import rounded_labels
from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Floats, Ints


def any_clustering(instance: Instance) -> Clustering:
    """A valid clustering of finite radius, for an instance that `check_feasible` accepts.

    Opens as few centres as serve all the points that can be served, and deals each piece's points
    out in stretches of the spatial order. Takes near-linear time.
    """
    return instance.clustering(*deal_out(instance, Pieces.of(instance)))


def deal_out(instance: Instance, pieces: Pieces) -> tuple[Ints, Ints]:
    """Centres and labels in which every cluster has nearly the colour ratios of its piece."""
    centers = best_plan(instance, pieces).centers[: instance.max_clusters]
    centers = centers[np.argsort(pieces.of_location[centers], kind="stable")]
    piece_of, room = pieces.of_location[centers], largest_sizes(instance)[centers]
    starts = np.searchsorted(piece_of, np.arange(len(pieces.counts) + 1))
    # A lone centre with room for its whole piece needs no dealing.
    lone = (np.diff(starts) == 1) & (np.append(room, 0)[starts[:-1]] >= pieces.sizes)
    labels = np.append(np.where(lone, starts[:-1], -1), -1)[pieces.of_point]
    shared = np.flatnonzero(~lone & (np.diff(starts) > 0))
    if len(shared):
        order, colors = instance.points.order(), colors_of(instance)
        order = order[np.argsort(pieces.of_point[order], kind="stable")]
        ends = np.searchsorted(pieces.of_point[order], np.arange(len(starts)))
        for piece in shared:
            members, first = order[ends[piece] : ends[piece + 1]], starts[piece]
            table = _shares(instance, pieces.counts[piece], room[first : starts[piece + 1]])
            dealt = _whole_points(table, colors[members])
            labels[members] = np.where(dealt < len(table) - 1, first + dealt, -1)
    return centers, labels


def _shares(instance: Instance, counts: Ints, room: Ints) -> Floats:
    """Points by cluster and colour: the minimums, and the rest in proportion. Outliers go last."""
    step, least = size_step(instance), least_counts(instance)
    sizes = step * _even_sizes(int(counts.sum()) // step, room // step)
    spare = counts - len(room) * least
    wanted = np.append(sizes - least.sum(), counts.sum() - sizes.sum())
    table: Floats = np.outer(wanted, spare) / max(spare.sum(), 1)
    table[:-1] += least
    return table


def _even_sizes(total: int, room: Ints) -> Ints:
    """Sizes as equal as `room`, which falls, allows, adding up to `total` or to all the room."""
    sizes = np.empty(len(room), np.int64)
    for index in reversed(range(len(room))):
        sizes[index] = min(room[index], total // (index + 1))
        total -= int(sizes[index])
    return sizes


def _whole_points(table: Floats, colors: Ints) -> Ints:
    present = np.flatnonzero(table.any(axis=0))
    rows, groups = np.divmod(np.arange(len(table) * len(present)), len(present))
    members = np.searchsorted(present, colors)
    labels = rounded_labels(members, present, groups, rows, table[:, present].ravel())
    assert labels is not None  # each column adds up to its colour's count
    return labels
