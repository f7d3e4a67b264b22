"""`strata`: no cluster has points of two strata.

Where the centres are the points, each has its stratum, and `places_of` puts the strata infinitely
far apart. Every search and proof then sees them as it sees the pieces of a graph.

A given location may serve any one stratum. The distances then stay as they are, so that bounds
hold for every choice, and `improve/site_strata.py` makes a choice for each search.
"""

from dataclasses import replace

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule
from distpriv.rules.wording import by_color, listing, load, number, plural


class Strata(Rule):
    """`strata`: all members of a cluster are of one stratum."""

    @property
    def is_given(self) -> bool:
        return len(self.problem.stratum_names) > 1

    def impose(self, instance: Instance) -> Instance:
        return replace(instance, strata=self.problem.strata)

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        """Name the strata that cannot fill a cluster, or count the clusters that all need."""
        assert instance.strata is not None
        if not instance.usable.any():  # the rules on sizes say why
            return None
        strata = Pieces(instance, instance.strata, np.arange(len(self.problem.stratum_names)))
        return self._too_small(strata) or self._too_many(strata) or self._too_few(strata)

    def _too_small(self, strata: Pieces) -> str | None:
        """Return a sentence on the strata that fill no cluster, unless they can be left out."""
        problem, instance = self.problem, strata.instance
        is_short = strata.most_clusters == 0
        if not instance.too_many(is_short[strata.of_point]):
            return None
        short = np.flatnonzero(is_short)
        first, holds = problem.stratum_names[short[0]], load(problem, strata.totals[short[0]])
        if instance.width > 1:
            holds += f" ({by_color(problem, strata.loads[short[0]])})"
        others = listing([repr(problem.stratum_names[code]) for code in short[1:]])
        return (
            f"The stratum {first!r} has {holds}, which is not enough for a valid cluster"
            f"{f'; so it is with {others}' if others else ''}. Such strata must be merged with "
            f"others or left out, but outliers={number(problem.outliers)}."
        )

    def _too_many(self, strata: Pieces) -> str | None:
        """Return a sentence if the strata need more clusters than there may be."""
        problem, instance = self.problem, strata.instance
        served = np.append(0.0, np.cumsum(_gains(strata)))
        needed = int(np.searchsorted(served, strata.due))
        if needed == len(served):
            lost = load(problem, instance.total - served[-1])
            return (
                f"The strata do not divide into valid clusters: {lost} would be left over, with "
                f"outliers={number(problem.outliers)}."
            )
        if not instance.outliers:  # even a stratum without weight is then served
            needed = max(needed, len(strata.totals))
        if needed > (problem.max_clusters or needed):
            limit = f"max_clusters={problem.max_clusters}"
        elif needed > instance.usable.sum():
            limit = f"only {plural(instance.usable.sum(), 'location')} can hold one"
        else:
            return None
        return (
            f"No cluster mixes two of the {len(strata.totals)} strata, so it takes "
            f"{plural(needed, 'cluster')} to serve them, but {limit}."
        )

    def _too_few(self, strata: Pieces) -> str | None:
        """Return a sentence if the strata cannot fill as many clusters as there must be."""
        most, fewest = strata.most_clusters.sum(), strata.instance.min_clusters
        if most >= fewest:
            return None
        return f"The strata fill at most {plural(most, 'valid cluster')}, but {fewest} must open."


def _gains(strata: Pieces) -> Floats:
    """Return the most load that each further cluster could serve, the largest first.

    Every cluster is taken to have the room of the roomiest location.
    """
    room, counts = strata.instance.room.max(), strata.most_clusters
    ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    gains = np.clip(np.repeat(strata.servable, counts) - ranks * room, 0, room)
    return np.asarray(np.sort(gains)[::-1])
