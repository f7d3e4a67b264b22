"""Groups of nearby places, each of which one head can stand for."""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from distpriv.instance import Instance
from distpriv.model.arrays import Floats, Ints
from distpriv.paper.base.gonzalez import farthest_first
from distpriv.space import Places
from distpriv.space.matrix import MatrixPlaces
from distpriv.space.vectors import VectorPlaces

# Coordinates that a net may look at where no k-d tree helps, from this many dimensions on.
NET_WORK = 2_000_000_000
MANY_AXES = 10

_ORDERED: WeakKeyDictionary[Places, Places] = WeakKeyDictionary()
_RANKS: WeakKeyDictionary[Places, Ints] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Cells:
    """Place i is in cell `labels[i]`, and within that cell's radius of its head."""

    heads: Ints
    labels: Ints
    radii: Floats

    @classmethod
    def of(cls, heads: Ints, labels: Ints, distances: Floats) -> Self:
        radii = np.zeros(len(heads))
        np.maximum.at(radii, labels, distances)
        return cls(heads, labels, radii)

    @classmethod
    def singletons(cls, count: int) -> Self:
        return cls(np.arange(count), np.arange(count), np.zeros(count))

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.labels, minlength=len(self.heads))


def surely_metric(instance: Instance) -> bool:
    """Whether the triangle inequality is known without the cubic test that a matrix needs."""
    return not isinstance(instance.points, MatrixPlaces)


def scan_width(places: Places) -> int:
    """The cost of one distance where a query has to look at nearly every place; otherwise 0."""
    width = places.rows.shape[1] if isinstance(places, VectorPlaces) else 0
    return width if width >= MANY_AXES else 0


def tree_order(places: Places) -> Ints:
    """An order that keeps near places together, where that is cheap."""
    return np.arange(len(places)) if isinstance(places, MatrixPlaces) else places.order()


def in_tree_order(places: Places) -> Places:
    """The same places in `tree_order`. Coordinates share their tree with the original."""
    if places not in _ORDERED:
        ordered = places[tree_order(places)]
        if isinstance(ordered, VectorPlaces) and isinstance(places, VectorPlaces):
            ordered.lasting = True
            ordered.tree = places.tree._replace(order=np.arange(len(places)))
        _ORDERED[places] = ordered
    return _ORDERED[places]


def tree_ranks(places: Places) -> Ints:
    """Each place's position in `tree_order`."""
    if places not in _RANKS:
        ranks = np.empty(len(places), np.int64)
        ranks[tree_order(places)] = np.arange(len(places))
        _RANKS[places] = ranks
    return _RANKS[places]


def quick_cells(places: Places, size: int) -> Cells:
    """Cells of about `size` places. Coordinates should come in the order of their tree."""
    heads = np.arange(size // 2, len(places), size)
    if not isinstance(places, VectorPlaces):
        return Cells.of(heads, *places.nearest(places[heads]))
    labels = np.minimum(np.arange(len(places)) // size, len(heads) - 1)
    distances = places.paired(places[heads], labels)
    return Cells(heads, labels, np.maximum.reduceat(distances, heads - size // 2))


def net(places: Places, count: int, radius: float = 0.0) -> Cells:
    """At most `count` cells of even width, the earlier heads farther apart; fewer at `radius`."""
    if width := scan_width(places):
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
