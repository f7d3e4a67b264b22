"""Changes centres where the fair assignment fails, as its dual prices advise."""

import numpy as np

from distpriv.feasibility.rules import colors_of, largest_sizes
from distpriv.flow.rounding import WHOLE
from distpriv.improve.fair.assignment import FairAssignment
from distpriv.improve.fair.budget import Budget
from distpriv.improve.fair.search import LocalSearch
from distpriv.improve.fair.transport import Shipment, Transport
from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Floats, Ints

# Candidates are drawn from the balls of this many of the most burdensome points.
SEEDS, CANDIDATES = 4, 200
# Burdens are rounded to this many levels a side, and each candidate is tried at this many sizes.
LEVELS, SIZES = 4, 30
# The most changes in a row that may leave the misses as they were.
PATIENCE = 2


def follow_prices(search: LocalSearch, centers: Ints, budget: Budget) -> Clustering | None:
    """A clustering within the target, on these centres or on what a few changes make of them.

    Unlike a sample, this sees a small remote group whose colours are skewed, and on real data such
    a group often decides the radius.
    """
    instance, slots, tau = search.instance, search.slots, search.tau
    fewest, idle = np.inf, 0
    while True:
        fixed = FairAssignment(instance, centers, budget)
        if (found := fixed.within(tau)) or fixed.failure is None:
            return found
        transport, shipment = fixed.failure
        idle = 0 if shipment.misses.sum() < 0.95 * fewest else idle + 1
        fewest = min(fewest, shipment.misses.sum())
        if idle >= PATIENCE or not budget:
            return None
        budget.left -= CANDIDATES * instance.n
        new = _best_location(instance, centers, transport.burdens(shipment), tau, search.rng)
        if new is None:
            return None
        old = _dispensable(instance, transport, shipment, new, tau, len(centers) >= slots)
        if len(centers) - len(old) >= slots:
            return None
        centers = np.append(np.delete(centers, old), new)


def _best_location(
    instance: Instance, centers: Ints, burdens: Floats, tau: float, rng: np.random.Generator
) -> int | None:
    """The closed location whose ball has the fair subset of the greatest burden."""
    colors = colors_of(instance)
    means = np.bincount(colors, burdens) / instance.color_counts
    seeds = np.argpartition(means[colors] - burdens + rng.random(instance.n) / 100, SEEDS)[:SEEDS]
    near = instance.points[seeds].distances(instance.locations).min(axis=0) <= tau
    near[centers] = False
    candidates = rng.permutation(np.flatnonzero(near & (largest_sizes(instance) > 0)))[:CANDIDATES]
    if len(candidates) == 0:
        return None
    sizes = np.geomspace(instance.smallest_cluster, instance.n, SIZES)
    values = np.where(sizes <= largest_sizes(instance)[candidates, None], 0.0, -np.inf)
    places, levels = instance.locations[candidates], np.rint(burdens * LEVELS)
    for color, count in enumerate(instance.color_counts):
        wanted = np.tile(sizes * count / instance.n, (len(candidates), 1))
        for level in range(LEVELS, -LEVELS - 1, -1):
            members = np.flatnonzero((colors == color) & (levels == level))
            if len(members):
                taken = np.minimum(
                    wanted, places.count_within(instance.points[members], tau)[:, None]
                )
                values, wanted = values + level * taken, wanted - taken
        values[wanted > WHOLE] = -np.inf
    best = values.max(axis=1).argmax()
    return int(candidates[best]) if np.isfinite(values[best].max()) else None


def _dispensable(
    instance: Instance, transport: Transport, shipment: Shipment, new: int, tau: float, full: bool
) -> Ints:
    """At most one centre whose points others reach: one that fails, or if `full` the smallest."""
    beyond = instance.locations[np.array([new])].distances(instance.points)[0] > tau
    options = transport.options
    alone = (np.diff(options.indptr) == 1) & (np.bincount(transport.groups, beyond) > 0)
    spare = np.ones(len(shipment.sizes), bool)
    spare[options.indices[options.indptr[:-1][alone]]] = False
    starved = (shipment.misses > WHOLE) & (shipment.sizes < instance.smallest_cluster + WHOLE)
    choices = np.flatnonzero(spare & (starved | full))
    return choices[np.lexsort((shipment.sizes[choices], -shipment.misses[choices]))[:1]]
