"""Fair assignment to fixed centres: a linear program over merged points, rounded by flow."""

import math

import numpy as np

from distpriv.feasibility.rules import is_valid
from distpriv.improve.fair.budget import Budget
from distpriv.improve.fair.transport import Shipment, Transport
from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Ints

# The program has rows for every centre and colour; this is the most that it takes.
MOST_CELLS = 2_000
# The most point-centre pairs that are ever listed, and the rows from which they are estimated.
MOST_PAIRS, SAMPLED_ROWS = 30_000_000, 500


def most_centers(instance: Instance) -> int:
    """How many centres a `FairAssignment` may be given."""
    return max(MOST_CELLS // len(instance.color_counts), 20)


def is_listable(instance: Instance, centers: Ints, radius: float) -> bool:
    """Whether the point-centre pairs within `radius` fit in memory."""
    if instance.n * len(centers) <= MOST_PAIRS:
        return True
    rows = instance.points[np.linspace(0, instance.n - 1, SAMPLED_ROWS).astype(np.int64)]
    mean = rows.count_within(instance.locations[centers], radius).mean()
    return bool(mean <= max(MOST_PAIRS / instance.n, 10))


class FairAssignment:
    """Finds valid clusterings that use all of these centres.

    With a tolerance the program keeps to the true range. Rounding moves a count and a size by less
    than one each, so the count ends less than two points outside it.
    """

    def __init__(self, instance: Instance, centers: Ints, budget: Budget) -> None:
        self.instance, self.centers, self.budget = instance, centers, budget
        self.nearest, distances = instance.points.nearest(instance.locations[centers])
        self.covering_radius = float(distances.max())
        # The last program, if it had no fair solution.
        self.failure: tuple[Transport, Shipment] | None = None
        budget.left -= 2 * instance.n * len(centers)

    def within(self, radius: float) -> Clustering | None:
        """A clustering of at most this radius. None is no proof that there is none."""
        instance, centers, self.failure = self.instance, self.centers, None
        if not self.covering_radius <= radius < math.inf:
            return None
        if not is_listable(instance, centers, radius):
            return None
        transport = Transport(instance, centers, self.nearest, radius, self.budget)
        shipment = transport.balance()
        if shipment and not shipment.is_fair:
            self.failure = transport, shipment
            return None
        if shipment and instance.fair:
            shipment = transport.in_whole_fairlets(shipment)
        labels = None if shipment is None else transport.labels(shipment)
        if labels is None or not is_valid(instance, centers, labels):
            return None
        return instance.clustering(centers, labels)

    def smallest(self, low: float, below: float, steps: int) -> Clustering | None:
        """Try `low`, then just under `below`, then bisect: at most `steps` assignments in all."""
        low, high, best = max(low, self.covering_radius), math.nextafter(below, -1), None
        for step in range(steps):
            if low > high or (step > 1 and not self.budget):
                break
            radius = (low, high, (low + high) / 2)[min(step, 2)]
            if found := self.within(radius):
                best, high = found, math.nextafter(found.radius, -1)
            else:
                low = math.nextafter(radius, math.inf)
        return best
