"""The pass that counts rows by colour, home and options. The shards' counts add up exactly."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import vstack

from distpriv.model.arrays import Floats
from distpriv.summary.passes import Passes
from distpriv.summary.pricing import Nodes, Pricing
from distpriv.summary.rows import Reader, Rows

# The options of a row, at most. In many dimensions few rows have the same ones, so the count is
# taken again with fewer if it exceeds MOST_NODES, and so many for each cluster and colour. With
# two, the centres bound it.
OPTIONS = (6, 3, 2)
MOST_NODES, NODES_PER_LOAD = 60_000, 8


@dataclass(frozen=True, eq=False)
class Counts:
    """The nodes of all rows at a pricing, and how each part's own nodes went into them."""

    pricing: Pricing
    nodes: Nodes
    # For each of a shard's own nodes, which it is and its load.
    by_shard: list[tuple[NDArray[np.int32], Floats]]


def count(passes: Passes, pricing: Pricing) -> Counts:
    """Count all rows into nodes, with the most options for each that keep the network small."""
    attempts = (_count(passes, replace(pricing, most=most)) for most in OPTIONS)
    return next(counts for counts in attempts if counts is not None)


def _count(passes: Passes, pricing: Pricing) -> Counts | None:
    """Count all rows in one pass. Returns None if there are too many nodes, and could be fewer."""
    nodes, by_shard, most = None, [], max(MOST_NODES, NODES_PER_LOAD * pricing.prices.size)
    for own in passes.each("counting", _nodes, pricing):
        nodes, places = _stacked(nodes, own).merged(len(pricing.prices))
        if len(nodes.loads) > most and pricing.most > OPTIONS[-1]:
            return None
        by_shard.append((places[-len(own.loads) :].astype(np.int32), own.loads))
    assert nodes is not None
    return Counts(pricing, nodes, by_shard)


def _nodes(reader: Reader, rows: Rows, pricing: Pricing) -> Nodes:
    return pricing.nodes(reader, rows)[0]


def _stacked(first: Nodes | None, second: Nodes) -> Nodes:
    """Return the nodes of `first`, and after them those of `second`."""
    if first is None:
        return second
    return Nodes._make(
        np.append(a, b) if isinstance(a, np.ndarray) else vstack([a, b], format="csr")
        for a, b in zip(first, second, strict=True)
    )
