"""Cuts the rows of each colour into blocks of near rows, by a k-d split of a sample."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Ints
from distpriv.shards.survey import Shards
from distpriv.summary.cells import sample_of
from distpriv.summary.rows import Rows

# Sampled rows in a block, which make the blocks equal to within about a tenth.
SAMPLED_PER_BLOCK = 200


class Split(NamedTuple):
    """A node of the k-d split, whose leaves are the numbers of blocks.

    Rows go right from (`value`, `number`) on. The row's number divides equal values.
    """

    axis: int
    value: float
    number: int
    left: "Split | int"
    right: "Split | int"


class Blocks(NamedTuple):
    """The split of each colour's rows, and the `number` of blocks in all."""

    splits: list[Split | int]  # by colour
    number: int

    @classmethod
    def of(cls, shards: Shards, size: int, fewest: int, seed: int) -> "Blocks":
        """Return blocks of about `size` rows. Small colours share a block, and each lies whole in
        it.

        The sample's rows are rows of the input, so a colour is never cut below `fewest` rows.
        """
        counts = [int(rows) for rows, _ in shards.totals.by_color.values()]
        rate = max(SAMPLED_PER_BLOCK, 2 * fewest) / size
        sample = sample_of(shards, rate, seed) if max(counts) > size else None
        splits: list[Split | int] = []
        number = room = shared = 0
        for color, rows in enumerate(counts):
            if sample is not None and rows > size:
                own = sample.take(sample.colors == color)
                count = max(min(math.ceil(rows / size), len(own.numbers) // fewest), 1)
                splits.append(_split_of(own, count, number))
                number += count
                continue
            if rows > room:
                shared, room, number = number, size, number + 1
            splits.append(shared)
            room -= rows
        return cls(splits, number)

    def members(self, rows: Rows) -> dict[int, Ints]:
        """The positions of the rows in each block that has any."""
        order, blocks = np.argsort(rows.colors, kind="stable"), defaultdict(list)
        colors = np.split(order, np.cumsum(np.bincount(rows.colors))[:-1])
        pending = list(zip(self.splits, colors, strict=False))
        while pending:
            node, members = pending.pop()
            if not len(members):
                continue
            if isinstance(node, int):
                blocks[node].append(members)
                continue
            values, later = rows.points[members, node.axis], rows.numbers[members] >= node.number
            right = (values > node.value) | ((values == node.value) & later)
            pending += [(node.left, members[~right]), (node.right, members[right])]
        return {block: np.concatenate(parts) for block, parts in blocks.items()}


def _split_of(sample: Rows, count: int, first: int) -> Split | int:
    """Return a split into `count` blocks, numbered from `first`, that share the sample evenly."""
    if count == 1:
        return first
    axis, left = int(sample.points.var(axis=0).argmax()), count // 2
    order = np.lexsort((sample.numbers, sample.points[:, axis]))
    cut = len(order) * left // count
    return Split(
        axis,
        float(sample.points[order[cut], axis]),
        int(sample.numbers[order[cut]]),
        _split_of(sample.take(order[:cut]), left, first),
        _split_of(sample.take(order[cut:]), count - left, first + left),
    )
