"""Some rows of a large input, and what turns a part of that input into them."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.space.vectors import VectorPlaces


class Rows(NamedTuple):
    """Some rows of the input, with their numbers in it."""

    numbers: Ints  # in the whole input, ascending
    points: Floats
    colors: Ints
    weights: Floats

    def take(self, positions: Ints | Bools) -> "Rows":
        return Rows._make(part[positions] for part in self)

    @classmethod
    def joined(cls, *parts: "Rows") -> "Rows":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def extended(self, more: "Rows") -> "Rows":
        """These rows, and after them those of `more` that are not among them."""
        return Rows.joined(self, more.take(~np.isin(more.numbers, self.numbers)))

    def draws(self, seed: int) -> Floats:
        """Return a random number in [0, 1) for each row, from its number alone (SplitMix64)."""
        x = (self.numbers.astype(np.uint64) + np.uint64(seed % 2**20 << 44)) + np.uint64(1)
        for factor, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27)):
            x *= np.uint64(factor)
            x ^= x >> np.uint64(shift)
        x *= np.uint64(0x94D049BB133111EB)
        return (x >> np.uint64(11)) / 2.0**53


class Reader(Protocol):
    """Turns a part into rows. It travels with every task of a pass, so it holds no rows itself."""

    def rows(self, part: Any) -> Rows:
        """The rows of one part."""

    def places(self, points: Floats) -> VectorPlaces:
        """The places of some rows' `points`."""
