"""What every probe of one search shares."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distpriv.feasibility import any_clustering
from distpriv.instance import Effort, Instance
from distpriv.model.arrays import Floats
from distpriv.paper.guarantees import Guarantee, direct_guarantee, paper_guarantee
from distpriv.search.settings import Settings
from distpriv.space.vectors import VectorPlaces

# Up to this many point-location pairs, thresholds and bounds snap to distances that occur.
LISTED_PAIRS = 1_000_000
# A vertex costs about this many points in the plane, as each distance takes a search.
GRAPH_COST = 5


@dataclass(frozen=True, eq=False)
class SearchJob:
    """Goes to the object store once. Each process fills the cached parts for itself."""

    instance: Instance
    settings: Settings
    effort: Effort

    def __reduce__(self) -> tuple[type["SearchJob"], tuple[Instance, Settings, Effort]]:
        return SearchJob, (self.instance, self.settings, self.effort)

    @property
    def size(self) -> int:
        """The number of points in the plane that would take about as long."""
        points = self.instance.points
        if isinstance(points, VectorPlaces):
            return len(points) * max(int(points.rows.shape[1]) // 4, 1)
        return len(points) * GRAPH_COST  # no matrix is large enough for this to matter

    def at(self, level: str | None) -> "SearchJob":
        """This job, at another effort if one is given."""
        if level is None:
            return self
        other = SearchJob(self.instance, self.settings, replace(self.effort, level=level))
        return self._by_effort.setdefault(level, other)

    @cached_property
    def _by_effort(self) -> dict[str, "SearchJob"]:
        return {}

    @cached_property
    def paper(self) -> Guarantee:
        """The paper's algorithm for these constraints, on the user's base if there is one."""
        return paper_guarantee(self.instance, self.settings.base)

    @cached_property
    def guarantee(self) -> Guarantee | None:
        """The algorithm behind the factor that this method promises."""
        if self.settings.method == "paper" or self.settings.base is not None:
            return self.paper
        return direct_guarantee(self.instance)

    @cached_property
    def ceiling(self) -> float:
        """A radius that some valid clustering reaches."""
        return any_clustering(self.instance).radius

    def distance_at_least(self, value: float) -> float:
        """The optimum is a distance, so a lower bound may be rounded up to one."""
        rank = np.searchsorted(self._distances, value)
        return float(self._distances[rank]) if 0 < rank < len(self._distances) else value

    def distance_at_most(self, value: float) -> float:
        """A threshold that admits the same pairs as `value`."""
        rank = np.searchsorted(self._distances, value, side="right")
        return float(self._distances[rank - 1]) if rank else value

    def just_below(self, radius: float) -> float:
        return self.distance_at_most(math.nextafter(radius, 0))

    @cached_property
    def _distances(self) -> Floats:
        points, locations = self.instance.points, self.instance.locations
        if len(points) * len(locations) > LISTED_PAIRS:
            return np.empty(0)
        parts = [np.unique(block[np.isfinite(block)]) for _, block in points.blocks(locations)]
        return np.unique(np.concatenate([[0.0], *parts]))
