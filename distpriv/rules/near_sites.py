"""Each point's cheapest locations: all that a search or a bound on the total has to know."""

from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.rules.costs import Costs

# A point lists the locations of about this many clusters, and some more.
CLUSTERS_LISTED, MORE_LISTED = 6, 20


class NearSites(NamedTuple):
    """Rows by point, cheapest first. Costs are weighted, and inf beyond `max_radius`."""

    sites: Ints  # positions among the chosen locations
    costs: Floats
    is_complete: bool

    @classmethod
    def of(cls, costs: Costs, chosen: Ints, count: int) -> "NearSites":
        instance = costs.instance
        everywhere = len(chosen) == len(instance.locations)
        places = instance.locations if everywhere else instance.locations[chosen]
        sites, distances = instance.points.neighbors(places, count)
        table = costs.of_distances(distances) * instance.weights[:, None]
        table[(distances > instance.max_radius) | np.isinf(distances)] = np.inf
        return cls(sites, table, count == len(chosen))


def sites_to_list(n_sites: int, n_clusters: int) -> int:
    return min(n_sites, CLUSTERS_LISTED * n_sites // max(n_clusters, 1) + MORE_LISTED)
