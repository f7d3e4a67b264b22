"""Range and neighbour queries on a k-d tree.

SciPy chooses the splits. The queries are ours because proofs need the same arithmetic as in
`norms`, and the solvers need Gower's distance, weighted counts and sparse output.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, kernel
from distpriv.model.arrays import Floats, Ints
from distpriv.space.norms import add_term, raw_run

# A leaf is scanned by vector instructions, so it pays to have this many places in one.
LEAF_SIZE = 64
# Room for a walk's stack. Each level halves the places, so no tree is nearly as deep.
MAX_DEPTH = 64


class Tree(NamedTuple):
    """A balanced k-d tree in arrays. Node 1 is the root.

    Node i has the children 2i and 2i + 1, and holds the places `starts[i]:stops[i]`.
    """

    order: Ints  # the original position of each place
    columns: Floats  # coordinates by axis, in tree order
    starts: Ints
    stops: Ints
    low: Floats  # bounding boxes
    high: Floats


def build_tree(rows: Floats, split: bool) -> Tree:
    """Return the tree of these rows. Without `split` it is one leaf, and every query a scan."""
    order, leaves = np.arange(len(rows)), 1
    if split and len(rows) > LEAF_SIZE:
        from scipy.spatial import cKDTree

        order = cKDTree(rows, leafsize=LEAF_SIZE // 2).indices.astype(np.int64)
        leaves = 1 << ((len(rows) - 1) // LEAF_SIZE).bit_length()
        rows = rows.take(order, axis=0)
    columns = np.array(rows.T, order="C")
    starts, stops = np.zeros(2 * leaves, np.int64), np.full(2 * leaves, len(rows))
    widths = [1 << depth for depth in range(leaves.bit_length() - 1)]
    for width in widths:
        parents, children = slice(width, 2 * width), slice(2 * width, 4 * width)
        middles = (starts[parents] + stops[parents]) // 2
        starts[children] = np.column_stack([starts[parents], middles]).ravel()
        stops[children] = np.column_stack([middles, stops[parents]]).ravel()
    low, high = np.zeros((2, 2 * leaves, rows.shape[1]))
    if len(rows):
        for corner, extreme in ((low, np.minimum), (high, np.maximum)):
            corner[leaves:] = extreme.reduceat(columns, starts[leaves:], axis=1).T
            for width in reversed(widths):
                below = corner[2 * width : 4 * width]
                corner[width : 2 * width] = extreme(below[::2], below[1::2])
    return Tree(order, columns, starts, stops, low, high)


@kernel
def box_range(
    kind: int, rows: Floats, row: int, low: Floats, high: Floats, node: int
) -> tuple[float, float]:
    """Return a lower and an upper bound on the raw values from a row to a node's places."""
    near = far = 0.0
    for axis in range(rows.shape[1]):
        below, above = low[node, axis] - rows[row, axis], rows[row, axis] - high[node, axis]
        near = add_term(kind, near, max(below, above, 0.0))
        far = add_term(kind, far, min(below, above))
    return near, far


@kernel
def scan_balls(
    kind: int,
    rows: Floats,
    limits: Floats,
    tree: Tree,
    weights: Floats,
    enough: float,
    members: NDArray[np.int32],
    first_row: int,
    totals: Floats,
) -> int:
    """Count the places within each row's raw limit into `totals`, stopping at `enough`.

    `weights`, unless empty, holds each node's weight and then each place's, in tree order. Unless
    `members` is empty the places are also listed there, for as many rows as fit. Returns the
    first row that is not done.
    """
    order, columns, starts, stops, low, high = tree
    nodes, listing, weighted = len(starts), len(members) > 0, len(weights) > 0
    raws, stack = np.empty(stops[-1] - starts[-1] + 1), np.empty(MAX_DEPTH, np.int64)
    listed = 0
    for row in range(first_row, len(rows)):
        if listing and listed + len(order) >= len(members):
            return row
        limit, total = limits[row], 0.0
        stack[0], depth = 1, 1
        while depth and total < enough:
            depth -= 1
            node = stack[depth]
            start, stop = starts[node], stops[node]
            near, far = box_range(kind, rows, row, low, high, node)
            if near > limit:
                continue
            if far <= limit:
                total += weights[node] if weighted else stop - start
                for place in range(start, stop if listing else start):
                    members[listed] = order[place]
                    listed += 1
            elif 2 * node < nodes:
                # The child on the row's side comes first, so that counting can stop early.
                lean = _lean(rows, row, low, high, node) if enough < np.inf else 0.0
                stack[depth], stack[depth + 1] = 2 * node + (lean <= 0), 2 * node + (lean > 0)
                depth += 2
            else:
                raw_run(kind, rows, row, columns, start, stop, raws)
                if listing:
                    inside = _list_within(raws, limit, order[start:stop], members[listed:])
                    listed, total = listed + inside, total + inside
                elif weighted:
                    for i in range(stop - start):
                        total += weights[nodes + start + i] * (raws[i] <= limit)
                else:
                    total += _count_within(raws, limit, stop - start)
        totals[row] = total
    return len(rows)


@inner
def _lean(rows: Floats, row: int, low: Floats, high: Floats, node: int) -> float:
    """Return a positive number if the row is on the side of the node's second child."""
    lean = 0.0
    for axis in range(rows.shape[1]):
        offset = 2 * rows[row, axis] - low[node, axis] - high[node, axis]
        lean += offset * (low[2 * node + 1, axis] - low[2 * node, axis])
    return lean


@inner
def _list_within(raws: Floats, limit: float, places: Ints, members: NDArray[np.int32]) -> int:
    """Copy the places whose raw values are within the limit to `members`, and return how many."""
    inside = 0
    for i in range(len(places)):
        members[inside] = places[i]  # overwritten if it is outside, which saves a branch
        inside += raws[i] <= limit
    return inside


@inner
def _count_within(raws: Floats, limit: float, size: int) -> int:
    """Return how many of the first `size` raw values are within the limit."""
    inside = 0
    for i in range(np.uint64(size)):
        inside += raws[i] <= limit
    return inside


def tree_weights(tree: Tree, weights: Floats) -> Floats:
    """Return each node's weight and then each place's, in tree order, for `scan_balls`."""
    ordered = np.asarray(weights, np.float64)[tree.order]
    width = len(tree.starts) // 2
    sums = np.zeros(2 * width)
    if len(ordered):
        sums[width:] = np.add.reduceat(ordered, tree.starts[width:])
    while width := width // 2:
        sums[width : 2 * width] = sums[2 * width : 4 * width].reshape(-1, 2).sum(axis=1)
    return np.concatenate([sums, ordered])


@kernel
def _sift_down(raws: Floats, places: Ints, size: int, raw: float, place: int) -> None:
    """Replace the top of a max-heap of `size` entries by this raw value and place."""
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and raws[child + 1] > raws[child]
        if raws[child] <= raw:
            break
        raws[hole], places[hole] = raws[child], places[child]
        hole = child
    raws[hole], places[hole] = raw, place


@kernel
def raw_neighbors(kind: int, rows: Floats, tree: Tree, count: int) -> tuple[Ints, Floats]:
    """Return the `count` nearest places to each row and their raw values, nearest first.

    A max-heap holds the nearest so far. The walk takes the nearer child first, and skips any box
    that is beyond the heap's top.
    """
    order, columns, starts, stops, low, high = tree
    positions, found = np.empty((len(rows), count), np.int64), np.empty((len(rows), count))
    raws = np.empty(stops[-1] - starts[-1] + 1)
    heap, heap_places = np.empty(count), np.zeros(count, np.int64)
    stack, gaps = np.empty(MAX_DEPTH, np.int64), np.empty(MAX_DEPTH)
    for row in range(len(rows)):
        for i in range(count):
            heap[i] = np.inf
        stack[0], gaps[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if gaps[depth] >= heap[0]:
                continue
            if 2 * node < len(starts):
                left = box_range(kind, rows, row, low, high, 2 * node)[0]
                right = box_range(kind, rows, row, low, high, 2 * node + 1)[0]
                stack[depth], gaps[depth] = 2 * node + (left <= right), max(left, right)
                stack[depth + 1], gaps[depth + 1] = 2 * node + (left > right), min(left, right)
                depth += 2
                continue
            raw_run(kind, rows, row, columns, starts[node], stops[node], raws)
            for i in range(stops[node] - starts[node]):
                if raws[i] < heap[0]:
                    _sift_down(heap, heap_places, count, raws[i], order[starts[node] + i])
        for size in range(count - 1, -1, -1):  # empty the heap, the farthest first
            positions[row, size], found[row, size] = heap_places[0], heap[0]
            _sift_down(heap, heap_places, size, heap[size], heap_places[size])
    return positions, found


@kernel
def raw_nearest_by_leaf(kind: int, tree: Tree, others: Floats) -> tuple[Ints, Floats]:
    """Return the nearest of a few `others` to each place of the tree, and its raw value.

    The first one wins a tie. Each node passes on only the *contenders*: those others that may be
    nearest to some place in its box.
    """
    order, columns, starts, stops, low, high = tree
    positions, best = np.empty(len(order), np.int64), np.empty(len(order))
    size = stops[-1] - starts[-1] + 1
    raws, run_best, run_positions = np.empty(size), np.empty(size), np.empty(size, np.int64)
    contenders, counts = np.empty((MAX_DEPTH, len(others)), np.int64), np.empty(MAX_DEPTH, np.int64)
    gaps = np.empty(len(others))
    counts[0] = len(others)
    for other in range(len(others)):
        contenders[0, other] = other
    node, depth = 1, 1
    while node:
        # Keep those that come nearer to the box than the best of them is at its farthest.
        reach, kept = np.inf, 0
        for i in range(counts[depth - 1]):
            gaps[i], far = box_range(kind, others, contenders[depth - 1, i], low, high, node)
            reach = min(reach, far)
        for i in range(counts[depth - 1]):
            contenders[depth, kept] = contenders[depth - 1, i]
            kept += gaps[i] <= reach
        counts[depth] = kept
        if 2 * node < len(starts):
            node, depth = 2 * node, depth + 1
            continue
        start, stop = starts[node], stops[node]
        for i in range(kept):
            other = contenders[depth, i]
            raw_run(kind, others, other, columns, start, stop, raws)
            for j in range(np.uint64(stop - start)):
                nearer = i == 0 or raws[j] < run_best[j]
                run_positions[j] = other if nearer else run_positions[j]
                run_best[j] = raws[j] if nearer else run_best[j]
        for j in range(stop - start):
            positions[order[start + j]], best[order[start + j]] = run_positions[j], run_best[j]
        # Climb while this is a second child, and go on to the sibling.
        while node & 1:
            node, depth = node // 2, depth - 1
        node += node > 0
    return positions, best
