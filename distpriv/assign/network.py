"""The paper's network (§3), which moves units between clusters until every quota is met.

A *unit* is what is assigned whole and counts as one: a point, or in the paper also a fairlet.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import largest_by_group, merge_rows, row_of_each_entry
from distpriv.backends.maxflow import Flow, max_flow
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.rules.instance import Instance

SOURCE, SINK, HUB, OUTSIDE, FIRST_CLUSTER = range(5)


@dataclass(frozen=True, eq=False)
class Quotas:
    """What each cluster must hold. `lower` and `upper` are one number, or one per cluster.

    The limits on colours are by colour, or by cluster and colour.
    """

    lower: int | Ints
    upper: int | Ints | None = None
    outliers: int = 0  # how many units may end in no cluster
    colors: Ints | None = None
    color_minimum: Ints | None = None
    color_maximum: Ints | None = None
    variety: int = 0  # the fewest distinct colours

    @classmethod
    def at(cls, instance: Instance, centers: Ints) -> "Quotas":
        """The limits of an instance that `is_flow`."""
        limits, outliers = instance.limits_at(centers), int(instance.outliers)
        lower, upper, least, most = (
            np.minimum(part, instance.n + 1).astype(np.int64) for part in limits[:4]
        )
        if not limits.has_color_limits:
            return cls(lower, upper, outliers)
        return cls(lower, upper, outliers, instance.colors, least, most, limits.variety)


@dataclass(frozen=True, eq=False)
class Rebalanced:
    """New labels if every quota was met. Otherwise `stuck` marks the clusters of the paper's V′."""

    labels: Ints | None
    stuck: Bools
    flow: Flow


class Network:
    """The ways in which units can leave their clusters, as arcs with capacities.

    Nodes, in order: source, sink, a hub, the outside (unassigned units), the clusters, a *colour
    node* per cluster and colour if colours have quotas, a counter of colours per cluster if variety
    has one, and from `first_group` on the groups of units that share cluster, colour and options.

    A unit that moves is a flow from the node that holds it, through its group, to another such
    node. Colour nodes pass a change of size on to their cluster, and clusters to the hub, as far as
    the quotas allow. Whatever now breaks a quota starts at the source or ends at the sink, so all
    quotas can be met exactly if the flow reaches `demand`.

    With lower quotas only this is the paper's network: source → hub → cluster carries a surplus,
    and cluster → sink a shortfall.
    """

    def __init__(
        self,
        labels: Ints,
        options: csr_array,
        quotas: Quotas,
        droppable: Bools | None = None,
        sizes: Ints | None = None,
    ) -> None:
        """Build the network for units with these labels, which may move among their options.

        Only `droppable` units, by default all, may become outliers. With `sizes`, each row stands
        for so many units, and `moves` gives the answer.
        """
        self.labels = np.asarray(labels, np.int64)
        self.n_clusters = k = options.shape[1]
        self._n_colors = 0 if quotas.color_minimum is None else quotas.color_minimum.shape[-1]
        self._first_counter = FIRST_CLUSTER + k * (1 + self._n_colors)
        self.first_group = self._first_counter + (k if quotas.variety else 0)
        colors = quotas.colors if self._n_colors else None
        colors = np.zeros(len(labels), np.int64) if colors is None else colors
        droppable = np.full(len(labels), quotas.outliers > 0) if droppable is None else droppable
        keys = 2 * (self.labels * max(self._n_colors, 1) + colors) + droppable
        self.groups, firsts = merge_rows(options, keys)
        self.group_sizes = np.bincount(self.groups, sizes, len(firsts)).astype(np.int64)
        self.n_nodes = self.first_group + len(firsts)
        self._arcs: list[tuple[Ints, ...]] = []
        self._excess = np.zeros(self.first_group, np.int64)
        self._contradictory = False

        self._colors, self._droppable = colors, droppable
        holders = self._holder(self.labels[firsts], colors[firsts])
        self._add_moves(self.labels[firsts], colors[firsts], options[firsts], droppable[firsts])
        held = np.bincount(holders, self.group_sizes, self.first_group).astype(np.int64)
        self._add_quotas(held, quotas)
        nodes = np.arange(self.first_group)
        self._add(SOURCE, nodes, self._excess)
        self._add(nodes, SINK, -self._excess)
        self.demand = int(self._excess[self._excess > 0].sum())
        self.tails, self.heads, self.capacities = map(np.concatenate, zip(*self._arcs, strict=True))

    def solve(self) -> Rebalanced:
        """Find a maximum flow, and from it the new labels or the clusters that are stuck."""
        flow = max_flow(self.n_nodes, self.tails, self.heads, self.capacities, SOURCE, SINK)
        if flow.value == self.demand and not self._contradictory:
            return Rebalanced(self._moved(flow), np.zeros(self.n_clusters, bool), flow)
        side = flow.sink_side[FIRST_CLUSTER : self._first_counter]
        color_nodes = side[self.n_clusters :].reshape(self.n_clusters, self._n_colors)
        return Rebalanced(None, side[: self.n_clusters] | color_nodes.any(axis=1), flow)

    def cut_off(self, result: Rebalanced) -> Bools:
        """The clusters that a failed flow's minimum cuts part from the hub.

        Those on the sink's side starve, and those on the source's side overflow.
        """
        apart = np.zeros(self.n_nodes, bool)
        for side in (result.flow.sink_side, result.flow.source_side):
            if not side[HUB]:
                apart |= side
        apart = apart[FIRST_CLUSTER : self._first_counter]
        color_nodes = apart[self.n_clusters :].reshape(self.n_clusters, self._n_colors)
        return np.asarray(apart[: self.n_clusters] | color_nodes.any(axis=1))

    def moves(self) -> tuple[Ints, Ints, Ints] | None:
        """The moves that meet the quotas, or None if there are none.

        They are three arrays: groups, ascending; a cluster or -1; and how many units go there.
        """
        flow = max_flow(self.n_nodes, self.tails, self.heads, self.capacities, SOURCE, SINK)
        return self._moves(flow) if flow.value == self.demand and not self._contradictory else None

    def gaps(self, flow: Flow, options: csr_array, values: Floats, used: float) -> Floats:
        """For each unit that cannot cross the flow's minimum cut, the least value at which it can.

        `options` are more than the network's, with one of the `values` for each; the network has
        those up to `used`. Each such unit would add one to the cut's capacity.
        """
        side, units = flow.sink_side, row_of_each_entry(options)
        leads_over = side[self._holder(options.indices, self._colors[units])]
        nearest = largest_by_group(-values[leads_over], units[leads_over], len(self.labels))[1]
        behind = ~side[self._holder(self.labels, self._colors)] & ~(self._droppable & side[OUTSIDE])
        return np.asarray(-nearest[behind & (-nearest > used) & (-nearest < np.inf)])

    def _holder(self, clusters: Ints, colors: Ints) -> Ints:
        """The node that holds a unit of each of these clusters and colours."""
        inner = self.n_clusters + clusters * self._n_colors + colors if self._n_colors else clusters
        return np.where(clusters < 0, OUTSIDE, FIRST_CLUSTER + inner)

    def _add(self, tails: int | Ints, heads: int | Ints, capacities: Ints) -> None:
        """Add those of these arcs that have a capacity."""
        parts = np.broadcast_arrays(tails, heads, capacities)
        self._arcs.append(tuple(part[capacities > 0] for part in parts))

    def _add_moves(self, homes: Ints, colors: Ints, options: csr_array, may_drop: Bools) -> None:
        """Add the arcs into each group from its cluster in `homes`, and out to its options."""
        nodes = self.first_group + np.arange(len(homes))
        movers = np.repeat(np.arange(len(homes)), np.diff(options.indptr))
        targets = options.indices.astype(np.int64)
        elsewhere = targets != homes[movers]
        movers, targets = movers[elsewhere], targets[elsewhere]
        droppable = (homes >= 0) & may_drop
        mobile = droppable | (np.bincount(movers, minlength=len(homes)) > 0)
        self._add(self._holder(homes, colors), nodes, np.where(mobile, self.group_sizes, 0))
        self._add(nodes[movers], self._holder(targets, colors[movers]), self.group_sizes[movers])
        self._add(nodes, OUTSIDE, np.where(droppable, self.group_sizes, 0))

    def _add_quotas(self, held: Ints, quotas: Quotas) -> None:
        """Add the arcs that keep the quotas, given the units that each node holds now."""
        n, k = int(self.group_sizes.sum()), self.n_clusters
        clusters = FIRST_CLUSTER + np.arange(k)
        if quotas.color_minimum is not None:
            self._add_color_quotas(held, quotas, quotas.color_minimum)
        upper = n if quotas.upper is None else quotas.upper
        self._add_range(clusters, np.full(k, HUB), held[clusters], quotas.lower, upper)
        self._add_range(np.array([OUTSIDE]), np.array([HUB]), held[[OUTSIDE]], 0, quotas.outliers)

    def _add_color_quotas(self, held: Ints, quotas: Quotas, minimum: Ints) -> None:
        """Join the colour nodes to their clusters, and sum what they hold into `held`."""
        n, k, n_colors = int(self.group_sizes.sum()), self.n_clusters, self._n_colors
        clusters = FIRST_CLUSTER + np.arange(k)
        color_nodes = np.arange(FIRST_CLUSTER + k, self._first_counter)
        maximum = n if quotas.color_maximum is None else quotas.color_maximum
        least, most = (np.broadcast_to(x, (k, n_colors)).ravel() for x in (minimum, maximum))
        direct = held[color_nodes]
        held[clusters] = direct.reshape(k, n_colors).sum(axis=1)
        if quotas.variety:
            # One unit of each colour that is not required anyway may pass through the counter.
            counters = np.arange(self._first_counter, self.first_group)
            optional = ((least == 0) & (most > 0)).astype(np.int64)
            counted = np.minimum(direct, optional)
            self._add_range(color_nodes, np.repeat(counters, n_colors), counted, 0, optional)
            needed = max(quotas.variety - int(np.count_nonzero(minimum)), 0)
            self._add_range(counters, clusters, counted.reshape(k, -1).sum(axis=1), needed, n)
            direct, most = direct - counted, most - optional
        self._add_range(color_nodes, np.repeat(clusters, n_colors), direct, least, most)

    def _add_range(
        self, nodes: Ints, parents: Ints, held: Ints, lower: int | Ints, upper: int | Ints
    ) -> None:
        """Let each node end with `lower` to `upper` units, the change going to its parent."""
        self._contradictory |= bool(np.any(np.greater(lower, upper)))
        allowed = np.clip(held, lower, np.maximum(lower, upper))
        self._excess[nodes] += held - allowed
        np.add.at(self._excess, parents, allowed - held)
        self._add(nodes, parents, upper - allowed)
        self._add(parents, nodes, allowed - lower)

    def _moves(self, flow: Flow) -> tuple[Ints, Ints, Ints]:
        """The moves of a flow, as `moves` returns them."""
        arcs = np.flatnonzero((self.tails >= self.first_group) & (flow.flows > 0))
        arcs = arcs[np.argsort(self.tails[arcs], kind="stable")]
        inner = self.heads[arcs] - FIRST_CLUSTER
        targets = (inner - self.n_clusters) // self._n_colors if self._n_colors else inner
        senders = self.tails[arcs] - self.first_group
        return senders, np.where(inner < 0, -1, targets), flow.flows[arcs]

    def _moved(self, flow: Flow) -> Ints:
        """The labels after the moves of a flow."""
        senders, targets, amounts = self._moves(flow)
        groups = np.repeat(senders, amounts)
        # The i-th unit of flow out of a group moves the group's i-th member.
        leaving = np.bincount(groups, minlength=len(self.group_sizes)) > 0
        members = np.flatnonzero(leaving[self.groups])
        members = members[np.argsort(self.groups[members], kind="stable")]
        ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
        movers = members[np.searchsorted(self.groups[members], groups) + ranks]
        labels = self.labels.copy()
        labels[movers] = np.repeat(targets, amounts)
        return labels


def assign(options: csr_array, quotas: Quotas) -> Ints | None:
    """Labels among the units' options that meet the quotas, or None if there are none."""
    placed = np.diff(options.indptr) > 0
    labels = np.full(options.shape[0], -1)
    labels[placed] = options.indices[options.indptr[:-1][placed]]
    return Network(labels, options, quotas).solve().labels
