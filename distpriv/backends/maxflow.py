"""The one place where a maximum flow is computed."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.model.arrays import Bools, Ints
from distpriv.model.caching import cached_property

# On larger networks igraph's push-relabel can stall for seconds on the excess that cannot reach
# the sink, and SciPy's Dinic takes over.
IGRAPH_ARC_LIMIT = 4_000
# SciPy counts in 32 bits.
SCIPY_CAPACITY_LIMIT = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Flow:
    """An integral maximum flow: its value, and the amount on each arc."""

    value: int
    flows: Ints
    _residual_arcs: tuple[int, Ints, Ints, Ints]
    _source: int
    _sink: int

    @cached_property
    def sink_side(self) -> Bools:
        """The nodes that can still reach the sink: the smallest sink side of a minimum cut."""
        return _reached(self._residual.T.tocsr(), self._sink)

    @cached_property
    def source_side(self) -> Bools:
        """The nodes that the source can still reach: the smallest source side of a minimum cut."""
        return _reached(self._residual, self._source)

    @cached_property
    def _residual(self) -> csr_array:
        """The arcs along which more could flow, or flow could be taken back."""
        n_nodes, tails, heads, capacities = self._residual_arcs
        spare, used = self.flows < capacities, self.flows > 0
        ends = np.append(tails[spare], heads[used]), np.append(heads[spare], tails[used])
        return csr_array((np.ones(len(ends[0])), ends), (n_nodes, n_nodes))


def _reached(arcs: csr_array, start: int) -> Bools:
    """Return which nodes a path from `start` leads to."""
    from scipy.sparse.csgraph import breadth_first_order

    reached = np.zeros(arcs.shape[0], dtype=bool)
    reached[breadth_first_order(arcs, start, return_predecessors=False)] = True
    return reached


def max_flow(
    n_nodes: int, tails: Ints, heads: Ints, capacities: Ints, source: int, sink: int
) -> Flow:
    """Return a maximum flow from source to sink. Arcs may be parallel or opposite."""
    tails, heads, capacities = (np.asarray(part, np.int64) for part in (tails, heads, capacities))
    total = int(min(capacities[tails == source].sum(), capacities[heads == sink].sum()))
    if total == 0:
        flows = np.zeros(len(tails), np.int64)
    else:
        # No arc needs more than the total, and two opposite arcs together must fit 32 bits.
        large = len(tails) > IGRAPH_ARC_LIMIT and 2 * total <= SCIPY_CAPACITY_LIMIT
        solver = _by_scipy if large else _by_igraph
        flows = solver(int(n_nodes), tails, heads, capacities, int(source), int(sink), total)
    value = int(flows[heads == sink].sum() - flows[tails == sink].sum())
    return Flow(value, flows, (n_nodes, tails, heads, capacities), source, sink)


def _by_igraph(
    n_nodes: int, tails: Ints, heads: Ints, capacities: Ints, source: int, sink: int, total: int
) -> Ints:
    """Return each arc's flow, by igraph's push-relabel. No flow exceeds `total`."""
    import igraph

    graph = igraph.Graph(n_nodes, list(zip(tails.tolist(), heads.tolist(), strict=True)), True)
    flow = graph.maxflow(source, sink, np.minimum(capacities, total).tolist())
    return np.asarray(np.rint(flow.flow), np.int64)


def _by_scipy(
    n_nodes: int, tails: Ints, heads: Ints, capacities: Ints, source: int, sink: int, total: int
) -> Ints:
    """Return each arc's flow, by SciPy's Dinic. No flow exceeds `total`."""
    from scipy.sparse.csgraph import maximum_flow

    merged = csr_array((capacities, (tails, heads)), (n_nodes, n_nodes))
    merged.data = np.minimum(merged.data, total).astype(np.int32)
    net = maximum_flow(merged, source, sink).flow
    between_ends: Ints = np.maximum(np.asarray(net[tails, heads]).ravel(), 0).astype(np.int64)
    if merged.nnz == len(tails):
        return between_ends
    # Parallel arcs were added up; fill them in turn.
    pairs = tails * n_nodes + heads
    order = np.argsort(pairs, kind="stable")
    before = np.cumsum(capacities[order]) - capacities[order]
    before -= before[np.searchsorted(pairs[order], pairs[order])]
    between_ends[order] = np.clip(between_ends[order] - before, 0, capacities[order])
    return between_ends
