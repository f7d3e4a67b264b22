"""What every probe of one search shares."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from distpriv.assign.construction import any_clustering
from distpriv.bounds.separated import separated_bound
from distpriv.bounds.site_copies import clustering_in, relaxations
from distpriv.bounds.totals import Relaxation, relax_total
from distpriv.improve.totals.search import work_for
from distpriv.model.arrays import Floats
from distpriv.model.caching import cached_property
from distpriv.model.effort import Budget, Effort
from distpriv.objectives import Radius
from distpriv.paper.guarantees import Guarantee, direct_guarantee, paper_guarantee
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.search.settings import Settings
from distpriv.space.matrix import MatrixPlaces
from distpriv.space.stratified import unstratified
from distpriv.space.vectors import VectorPlaces

# Up to this many point-location pairs, thresholds and bounds snap to distances that occur.
LISTED_PAIRS = 1_000_000
# A vertex costs about this many points in the plane, as each distance takes a search.
GRAPH_COST = 5
# Up to this many points, a matrix is tested for the triangle inequality whenever that is of use.
ALWAYS_TESTED = 2_000
# Under `connected`, the search without that rule gets this share of a time limit.
RELAXATION_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class SearchJob:
    """The instance, settings and effort of one search, with what is derived from them.

    It goes to each worker once, and each process fills the cached parts for itself.
    """

    instance: Instance
    settings: Settings
    effort: Effort

    def __reduce__(self) -> tuple[type["SearchJob"], tuple[Instance, Settings, Effort]]:
        """Pickle the job without its cached parts."""
        return SearchJob, (self.instance, self.settings, self.effort)

    @property
    def size(self) -> int:
        """The number of points in the plane that would take about as long."""
        points = unstratified(self.instance.points)
        if isinstance(points, VectorPlaces):
            return len(points) * max(points.axes // 4, 1)
        return len(points) * GRAPH_COST  # no matrix is large enough for this to matter

    @property
    def may_test_metric(self) -> bool:
        """Whether testing the triangle inequality is cheap, as it is except on a large matrix."""
        is_matrix = isinstance(unstratified(self.instance.points), MatrixPlaces)
        return not is_matrix or self.instance.n <= ALWAYS_TESTED

    def at(self, level: str | None, clusters: int | None = None) -> "SearchJob":
        """Return this job at another effort, or as the radius search for so many clusters."""
        if level is None and clusters is None:
            return self
        if (level, clusters) not in self._variants:
            instance, effort = self.instance, replace(self.effort, level=level or self.effort.level)
            if clusters is not None:
                instance = replace(
                    instance, max_clusters=clusters, free_k=False, objective=Radius()
                )
            self._variants[level, clusters] = SearchJob(instance, self.settings, effort)
        return self._variants[level, clusters]

    def without_borders(self) -> "SearchJob":
        """Return the job of the relaxation of a connected one, with a part of the time left."""
        effort, settings = self.effort, replace(self.settings, method="auto")
        if effort.deadline is not None:
            left = max(effort.deadline - time.time(), 0.0)
            effort = replace(effort, deadline=effort.deadline - (1 - RELAXATION_SHARE) * left)
        return SearchJob(self.instance.without_borders(), settings, effort)

    def rank(self, clustering: Clustering) -> tuple[float, float, float]:
        """Return the objective's key for a clustering, which is lower for the better one."""
        return self.instance.objective.rank(Costs(self.instance), clustering)

    @cached_property
    def guarantee(self) -> Guarantee | None:
        """The algorithm behind the factor that this method promises for the radius."""
        if not self.instance.objective.minimises_radius or self.instance.connected:
            return None
        if self.settings.method == "paper" or self.settings.base is not None:
            return paper_guarantee(self.instance, self.settings.base)
        return direct_guarantee(self.instance)

    @cached_property
    def ceiling(self) -> float:
        """A radius that some valid clustering reaches, for rules that the paper covers."""
        sure = any_clustering(self.instance)
        assert sure is not None
        return sure.radius

    @cached_property
    def spread_radius(self) -> float:
        """About the radius of well-spread centres, if there were no limits on the clusters."""
        return 2 * separated_bound(self.instance).value

    def relaxation(self, best: Clustering) -> Relaxation:
        """Return the Lagrangian bound on a total, computed once for all probes from `best`."""
        key = self.rank(best), best.centers.tobytes()
        if key in self._relaxations:
            return self._relaxations[key]
        work = work_for(self.instance, self.effort) * (0.5 if Costs(self.instance).to_means else 2)
        found = [
            relax_total(each, clustering_in(each, self.instance, best), Budget(work, self.effort))
            for each in relaxations(self.instance)
        ]
        relaxation = max(found, key=lambda each: each.bound)
        if self.instance.has_shared_sites:  # its locations may be copies
            relaxation = Relaxation(relaxation.bound)
        if not self.effort.expired():  # one that was cut short would not repeat
            self._relaxations[key] = relaxation
        return relaxation

    def distance_at_least(self, value: float) -> float:
        """Round `value` up to a distance that occurs, if the distances are listed.

        The optimal radius is a distance, so a lower bound stays true.
        """
        rank = np.searchsorted(self._distances, value)
        return float(self._distances[rank]) if 0 < rank < len(self._distances) else value

    def distance_at_most(self, value: float) -> float:
        """Round `value` down to a distance that occurs, if the distances are listed.

        As a threshold, the result admits the same pairs.
        """
        rank = np.searchsorted(self._distances, value, side="right")
        return float(self._distances[rank - 1]) if rank else value

    def just_below(self, radius: float) -> float:
        """Return the largest threshold that a clustering of this radius does not meet."""
        return self.distance_at_most(math.nextafter(radius, 0))

    def spread(self, low: float, high: float, count: int) -> Floats:
        """Return `count` thresholds from `low` to `high`.

        They are evenly spaced; by rank or by ratio if the two ends are scales apart.
        """
        if high > 100 * low and len(self._distances):
            first, last = np.searchsorted(self._distances, [low, high], side="right") - 1
            ranks = np.rint(np.linspace(max(first, 0), last, count)).astype(np.int64)
            return self._distances[ranks]
        return (np.geomspace if high > 100 * low > 0 else np.linspace)(low, high, count)

    @cached_property
    def _variants(self) -> dict[tuple[str | None, int | None], "SearchJob"]:
        """The jobs that `at` has made, by its arguments."""
        return {}

    @cached_property
    def _relaxations(self) -> dict[object, Relaxation]:
        """The results of `relaxation`, by the clustering's rank and centres."""
        return {}

    @cached_property
    def _distances(self) -> Floats:
        """All distinct point-location distances, ascending; empty if not worth listing."""
        points, locations = self.instance.points, self.instance.locations
        # A total needs its radius only as a bound, which is not worth a sort of all pairs.
        wanted = self.instance.objective.minimises_radius or self.instance.max_radius < math.inf
        if len(points) * len(locations) > LISTED_PAIRS or not wanted:
            return np.empty(0)
        parts = [np.unique(block[np.isfinite(block)]) for _, block in points.blocks(locations)]
        return np.unique(np.concatenate([[0.0], *parts]))
