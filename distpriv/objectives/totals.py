"""The objectives that sum over the points: k-median, facility location and k-means."""

from typing import TYPE_CHECKING

from distpriv.objectives.objective import BoundMethod, Objective, Phase

if TYPE_CHECKING:
    from distpriv.rules.costs import Costs
    from distpriv.rules.instance import Clustering, Instance


class Total(Objective):
    """The weighted sum of the served points' prices, plus the costs of the open centres."""

    phases = (Phase.MEET_MAX_RADIUS, Phase.LOWER_TOTAL)
    bound = BoundMethod.LAGRANGIAN
    sums_prices = True

    def value(self, costs: "Costs", clustering: "Clustering") -> float:
        """Return the cost of all points and open centres."""
        return costs.total(clustering.centers, clustering.labels)


class TotalDistance(Total):
    """The sum of the distances: k-median or, with opening costs, facility location."""

    name = "distance"
    title = "total distance"
    power = 1
    is_facility_location = True

    def title_for(self, has_opening_costs: bool | None) -> str:
        """Return a title that calls the value a distance only if it is known to be one."""
        if has_opening_costs is None:
            return "total"
        return "total cost" if has_opening_costs else self.title


class SumOfSquares(Total):
    """The sum of the squared distances, to the clusters' means where there are such."""

    name = "squared"
    title = "sum of squares"
    power = 2

    def is_k_means(self, instance: "Instance") -> bool:
        """Whether the instance has means, to which the distances then run."""
        return instance.has_means
