"""Simulated annealing for the centres of least total cost, blind to the limits on loads.

Each point knows its two cheapest open sites, so one pass over a site's near points prices opening
it and closing any other, as in Whitaker's fast interchange. A *site* is one of the locations that
the caller has chosen, and its *clients* are the points that list it among their nearest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import (
    Stream,
    inner,
    kernel,
    random_below,
    random_fraction,
    random_stream,
)
from distpriv.backends.lists import ITEMS, POSITIONS, Bag, Lists, bag_of, lists_of, put
from distpriv.backends.records import new_record, new_records
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.arrays import Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.near_sites import NearSites

# A change of less than this share of the total may be rounding.
ROUNDING = 1e-12


class TwoCheapest:
    """A point's cheapest and second cheapest open site, and what they cost it."""

    first: int
    second: int
    first_cost: float
    second_cost: float


class Totals:
    """The total cost, opening costs included: now, and the lowest so far."""

    present: float
    lowest: float


@by_reference
class Interchange(NamedTuple):
    """The open sites, and what it takes to price a swap of two quickly.

    One further site after the last stands for all that a point has not listed, and is always open.
    """

    # By point.
    sites: Ints  # those that it lists, cheapest first
    costs: Floats
    unlisted_costs: Floats
    cheapest: Sequence[TwoCheapest]
    # By site.
    clients: Lists
    client_costs: Floats  # by entry of `clients`
    opening_costs: Floats  # -inf for a site that must stay open
    closing_losses: Floats  # what its points would pay more without it
    loss_savings: Floats  # scratch, otherwise 0: by how much a new site lessens that

    affected: Ints  # scratch: the sites with such a saving
    opened: Bag
    best: Ints  # the open sites of the lowest total so far, padded with -1
    totals: Totals


def swap_centers(
    near: NearSites,
    opening: Floats,
    start: Ints,
    fixed: Ints,
    counts: tuple[int, int],
    warm: float,
    budget: Budget,
    rng: np.random.Generator,
) -> Ints:
    """Sites of low total cost, found from those of `start`. They include the `fixed` ones.

    Sites are positions in `opening`, which has their opening costs. `counts` are the fewest and the
    most to open, and `warm` is the temperature to cool from.
    """
    (fewest, most), n, n_sites = counts, len(near.costs), len(opening)
    state = interchange_of(near, opening, start, fixed, most)
    trial_work = 2 * len(state.client_costs) / n_sites + TUNING.swap_overhead
    trials = int(budget.left / TUNING.swap_stages / trial_work)
    trials, stream = min(trials, TUNING.trials_per_site * n_sites), random_stream(rng)
    # Descent comes first, so that temperatures are relative to a good total, and again last.
    for temperature in [0.0, *np.geomspace(warm, TUNING.cold, TUNING.swap_stages - 2), 0.0]:
        if not budget.effort.expired():
            scale = state.totals.lowest / math.sqrt(n * state.opened[ITEMS, -1])
            anneal(state, fewest, most, temperature * scale, trials, stream)
    return state.best[state.best >= 0]


def interchange_of(
    near: NearSites, opening: Floats, start: Ints, fixed: Ints, most: int
) -> Interchange:
    """The state in which the sites of `start` are open, and up to `most` may be."""
    (n, n_listed), n_sites = near.costs.shape, len(opening)
    finite = np.isfinite(near.costs)
    dearest = near.costs.max(axis=1, where=finite, initial=0.0)
    # Where no other site is in reach, going without must never pay.
    unlisted = np.where(finite[:, -1], 2 * dearest, 2 * (dearest.sum() + opening.max()) or 1.0)
    costs = np.minimum(near.costs, unlisted[:, None])
    entries = costs.ravel(), near.sites.ravel(), np.arange(n + 1) * n_listed
    by_site = csr_array(entries, (n, n_sites)).tocsc()
    opening_costs = opening.copy()
    opening_costs[fixed] = -np.inf
    state = Interchange(
        sites=near.sites,
        costs=costs,
        unlisted_costs=unlisted,
        cheapest=new_records(TwoCheapest, n),
        clients=lists_of(by_site),
        client_costs=by_site.data,
        opening_costs=opening_costs,
        closing_losses=np.zeros(n_sites + 1),
        loss_savings=np.zeros(n_sites + 1),
        affected=np.zeros(n_sites + 1, np.int64),
        opened=bag_of(n_sites, start),
        best=np.append(start, np.full(most - len(start), -1)),
        totals=new_record(Totals),
    )
    _serve_all(state)
    paid = np.asarray(state.cheapest)["first_cost"]
    state.totals.present = state.totals.lowest = paid.sum() + opening[start].sum()
    return state


@kernel
def anneal(
    state: Interchange, fewest: int, most: int, temperature: float, trials: int, stream: Stream
) -> None:
    """Go round the sites, trying to close an open one and to open another, perhaps in a swap."""
    opened, n_sites = state.opened, len(state.opening_costs)
    site = random_below(stream, n_sites)
    for _ in range(trials):
        site = site + 1 if site + 1 < n_sites else 0
        if opened[POSITIONS, site] < 0:
            to_open = site
            to_close, change = _best_swap(state, site, opened[ITEMS, -1] < most, stream)
        elif opened[ITEMS, -1] > fewest:
            to_open, to_close = -1, site
            change = state.closing_losses[site] - state.opening_costs[site]
        else:
            continue
        if not _accepts(change, ROUNDING * state.totals.present, temperature, stream):
            continue
        if to_open >= 0:
            _set_open(state, to_open, True)
        if to_close >= 0:
            _set_open(state, to_close, False)
        _add_to_total(state, change)


@inner
def _accepts(change: float, rounding: float, temperature: float, stream: Stream) -> bool:
    """The Metropolis rule. At temperature 0, a gain must be more than rounding."""
    if change >= rounding and change >= -temperature * math.log(1 - random_fraction(stream)):
        return False
    return not (temperature == 0 and change > -rounding)


@inner
def _set_open(state: Interchange, site: int, is_open: bool) -> None:
    """Open or close a site, and bring its clients up to date."""
    put(state.opened, site, is_open)
    for entry in range(state.clients.offsets[site], state.clients.offsets[site + 1]):
        point = np.int64(state.clients.items[entry]).item()
        if state.client_costs[entry] <= state.cheapest[point].second_cost:
            _serve(state, point)


@inner
def _add_to_total(state: Interchange, change: float) -> None:
    """Add a change to the total, and remember the open sites if it is the lowest so far."""
    totals, opened = state.totals, state.opened
    totals.present += change
    if totals.present < totals.lowest:
        totals.lowest = totals.present
        for index in range(len(state.best)):
            state.best[index] = opened[ITEMS, index] if index < opened[ITEMS, -1] else -1


@inner
def _best_swap(state: Interchange, site: int, may_add: bool, stream: Stream) -> tuple[int, float]:
    """The site to close, or -1, if this one opens; and the change in the total."""
    savings, affected, n_affected = state.loss_savings, state.affected, 0
    gain = -state.opening_costs[site]
    start, stop = state.clients.offsets[site], state.clients.offsets[site + 1]
    for entry in range(np.uint64(start), np.uint64(stop)):
        client, cost = state.cheapest[state.clients.items[entry]], state.client_costs[entry]
        if cost < client.second_cost:
            gain += max(client.first_cost - cost, 0.0)
            server, saving = client.first, client.second_cost - max(cost, client.first_cost)
            # Written in any case and counted only if new, which spares a branch.
            affected[n_affected] = server
            n_affected += savings[server] == 0 and saving > 0
            savings[server] += saving
    to_close, least = -1, 0.0 if may_add else np.inf
    anywhere = random_fraction(stream) < TUNING.far_swaps
    for index in range(state.opened[ITEMS, -1] if anywhere else n_affected):
        other = state.opened[ITEMS, index] if anywhere else affected[index]
        if other < len(state.opening_costs):
            loss = state.closing_losses[other] - savings[other] - state.opening_costs[other]
            if loss < least:
                to_close, least = other, loss
    for index in range(n_affected):
        savings[affected[index]] = 0.0
    return to_close, least - gain


@kernel
def _serve_all(state: Interchange) -> None:
    """Find every point's two cheapest open sites."""
    for point in range(len(state.cheapest)):
        _serve(state, point)


@inner
def _serve(state: Interchange, point: int) -> None:
    """Find a point's two cheapest open sites anew, and correct the losses of closing them."""
    own = state.cheapest[point]
    state.closing_losses[own.first] -= own.second_cost - own.first_cost
    own.first = own.second = len(state.opening_costs)
    own.first_cost = own.second_cost = state.unlisted_costs[point]
    has_first = False
    for rank in range(state.sites.shape[1]):
        site = state.sites[point, rank]
        if state.opened[POSITIONS, site] < 0:
            continue
        if has_first:
            own.second, own.second_cost = site, state.costs[point, rank]
            break
        own.first, own.first_cost, has_first = site, state.costs[point, rank], True
    state.closing_losses[own.first] += own.second_cost - own.first_cost
