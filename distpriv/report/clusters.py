"""The figures of each cluster, measured once for all parts of a report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distpriv.backends.grouping import group_sums
from distpriv.io.records import mean_distance
from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem, vertices_of
from distpriv.model.solution import Solution
from distpriv.rules.instance import Instance
from distpriv.rules.translation import instance_of


@dataclass(frozen=True, eq=False)
class Clusters:
    """A solved problem. `members` lists the served points by cluster, nearest the centre first.

    Where the points are only a sample, the fields from `sizes` on are those of all rows.
    """

    problem: Problem
    solution: Solution
    instance: Instance
    members: Ints
    starts: Ints
    ends: Ints
    radii: Floats
    distances: Floats  # of each point to its centre
    sizes: Ints
    loads: Floats  # the weight of each cluster
    total_distances: Floats  # by weight
    mean_distance: float | None
    n_outliers: int
    is_weighted: bool

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "Clusters":
        """Measure the clusters of a solution."""
        instance, labels, sizes = instance_of(problem), solution.labels, solution.sizes
        distances = instance.distances_to_centers(solution.centers, labels)
        n_outliers, ends = int(np.count_nonzero(labels < 0)), np.cumsum(sizes)
        members = np.lexsort((distances, labels))[n_outliers:]
        return cls(
            problem,
            solution,
            instance,
            members,
            starts=ends - sizes,
            ends=ends,
            radii=distances[members[ends - 1]],
            distances=distances,
            sizes=sizes,
            loads=solution.weights,
            total_distances=group_sums(instance.weights * distances, labels, len(sizes)),
            mean_distance=mean_distance(problem, labels, distances),
            n_outliers=n_outliers,
            is_weighted=problem.point_weights is not None,
        )

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def share_title(self) -> str:
        """What a chart calls a share of the whole input."""
        return "share of all weight" if self.is_weighted else "share of all points"

    @property
    def weights(self) -> Floats:
        """The weight of each point."""
        return self.instance.weights

    @cached_property
    def names(self) -> Any:
        """What each centre is called; None if the input does not say."""
        problem, centers = self.problem, self.solution.centers
        given = None if problem.names is None else problem.names.of_locations(centers)
        if given is not None or problem.metric != "graph":
            return given
        from distpriv.model.graph_input import vertex_names

        return np.array(vertex_names(problem.points), object)[vertices_of(problem)[1][centers]]

    @property
    def outliers(self) -> Ints:
        """The points that are in no cluster."""
        return np.flatnonzero(self.solution.labels < 0)

    def members_of(self, cluster: int) -> Ints:
        """Return a cluster's points, nearest the centre first."""
        return self.members[self.starts[cluster] : self.ends[cluster]]
