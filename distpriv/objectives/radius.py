"""The k-center objective."""

from typing import TYPE_CHECKING

from distpriv.objectives.objective import BoundMethod, Objective, Phase

if TYPE_CHECKING:
    from distpriv.rules.costs import Costs
    from distpriv.rules.instance import Clustering


class Radius(Objective):
    """The largest distance from a served point to its centre."""

    name = "radius"
    title = "radius"
    phases = (Phase.LOWER_RADIUS,)
    bound = BoundMethod.THRESHOLDS
    minimises_radius = True

    def value(self, costs: "Costs", clustering: "Clustering") -> float:
        """Return the clustering's radius."""
        return clustering.radius
