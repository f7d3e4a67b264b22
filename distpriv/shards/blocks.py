"""Cuts space into blocks of near rows, by a k-d split of a sample."""

from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.shards.rows import Rows


class Split(NamedTuple):
    """Rows go right from (`value`, `number`) on. The row's number divides equal values."""

    axis: int
    value: float
    number: int
    left: "Split | int"
    right: "Split | int"


def split_of(sample: Rows, count: int, first: int = 0) -> Split | int:
    """So many blocks, numbered from `first`, that share the sample's rows evenly."""
    if count == 1:
        return first
    axis, left = int(sample.points.var(axis=0).argmax()), count // 2
    order = np.lexsort((sample.numbers, sample.points[:, axis]))
    cut = len(order) * left // count
    return Split(
        axis,
        float(sample.points[order[cut], axis]),
        int(sample.numbers[order[cut]]),
        split_of(sample.take(order[:cut]), left, first),
        split_of(sample.take(order[cut:]), count - left, first + left),
    )


def members_of(split: Split | int, points: Floats, numbers: Ints) -> dict[int, Ints]:
    """The positions of the rows in each block that has any."""
    blocks, pending = {}, [(split, np.arange(len(numbers)))]
    while pending:
        node, members = pending.pop()
        if isinstance(node, int):
            blocks[node] = members
            continue
        values = points[members, node.axis]
        right = (values > node.value) | ((values == node.value) & (numbers[members] >= node.number))
        sides = (node.left, members[~right]), (node.right, members[right])
        pending += [side for side in sides if len(side[1])]
    return blocks
