"""Solves the merged network of all rows: how much of each node goes to each cluster."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpriv.assign.network import Network, Quotas
from distpriv.assign.rounding import WHOLE, rounded_amounts
from distpriv.assign.transport import Transport
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.effort import Budget, Effort
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits
from distpriv.shards.census import Census
from distpriv.shards.offer import Nodes
from distpriv.space import Places

# For the linear programs of one network: about a minute, which a further pass may well cost.
WORK = 4e10


class Shipments(NamedTuple):
    """Nodes form groups, and group `senders[e]` sends `amounts[e]` to cluster `targets[e]` or -1.

    Senders ascend, and each group sends all that it has.
    """

    groups: Ints
    senders: Ints
    targets: Ints
    amounts: Floats


@dataclass(frozen=True, eq=False)
class _Merged(Instance):
    """Each point stands for rows of about the weight `unit`, and so it can be split."""

    unit: float = 1.0

    @property
    def mean_weight(self) -> float:
        return self.unit

    def limits_at(self, centers: Ints) -> Limits:
        return self.limits.at(centers)


def ship(nodes: Nodes, centers: Places, census: Census, margin: float) -> Shipments | None:
    """None if no way is found. Rows with weights are dealt out whole, with `margin` for that.

    The limit on distinct colours is left to the pins.
    """
    limits = census.limits_for(len(centers))._replace(variety=0)
    if census.has_unit_loads and not limits.has_shares:
        return _by_flow(nodes, limits, census)
    outliers = census.outliers
    if not census.has_unit_loads:
        stranded = nodes.loads[np.diff(nodes.options.indptr) == 0].sum()
        limits = _narrowed(limits, nodes, outliers, margin)
        outliers = min(max(outliers - margin, stranded), outliers)
    unit = 1.0 if census.has_unit_loads else census.mean_weight
    points, every = centers[np.maximum(nodes.homes, 0)], np.arange(len(centers))
    instance = _Merged(
        points, centers, nodes.colors, nodes.loads, limits, len(every), outliers=outliers, unit=unit
    )
    budget = Budget(WORK, Effort())
    transport = Transport(instance, every, nodes.homes, nodes.options, nodes.droppable, budget)
    shipment = transport.balance()
    if shipment is not None and shipment.misses < WHOLE and limits.step > 1:
        shipment = transport.in_whole_steps(shipment)
    if shipment is None or shipment.misses >= WHOLE:
        return None
    merged, colors, senders, targets, amounts = shipment.flows
    groups, amounts = merged[transport.groups], np.maximum(amounts, 0) * unit
    if census.has_unit_loads:
        sizes = np.bincount(groups, nodes.loads).astype(np.int64)
        if (whole := rounded_amounts(sizes, colors, senders, targets, amounts)) is None:
            return None
        amounts = whole.astype(np.float64)
    return Shipments(groups, senders, np.where(targets == len(every), -1, targets), amounts)


def _by_flow(nodes: Nodes, limits: Limits, census: Census) -> Shipments | None:
    lower, upper, least, most = (np.minimum(x, census.total + 1).astype(int) for x in limits[:4])
    by_color = (nodes.colors, least, most) if limits.has_color_limits else (None, None, None)
    quotas = Quotas(lower, upper, int(census.outliers), *by_color)
    network = Network(nodes.homes, nodes.options, quotas, nodes.droppable, nodes.loads.astype(int))
    if (moves := network.moves()) is None:
        return None
    senders, targets, amounts = moves
    homes = np.empty(len(network.group_sizes), np.int64)
    homes[network.groups] = nodes.homes
    staying = network.group_sizes - np.bincount(senders, amounts, len(homes))
    senders = np.append(senders, np.arange(len(homes)))
    order = np.argsort(senders, kind="stable")
    targets, loads = np.append(targets, homes), np.append(amounts, staying).astype(np.float64)
    return Shipments(network.groups, senders[order], targets[order], loads[order])


def _narrowed(limits: Limits, nodes: Nodes, outliers: float, margin: float) -> Limits:
    """Each limit moves in by the margin, but only half way to what an even share would be."""
    k, width = len(limits.lower), len(limits.least)
    even = np.bincount(nodes.colors, nodes.loads, width) / k
    shares, due = even / even.sum(), even.sum() - outliers / k

    def toward(limit: Floats, middle: Floats | float, step: float, binds: Bools) -> Floats:
        return np.where(binds, limit + np.clip((middle - limit) / 2, -step, step), limit)

    held = np.bincount(nodes.homes + 1, nodes.loads, k + 1)[1:]
    # The slack absorbs some of a share's error, and the rest weighs most in the smallest cluster.
    drift = max(margin - limits.slack.min() / 2, 0) / (max(limits.lower[0], held.min()) or math.inf)
    return limits._replace(
        lower=toward(limits.lower, even.sum(), margin, limits.lower > 0),
        upper=toward(limits.upper, due, margin, limits.upper < math.inf),
        least=toward(limits.least, even, margin, limits.least > 0),
        low=toward(limits.low, shares, drift, limits.low > 0),
        high=toward(limits.high, shares, drift, limits.high < 1),
    )
