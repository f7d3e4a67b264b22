"""Solves the merged network of all rows: how much of each node goes to each cluster."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distpriv.assign.network import Network, Quotas
from distpriv.assign.rounding import WHOLE, rounded_amounts
from distpriv.assign.transport import Transport
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.effort import Budget, Effort
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits
from distpriv.space import Places
from distpriv.summary.pricing import Nodes
from distpriv.summary.spec import ProblemSpec

# For the linear programs of one network: about a minute, which a further pass may well cost.
PROGRAM_WORK = 4e10
# A flow takes whole numbers, so fractional weights are counted in this share of their total. That
# is far below the tolerance of a limit, and sums of them are still exact as floats.
QUANTUM = 2.0**-48


class Shipments(NamedTuple):
    """Nodes form groups, and group `senders[e]` sends `amounts[e]` to cluster `targets[e]` or -1.

    Senders ascend, and each group sends all that it has.
    """

    groups: Ints
    senders: Ints
    targets: Ints
    amounts: Floats

    def per_group(self, values: Ints) -> Ints:
        """Return a value for each group, from values for the nodes, in which a group's agree."""
        table = np.empty(self.groups.max() + 1, np.int64)
        table[self.groups] = values
        return table


@dataclass(frozen=True, eq=False)
class _Merged(Instance):
    """An instance whose points can be split, as each stands for rows of about the weight `unit`."""

    unit: float = 1.0

    @property
    def mean_weight(self) -> float:
        return self.unit

    def limits_at(self, centers: Ints) -> Limits:
        return self.limits.at(centers)


def ship(nodes: Nodes, centers: Places, spec: ProblemSpec, margin: float) -> Shipments | None:
    """Return shipments that keep the limits, or None if none are found.

    Rows with weights will be assigned whole, so the loads keep `margin` away from the limits. The
    limit on distinct colours is left to the preassigned rows.
    """
    limits, outliers = spec.limits_for(len(centers))._replace(variety=0), spec.outliers
    if not spec.has_unit_loads and limits.step == 1:
        limits, outliers = _narrowed(limits, nodes, outliers, margin, spec.grain)
    by_whole = spec.has_unit_loads or limits.step > 1
    if limits.has_shares and not by_whole:
        return _by_program(nodes, centers, limits, outliers, spec.mean_weight)
    unit = float(spec.grain)
    if unit > QUANTUM * spec.total:
        nodes = nodes._replace(loads=nodes.loads / unit)
    else:
        unit = QUANTUM * spec.total or 1.0
        ends = np.rint(np.cumsum(nodes.loads) / unit)
        nodes = nodes._replace(loads=np.diff(ends, prepend=0))
    limits, outliers = _counted_in(limits, unit), math.floor(outliers / unit)
    if not limits.has_shares:
        found = _by_flow(nodes, limits, outliers)
    elif found := _by_program(nodes, centers, limits, outliers, 1.0):
        found = _rounded(found, nodes)
    return found and found._replace(amounts=found.amounts * unit)


def _counted_in(limits: Limits, unit: float) -> Limits:
    """Return the limits as whole numbers of this unit of weight.

    A step of exact shares is the same number of any unit.
    """
    step = limits.step
    return limits._replace(
        lower=np.ceil(limits.lower / unit / step) * step,
        upper=np.floor(limits.upper / unit / step) * step,
        least=np.ceil(limits.least / unit),
    )


def _by_program(
    nodes: Nodes, centers: Places, limits: Limits, outliers: float, unit: float
) -> Shipments | None:
    """Return fractional shipments from a linear program, which shares need; or None."""
    points, every = centers[np.maximum(nodes.homes, 0)], np.arange(len(centers))
    instance = _Merged(
        points, centers, nodes.colors, nodes.loads, limits, len(every), outliers=outliers, unit=unit
    )
    budget = Budget(PROGRAM_WORK, Effort())
    transport = Transport(instance, every, nodes.homes, nodes.options, nodes.droppable, budget)
    shipment = transport.balance()
    if shipment is not None and shipment.misses < WHOLE and limits.step > 1:
        shipment = transport.in_whole_steps(shipment)
    if shipment is None or shipment.misses >= WHOLE:
        return None
    merged, _, senders, targets, amounts = shipment.flows
    targets, amounts = np.where(targets == len(every), -1, targets), np.maximum(amounts, 0) * unit
    return Shipments(merged[transport.groups], senders, targets, amounts)


def _rounded(found: Shipments, nodes: Nodes) -> Shipments | None:
    """Return the shipments in whole amounts, or None if they cannot be rounded."""
    sizes = np.bincount(found.groups, nodes.loads).astype(np.int64)
    colors = found.per_group(nodes.colors)
    whole = rounded_amounts(sizes, colors, found.senders, found.targets + 1, found.amounts)
    return None if whole is None else found._replace(amounts=whole.astype(np.float64))


def _by_flow(nodes: Nodes, limits: Limits, outliers: int) -> Shipments | None:
    """Return shipments from a maximum flow on whole loads, or None if there are none."""
    beyond = nodes.loads.sum() + 1
    lower, upper, least, most = (
        np.minimum(x, beyond).astype(np.int64)
        for x in (limits.lower, limits.upper, limits.least, limits.most)
    )
    is_plain = len(least) == 1 and not limits.has_color_limits
    by_color = (None, None, None) if is_plain else (nodes.colors, least, most)
    quotas, sizes = Quotas(lower, upper, outliers, *by_color), nodes.loads.astype(np.int64)
    network = Network(nodes.homes, nodes.options, quotas, nodes.droppable, sizes)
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


def _narrowed(
    limits: Limits, nodes: Nodes, outliers: float, margin: float, grain: int
) -> tuple[Limits, float]:
    """Return the limits and the outliers, each moved in by the margin.

    They move only half way to one way of meeting them all, in which all clusters are alike and
    about half of the outliers are used.
    """
    k, totals = len(limits.lower), np.bincount(nodes.colors, nodes.loads, len(limits.least))
    total, shares = float(totals.sum()), totals / (totals.sum() or 1.0)
    even = float(np.clip((total - outliers / 2) / k, limits.lower[0], limits.upper[0]))
    spare = np.maximum(totals / k - limits.least, 0)
    by_color = limits.least + spare * (even - limits.least.sum()) / (spare.sum() or 1.0)

    def inwards(gap: Any, step: float, binds: Bools | bool) -> Floats:
        return np.where(binds, np.clip(gap / 2, 0, step), 0.0)

    def whole(amounts: Floats) -> Floats:
        """Rounding them up later would take more than half the way."""
        return np.asarray(amounts // grain * grain) if grain else amounts

    held = np.bincount(nodes.homes + 1, nodes.loads, k + 1)[1:]
    # The slack absorbs some of a share's error, and the rest weighs most in the smallest cluster.
    drift = max(margin - limits.slack.min() / 2, 0) / (max(limits.lower[0], held.min()) or math.inf)
    stranded = nodes.loads[np.diff(nodes.options.indptr) == 0].sum()
    lower, upper, least, low, high = (
        limits.lower,
        limits.upper,
        limits.least,
        limits.low,
        limits.high,
    )
    return limits._replace(
        lower=lower + whole(inwards(even - lower, margin, lower > 0)),
        upper=upper - whole(inwards(upper - even, margin, upper < math.inf)),
        least=least + whole(inwards(by_color - least, margin, least > 0)),
        low=low + inwards(shares - low, drift, low > 0),
        high=high - inwards(high - shares, drift, high < 1),
    ), outliers - float(whole(inwards(outliers - max(total - k * even, stranded), margin, True)))
