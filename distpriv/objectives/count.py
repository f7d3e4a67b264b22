"""The set-cover objective."""

from typing import TYPE_CHECKING

from distpriv.model.errors import InvalidInput
from distpriv.objectives.objective import BoundMethod, Objective, Phase

if TYPE_CHECKING:
    from distpriv.model.problem import Problem
    from distpriv.rules.costs import Costs
    from distpriv.rules.instance import Clustering


class Count(Objective):
    """The number of clusters that serve the points within `max_radius`."""

    name = "count"
    title = "number of clusters"
    phases = (Phase.MEET_MAX_RADIUS, Phase.CLOSE_CENTERS, Phase.LOWER_RADIUS_AT_COUNT)
    bound = BoundMethod.COVERING
    counts_centers = True

    def value(self, costs: "Costs", clustering: "Clustering") -> float:
        """Return the number of open centres."""
        return len(clustering.centers)

    def check(self, problem: "Problem") -> None:
        """Refuse a problem without `max_radius`."""
        super().check(problem)
        if problem.max_radius is None:
            raise InvalidInput(
                'objective="count" needs max_radius: how far a point may be from its centre.'
            )
