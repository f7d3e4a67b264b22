"""MDAV microaggregation, compiled but otherwise plain: the baseline for information loss."""

import numba
import numpy as np


def information_loss(points, labels):
    """100 * SSE / SST over the points that have a group."""
    points, labels = points[labels >= 0], labels[labels >= 0]
    sizes = np.maximum(np.bincount(labels), 1)
    means = np.column_stack([np.bincount(labels, column) / sizes for column in points.T])
    return 100 * ((points - means[labels]) ** 2).sum() / ((points - points.mean(axis=0)) ** 2).sum()


def mdav(points, size):
    """Group the point farthest from the mean with its nearest, then the point farthest from it."""
    return _mdav(np.array(points, dtype=float, order="C"), size)


@numba.njit
def _mdav(rows, size):
    left = len(rows)
    names, labels, gaps = np.arange(left), np.empty(left, np.int64), np.empty(left)
    total, group = rows.sum(axis=0), 0
    while left >= 2 * size:
        _measure(rows, left, total / left, gaps)
        for _ in range(2 if left >= 3 * size else 1):
            _measure(rows, left, rows[gaps[:left].argmax()].copy(), gaps)
            for row in np.sort(_smallest(gaps[:left], size))[::-1]:
                left -= 1
                labels[names[row]] = group
                total -= rows[row]
                rows[row], names[row], gaps[row] = rows[left], names[left], gaps[left]
            group += 1
    labels[names[:left]] = group
    return labels


@numba.njit
def _measure(rows, count, origin, gaps):
    for row in range(count):
        gap = 0.0
        for axis in range(len(origin)):
            gap += (rows[row, axis] - origin[axis]) ** 2
        gaps[row] = gap


@numba.njit
def _smallest(gaps, count):
    positions, values = np.zeros(count, np.int64), np.full(count, np.inf)
    for row in range(len(gaps)):
        if gaps[row] < values[-1]:
            hole = count - 1
            while hole and values[hole - 1] > gaps[row]:
                positions[hole], values[hole] = positions[hole - 1], values[hole - 1]
                hole -= 1
            positions[hole], values[hole] = row, gaps[row]
    return positions
