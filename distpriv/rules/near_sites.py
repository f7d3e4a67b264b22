"""Each point's cheapest locations: all that a search or a bound on the total has to know."""

from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.rules.costs import Costs

# A point lists at least this many locations, so that it has a choice even where clusters are tiny.
FEWEST_LISTED = 20


class NearSites(NamedTuple):
    """A row for each point, with its nearest locations and their costs, cheapest first.

    Costs are weighted, and inf beyond `max_radius`.
    """

    sites: Ints  # positions among the chosen locations
    costs: Floats
    is_complete: bool  # whether every row has all the chosen locations

    @classmethod
    def of(cls, costs: Costs, chosen: Ints, count: int) -> "NearSites":
        """List for each point the `count` nearest of the `chosen` locations."""
        instance = costs.instance
        everywhere = len(chosen) == len(instance.locations)
        places = instance.locations if everywhere else instance.locations[chosen]
        sites, distances = instance.points.neighbors(places, count)
        table = costs.of_distances(distances) * instance.weights[:, None]
        table[(distances > instance.max_radius) | np.isinf(distances)] = np.inf
        return cls(sites, table, count == len(chosen))


def sites_to_list(n_sites: int, n_clusters: int, clusters_listed: int) -> int:
    """Return how many locations `clusters_listed` clusters have on average, and a few more."""
    return min(n_sites, clusters_listed * n_sites // max(n_clusters, 1) + FEWEST_LISTED)
