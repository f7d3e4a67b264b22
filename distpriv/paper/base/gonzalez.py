"""Gonzalez's farthest-first traversal, a 2-approximation for k-center."""

import numpy as np

from distpriv.backends.compiled import kernel
from distpriv.instance import Clustering
from distpriv.model.arrays import Floats, Ints
from distpriv.paper.base.task import Task
from distpriv.space import Places
from distpriv.space.norms import RUN, Norm, length, raw_run, to_lengths
from distpriv.space.tree import MAX_DEPTH, Tree, box_range
from distpriv.space.vectors import SCANS_PER_TREE, VectorPlaces

# Up to this many centres, the traversal goes on to the radius τ, which makes better clusters. Many
# more would leave next to no spare points, and filling them all takes a very long flow.
SPARE_CENTERS = 200


def gonzalez(task: Task) -> Clustering | None:
    """Radius at most 2τ for points that are locations.

    If a point is left farther than 2τ, it and the k picks are pairwise more than 2τ apart, and no
    k clusters of radius τ hold them. That holds wherever those clusters have their centres.
    """
    if task.max_clusters == 0:
        return None
    count = min(task.max_clusters, SPARE_CENTERS)
    picks, labels, distances = farthest_first(task.points, count, task.tau)
    if distances.max() > task.reach(2) and task.max_clusters > count:
        picks, labels, _ = farthest_first(task.points, task.max_clusters, task.reach(2))
    return task.accept(task.clustering(task.nearest_locations(picks)[0], labels), 2)


def farthest_first(places: Places, count: int, radius: float = 0.0) -> tuple[Ints, Ints, Floats]:
    """Start at place 0, and keep picking the place that is farthest from the picks so far.

    Ends after `count >= 1` picks, or sooner once every place is within `radius` of one. Returns the
    picks in order, each place's nearest pick as an index into them, and its distance to it. Costs
    a scan per pick, which for coordinates a k-d tree confines to the pick's surroundings.
    """
    count = min(int(count), len(places))
    if not isinstance(places, VectorPlaces):
        return _by_scans(places, count, radius)
    tree = places.tree if count >= SCANS_PER_TREE else places.leaf
    picks, tree_labels, raws = _by_tree(places.norm, places.rows, tree, count, float(radius))
    to_lengths(places.norm, raws)
    labels, distances = np.empty_like(tree_labels), np.empty_like(raws)
    labels[tree.order], distances[tree.order] = tree_labels, raws
    return picks, labels, distances


def _by_scans(places: Places, count: int, radius: float) -> tuple[Ints, Ints, Floats]:
    labels, distances = np.zeros(len(places), np.int64), np.full(len(places), np.inf)
    picks: list[int] = []
    while len(picks) < count and (not picks or distances.max() > radius):
        pick = int(distances.argmax())
        center = places[np.array([pick])]
        # No place is farther from its pick than this one, so a search in a graph can stay local.
        near = center.within(places, distances[pick]).indices.astype(np.int64)
        to_pick = center.distances(places[near])[0]
        nearer = to_pick < distances[near]
        labels[near[nearer]], distances[near[nearer]] = len(picks), to_pick[nearer]
        # A table of points by locations knows only detours, even from a point to itself.
        labels[pick], distances[pick] = len(picks), 0.0
        picks.append(pick)
    return np.array(picks, np.int64), labels, distances


@kernel
def _by_tree(
    norm: Norm, rows: Floats, tree: Tree, count: int, radius: float
) -> tuple[Ints, Ints, Floats]:
    """Labels and raw distances are in tree order. Each node remembers its farthest place."""
    order, columns, starts, stops, low, high = tree
    picks, labels = np.empty(count, np.int64), np.zeros(len(rows), np.int64)
    raws, run, stack = np.full(len(rows), np.inf), np.empty(RUN), np.empty(MAX_DEPTH, np.int64)
    gaps, farthest = np.full(len(starts), np.inf), np.zeros(len(starts), np.int64)
    for label in range(count):
        pick = picks[label] = farthest[1]
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if node < 0:  # both children are done
                child = -2 * node + (gaps[-2 * node + 1] > gaps[-2 * node])
                gaps[-node], farthest[-node] = gaps[child], farthest[child]
            elif box_range(norm.kind, rows, pick, low, high, node)[0] >= gaps[node]:
                continue
            elif 2 * node < len(starts):
                stack[depth], stack[depth + 1], stack[depth + 2] = -node, 2 * node, 2 * node + 1
                depth += 3
            else:
                gap, far = -1.0, np.uint64(0)
                for start in range(starts[node], stops[node], RUN):
                    stop = min(start + RUN, stops[node])
                    raw_run(norm.kind, rows, pick, columns, start, stop, run)
                    for place in range(np.uint64(start), np.uint64(stop)):
                        raw = run[place - np.uint64(start)]
                        if raw < raws[place]:
                            raws[place], labels[place] = raw, label
                        if raws[place] > gap:
                            gap, far = raws[place], np.uint64(place)
                gaps[node], farthest[node] = gap, order[far]
        if length(norm, gaps[1]) <= radius:
            return picks[: label + 1], labels, raws
    return picks, labels, raws
