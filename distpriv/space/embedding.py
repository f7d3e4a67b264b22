"""Coordinates for places that have only distances."""

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.space.places import Places

# The most axes. Each takes two rows of distances, and explains less than the one before.
AXES = 12
# Distances are cut to this multiple of the first place's longest, or their squares could overflow.
FARTHEST = 1e3


def coordinates(places: Places) -> Floats:
    """Return the places' own features, or else projections on lines through far-apart pairs.

    Each axis explains what the earlier ones left of the squared distances (the FastMap method), for
    the price of two rows of distances.
    """
    if places.features is not None:
        return places.features
    found = np.zeros((len(places), AXES))
    unit = float(_finite_row(places, 0).max()) or 1.0

    def unexplained(origin: int) -> Floats:
        """Return what the axes so far leave of the squared distances from one place."""
        squares = (np.minimum(_finite_row(places, origin), FARTHEST * unit) / unit) ** 2
        return np.asarray(squares - ((found - found[origin]) ** 2).sum(axis=1))

    pivot = int(unexplained(0).argmax())
    for axis in range(AXES):
        from_pivot = unexplained(pivot)
        pivot = int(from_pivot.argmax())
        if (span := from_pivot[pivot]) <= 1e-12:
            return found[:, : max(axis, 1)].copy()
        from_other = unexplained(pivot)
        found[:, axis] = (from_pivot + span - from_other) / (2 * np.sqrt(span))
        pivot = int((from_pivot - found[:, axis] ** 2).argmax())
    return found


def _finite_row(places: Places, origin: int) -> Floats:
    """Return the distances from one place. What cannot be reached counts as far away."""
    row = places[np.array([origin])].distances(places)[0]
    finite = np.isfinite(row)
    return np.where(finite, row, 2 * row.max(where=finite, initial=0.0) or 1.0)
