"""Nets: a few places, far from each other, that stand for all the others."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distpriv.backends.compiled import inner, kernel
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.space.norms import RUN, Norm, length, raw_run, to_lengths
from distpriv.space.places import Places
from distpriv.space.tree import MAX_DEPTH, Tree, box_range
from distpriv.space.vectors import SCANS_PER_TREE, VectorPlaces
from distpriv.space.wide import WidePlaces

# Coordinates that a net may look at where no k-d tree helps, which bounds its time.
NET_WORK = 2_000_000_000
# In many dimensions, picks are made among so many places between two scans of all.
REMOTEST = 2_000


@dataclass(frozen=True, eq=False)
class Cells:
    """A partition of places into cells, each around one of them, its *head*.

    Place i is in cell `labels[i]`, and within that cell's radius of its head.
    """

    heads: Ints
    labels: Ints
    radii: Floats

    @classmethod
    def of(cls, heads: Ints, labels: Ints, distances: Floats) -> Self:
        """Return the cells, given each place's cell and its distance from the head."""
        radii = np.zeros(len(heads))
        np.maximum.at(radii, labels, distances)
        return cls(heads, labels, radii)

    @classmethod
    def singletons(cls, count: int) -> Self:
        """Return a cell for each of `count` places."""
        return cls(np.arange(count), np.arange(count), np.zeros(count))

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.labels, minlength=len(self.heads))


def quick_cells(places: Places, size: int) -> Cells:
    """Return cells of about `size` places each, around every `size`-th place.

    Coordinates should come in the order of their tree.
    """
    heads = np.arange(size // 2, len(places), size)
    if not isinstance(places, VectorPlaces):
        return Cells.of(heads, *places.nearest(places[heads]))
    labels = np.minimum(np.arange(len(places)) // size, len(heads) - 1)
    distances = places.paired(places[heads], labels)
    return Cells(heads, labels, np.maximum.reduceat(distances, heads - size // 2))


def net(places: Places, count: int, radius: float = 0.0) -> Cells:
    """Return at most `count` cells of even width; fewer if they are all within `radius` sooner.

    The earlier heads lie farther apart.
    """
    if len(places) <= count and not radius:
        return Cells.singletons(len(places))
    if width := places.scan_width:
        count = min(count, max(NET_WORK // (width * len(places)), 1))
    if isinstance(places, VectorPlaces):
        return Cells.of(*farthest_first(places, count, radius))
    # One search per head would be too slow in a graph, so the widest cells split all at once.
    heads = np.zeros(1, np.int64)
    while True:
        labels, distances = places.nearest(places[heads])
        labels = np.where(np.isfinite(distances), labels, 0)
        cells = Cells.of(heads, labels, distances)
        splittable = (distances == cells.radii[labels]) & (distances > radius)
        splittable[heads] = False
        farthest = np.flatnonzero(splittable)
        cut_off = np.isinf(distances[farthest])
        firsts = np.unique(labels[farthest], return_index=True)[1]
        farthest = farthest[cut_off] if cut_off.any() else farthest[firsts]
        room = min(count - len(heads), len(heads) // 2 + 1)
        if room <= 0 or not len(farthest):
            return cells
        heads = np.append(heads, farthest[np.argsort(-distances[farthest], kind="stable")[:room]])


def farthest_first(places: Places, count: int, radius: float = 0.0) -> tuple[Ints, Ints, Floats]:
    """Start at place 0, and keep picking the place that is farthest from the picks so far.

    Ends after `count >= 1` picks, or sooner once every place is within `radius` of one. Returns the
    picks in order, each place's nearest pick as an index into them, and its distance to it. Costs
    a scan per pick, which for coordinates a k-d tree confines to the pick's surroundings.
    """
    count = min(int(count), len(places))
    if isinstance(places, WidePlaces):
        return _by_batches(places, count, radius)
    if not isinstance(places, VectorPlaces):
        return _by_scans(places, count, radius)
    tree = places.tree if count >= SCANS_PER_TREE else places.leaf
    picks, tree_labels, raws = _by_tree(places.norm, places.rows, tree, count, float(radius))
    to_lengths(places.norm, raws)
    labels, distances = np.empty_like(tree_labels), np.empty_like(raws)
    labels[tree.order], distances[tree.order] = tree_labels, raws
    return picks, labels, distances


def _by_scans(places: Places, count: int, radius: float) -> tuple[Ints, Ints, Floats]:
    """Run `farthest_first` with one query for each pick, which any places can answer."""
    labels, distances = np.zeros(len(places), np.int64), np.full(len(places), np.inf)
    picks: list[int] = []
    while len(picks) < count and (not picks or distances.max() > radius):
        pick = int(distances.argmax())
        near, to_pick = places.nearer_to(pick, distances)
        nearer = to_pick < distances[near]
        labels[near[nearer]], distances[near[nearer]] = len(picks), to_pick[nearer]
        # A table of points by locations knows only detours, even from a point to itself.
        labels[pick], distances[pick] = len(picks), 0.0
        picks.append(pick)
    return np.array(picks, np.int64), labels, distances


def _by_batches(places: WidePlaces, count: int, radius: float) -> tuple[Ints, Ints, Floats]:
    """Run `farthest_first` with one scan of all places for each batch of picks.

    The picks are the same: while one of the remotest places is the farthest, the others can wait.
    """
    labels, distances = np.zeros(len(places), np.int64), np.full(len(places), np.inf)
    picks: list[int] = []
    while len(picks) < count and (not picks or distances.max() > radius):
        rank = max(len(places) - REMOTEST - 1, 0)
        floor = max(np.partition(distances, rank)[rank], radius)
        remote = distinct(np.flatnonzero(distances > floor), distances.argmax())
        leaders, gaps, first = places[remote], distances[remote], len(picks)
        while len(picks) == first or (len(picks) < count and gaps.max() > floor):
            picks.append(int(remote[gaps.argmax()]))
            near, _, to_pick = leaders.nearer_than(places[np.array(picks[-1:])], gaps)
            gaps[near] = np.minimum(gaps[near], to_pick)
        near, nearest, to_pick = places.nearer_than(places[np.array(picks[first:])], distances)
        nearer = to_pick < distances[near]
        labels[near[nearer]], distances[near[nearer]] = first + nearest[nearer], to_pick[nearer]
    return np.array(picks, np.int64), labels, distances


@kernel
def _by_tree(
    norm: Norm, rows: Floats, tree: Tree, count: int, radius: float
) -> tuple[Ints, Ints, Floats]:
    """Run `farthest_first` on a k-d tree. Labels and raw distances come back in tree order.

    Each node remembers its `farthest` place from the picks and that place's raw value, its *gap*. A
    new pick visits only the nodes whose box is nearer than their gap. On the stack, a negative node
    is one to update from its children.
    """
    starts, low, high = tree.starts, tree.low, tree.high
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
                gaps[node], farthest[node] = _update_leaf(
                    norm.kind, rows, pick, label, tree, node, labels, raws, run
                )
        if length(norm, gaps[1]) <= radius:
            return picks[: label + 1], labels, raws
    return picks, labels, raws


@inner
def _update_leaf(
    kind: int,
    rows: Floats,
    pick: int,
    label: int,
    tree: Tree,
    leaf: int,
    labels: Ints,
    raws: Floats,
    run: Floats,
) -> tuple[float, int]:
    """Give `label` to the leaf's places that are nearer to the new pick than to any earlier one.

    Returns the largest raw value that is left in the leaf, and its place. `run` is scratch space.
    """
    gap, far = -1.0, np.uint64(0)
    for start in range(tree.starts[leaf], tree.stops[leaf], RUN):
        stop = min(start + RUN, tree.stops[leaf])
        raw_run(kind, rows, pick, tree.columns, start, stop, run)
        for place in range(np.uint64(start), np.uint64(stop)):
            raw = run[place - np.uint64(start)]
            if raw < raws[place]:
                raws[place], labels[place] = raw, label
            if raws[place] > gap:
                gap, far = raws[place], np.uint64(place)
    return gap, tree.order[far]
