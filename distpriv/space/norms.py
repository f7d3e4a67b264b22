"""Compiled distances between vectors.

Kernels compare *raw* values, such as squared lengths, which order pairs as the distances do.
Every kernel adds the coordinates' terms in the same order, so all agree to the last bit.
"""

import math
from typing import NamedTuple

import numpy as np

from distpriv.backends.compiled import inner, kernel
from distpriv.model.arrays import Floats, Ints

# How coordinate differences combine. A CHORD is a sum of squares on the unit sphere.
SQUARES, CHORD, SUM, CAPPED_SUM, MAXIMUM = range(5)
# Raw values are computed this many at a time, which keeps them in the first-level cache.
RUN = 256
# Nearer the antipode, rounding would break the triangle inequality. A capped metric is a metric.
WIDEST_ANGLE = math.pi - 1e-6
# The bit pattern of inf, which is above that of every positive float.
INFINITY_BITS = 0x7FF0000000000000


class Norm(NamedTuple):
    """How to get a distance from two rows of coordinates."""

    kind: int  # one of the five above
    unit: float = 1.0  # the distance that a length of 1 in the coordinates stands for


@inner
def add_term(kind: int, raw: float, difference: float) -> float:
    """Return a raw value with one more coordinate's difference taken in."""
    if kind <= CHORD:
        return raw + difference * difference
    if kind == SUM:
        return raw + abs(difference)
    if kind == CAPPED_SUM:
        return raw + min(abs(difference), 1.0)
    return max(raw, abs(difference))


@inner
def raw_run(
    kind: int, rows: Floats, row: int, columns: Floats, start: int, stop: int, raws: Floats
) -> None:
    """Fill `raws` from one row to the places `start:stop`, which are stored by coordinate."""
    count = np.uint64(stop - start)  # unsigned indices need no wrap-around, so loops vectorise
    first = np.uint64(start)
    for i in range(count):
        raws[i] = 0.0
    grouped = columns.shape[0] // 4 * 4 if kind <= CHORD else 0
    for axis in range(0, grouped, 4):  # four terms for each load and store
        x0, x1, x2, x3 = (
            rows[row, axis],
            rows[row, axis + 1],
            rows[row, axis + 2],
            rows[row, axis + 3],
        )
        c0, c1, c2, c3 = columns[axis], columns[axis + 1], columns[axis + 2], columns[axis + 3]
        for i in range(count):
            raw = add_term(SQUARES, raws[i], c0[first + i] - x0)
            raw = add_term(SQUARES, raw, c1[first + i] - x1)
            raw = add_term(SQUARES, raw, c2[first + i] - x2)
            raws[i] = add_term(SQUARES, raw, c3[first + i] - x3)
    for axis in range(grouped, columns.shape[0]):
        x = rows[row, axis]
        if kind <= CHORD:
            for i in range(count):
                raws[i] = add_term(SQUARES, raws[i], columns[axis, first + i] - x)
        elif kind == MAXIMUM:
            for i in range(count):
                raws[i] = add_term(MAXIMUM, raws[i], columns[axis, first + i] - x)
        else:
            cap = 1.0 if kind == CAPPED_SUM else np.inf
            for i in range(count):
                raws[i] += min(abs(columns[axis, first + i] - x), cap)


@kernel
def length(norm: Norm, raw: float) -> float:
    """Return the distance that a raw value stands for."""
    if norm.kind == SQUARES:
        return math.sqrt(raw) * norm.unit
    if norm.kind == CHORD:
        return min(2 * math.asin(min(math.sqrt(raw) / 2, 1.0)), WIDEST_ANGLE) * norm.unit
    return raw * norm.unit


@kernel
def to_lengths(norm: Norm, raws: Floats) -> None:
    """Replace each raw value by its distance."""
    for i in range(len(raws)):
        raws[i] = length(norm, raws[i])


def to_raw_limits(norm: Norm, radii: Floats) -> None:
    """Replace each radius by the largest raw value whose length does not exceed it."""
    value = np.zeros(1)
    _bisect_bits(norm, radii, value, value.view(np.int64))


@kernel
def _bisect_bits(norm: Norm, radii: Floats, value: Floats, bits: Ints) -> None:
    """Do the work of `to_raw_limits`, by bisection. A negative radius becomes -1.

    Positive floats are ordered as their bit patterns are. `bits` is a view of the one float
    `value`.
    """
    previous = np.nan
    for i in range(len(radii)):
        if radii[i] != previous:
            previous = radii[i]
            inside, outside = 0, INFINITY_BITS
            while outside - inside > 1:
                bits[0] = inside + (outside - inside) // 2
                if length(norm, value[0]) <= previous:
                    inside = bits[0]
                else:
                    outside = bits[0]
            bits[0] = inside
        radii[i] = value[0] if previous >= 0 else -1.0


@kernel
def raw_table(kind: int, rows: Floats, columns: Floats) -> Floats:
    """Return the raw values from each row to each place of `columns`, which are by coordinate."""
    table = np.empty((len(rows), columns.shape[1]))
    raws = np.empty(RUN)
    for start in range(0, columns.shape[1], RUN):
        stop = min(start + RUN, columns.shape[1])
        for row in range(len(rows)):
            raw_run(kind, rows, row, columns, start, stop, raws)
            for i in range(np.uint64(stop - start)):
                table[row, np.uint64(start) + i] = raws[i]
    return table


@kernel
def raw_pairs(kind: int, rows: Floats, firsts: Ints, others: Floats, partners: Ints) -> Floats:
    """Return the raw value from each `rows[firsts[i]]` to `others[partners[i]]`.

    It takes four pairs at a time, as each sum must wait for its own last term.
    """
    raws, last = np.empty(len(firsts) + 3), len(firsts) - 1
    for i in range(0, len(firsts), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a0, a1, a2, a3 = rows[firsts[i]], rows[firsts[j]], rows[firsts[k]], rows[firsts[m]]
        b0, b1 = others[partners[i]], others[partners[j]]
        b2, b3 = others[partners[k]], others[partners[m]]
        r0 = r1 = r2 = r3 = 0.0
        for axis in range(np.uint64(rows.shape[1])):
            r0 = add_term(kind, r0, a0[axis] - b0[axis])
            r1 = add_term(kind, r1, a1[axis] - b1[axis])
            r2 = add_term(kind, r2, a2[axis] - b2[axis])
            r3 = add_term(kind, r3, a3[axis] - b3[axis])
        raws[i], raws[i + 1], raws[i + 2], raws[i + 3] = r0, r1, r2, r3
    return raws[: len(firsts)]


@kernel
def raw_nearest(kind: int, rows: Floats, others: Floats) -> tuple[Ints, Floats]:
    """Return the nearest of a few `others` to each row, and its raw value.

    It compares every row with every one of them, a run of rows at a time.
    """
    positions, best = np.zeros(len(rows), np.int64), np.empty(len(rows))
    columns, raws = np.empty((rows.shape[1], RUN)), np.empty(RUN)
    run_positions, run_best = np.empty(RUN, np.int64), np.empty(RUN)
    for start in range(0, len(rows), RUN):
        count = min(RUN, len(rows) - start)
        for i in range(count):
            run_positions[i], run_best[i] = 0, np.inf
            for axis in range(rows.shape[1]):
                columns[axis, i] = rows[start + i, axis]
        for other in range(len(others)):
            raw_run(kind, others, other, columns, np.int64(0), count, raws)  # type: ignore[arg-type]
            for i in range(np.uint64(count)):
                nearer = raws[i] < run_best[i]
                run_positions[i] = other if nearer else run_positions[i]
                run_best[i] = raws[i] if nearer else run_best[i]
        for i in range(count):
            positions[start + i], best[start + i] = run_positions[i], run_best[i]
    return positions, best
