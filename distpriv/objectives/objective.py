"""The interface of an objective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.errors import InvalidInput

if TYPE_CHECKING:
    from distpriv.model.problem import Problem
    from distpriv.rules.costs import Costs
    from distpriv.rules.instance import Clustering, Instance

# Larger prices are cut down to this, so that their sums stay finite.
LARGEST_COST = 1e200


class Phase(Enum):
    """A part of a search. `search/stages.py` turns each into the stages that suit the job."""

    LOWER_RADIUS = auto()  # from nothing to the least radius, with its bound and factor
    MEET_MAX_RADIUS = auto()  # from nothing to any valid clustering
    LOWER_TOTAL = auto()  # lower the sum of the points' prices and the opening costs
    CLOSE_CENTERS = auto()  # lower the number of clusters
    LOWER_RADIUS_AT_COUNT = auto()  # lower the radius of as many clusters as the best has


class BoundMethod(Enum):
    """A way to prove a bound on an objective's value."""

    THRESHOLDS = auto()  # refute radii, which every search does anyway
    LAGRANGIAN = auto()  # relax that each point has one centre
    COVERING = auto()  # count the centres that a cover within `max_radius` needs


@dataclass(frozen=True)
class Objective(ABC):
    """What a search minimises: it prices points, ranks clusterings, and names stages and a bound.

    It has no state, so any two of one class are equal.
    """

    name: ClassVar[str]  # as users give it and runs store it
    title: ClassVar[str]  # what its value is called in summaries and reports
    phases: ClassVar[tuple[Phase, ...]]  # of its search, in order
    bound: ClassVar[BoundMethod]

    # Distances are raised to this power in a price. Where prices are not the objective, they choose
    # among equally good clusterings, and squares then favour compact clusters.
    power: ClassVar[int] = 2
    # Whether the value and its bound are the radius and the radius's bound. Any other objective
    # keeps figures of its own beside those, and needs the radius only to be within `max_radius`.
    minimises_radius: ClassVar[bool] = False
    # Whether the value is the sum of the points' prices and the centres' opening costs.
    sums_prices: ClassVar[bool] = False
    # Whether the value is the number of centres: a whole number, which any idle centre raises.
    counts_centers: ClassVar[bool] = False
    # Whether prices are plain distances, against which `opening_cost` may be weighed.
    is_facility_location: ClassVar[bool] = False

    def price(self, distances: Floats, unit: float = 1.0) -> Floats:
        """Return what a point of weight 1 costs at each of these distances from its centre.

        Distances are counted in multiples of `unit`.
        """
        lengths = np.minimum(distances, unit * LARGEST_COST ** (1 / self.power)) / unit
        return np.asarray(lengths if self.power == 1 else np.square(lengths, out=lengths))

    @abstractmethod
    def value(self, costs: "Costs", clustering: "Clustering") -> float:
        """Return what a clustering of `costs.instance` comes to."""

    def rank(self, costs: "Costs", clustering: "Clustering") -> tuple[float, float, float]:
        """Return a key that is lower for the better clustering.

        First comes how far it exceeds `max_radius`, then its value, and then its radius.
        """
        beyond = max(clustering.radius - costs.instance.max_radius, 0.0)
        return beyond, self.value(costs, clustering), clustering.radius

    def is_k_means(self, instance: "Instance") -> bool:
        """Whether the value is measured to the clusters' means, rather than to their centres."""
        return False

    def title_for(self, has_opening_costs: bool | None) -> str:
        """Return what the value is called, given whether centres cost; None if that is unknown."""
        return self.title

    def check(self, problem: "Problem") -> None:
        """Refuse a problem that lacks an argument of this objective, or has one it cannot use."""
        if problem.opening_cost is not None and not self.is_facility_location:
            raise InvalidInput(
                f'opening_cost counts only with objective="distance", not "{self.name}". '
                "Change the objective, or leave out opening_cost."
            )
