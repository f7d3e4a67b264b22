"""Orders that keep near places together, and samples drawn along them."""

from weakref import WeakKeyDictionary

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.space.matrix import MatrixPlaces
from distpriv.space.places import Places
from distpriv.space.vectors import VectorPlaces
from distpriv.space.wide import WidePlaces

# Results that are kept for as long as their places are.
_ORDERED: WeakKeyDictionary[Places, Places] = WeakKeyDictionary()
_RANKS: WeakKeyDictionary[Places, Ints] = WeakKeyDictionary()


def tree_order(places: Places) -> Ints:
    """Return an order that keeps near places together; where that is dear, their own order."""
    if isinstance(places, MatrixPlaces | WidePlaces):
        return np.arange(len(places))
    return places.order()


def in_tree_order(places: Places) -> Places:
    """The same places in `tree_order`. Coordinates share their tree with the original."""
    if isinstance(places, MatrixPlaces | WidePlaces):
        return places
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


def even_sample(order: Ints, weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draw one place from each of `size` stretches of equal weight along an order.

    A heavy place may repeat. Along a spatial order, counts err far less than in a free draw.
    """
    ends = np.cumsum(weights[order])
    draws = (np.arange(size) + rng.random(size)) * (ends[-1] / size)
    return np.asarray(order[np.searchsorted(ends, draws, "right").clip(max=len(order) - 1)])
