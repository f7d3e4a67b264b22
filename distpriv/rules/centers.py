"""`max_clusters` and `fixed_centers`: how many locations may open, and which must."""

from dataclasses import replace

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import capacities, load, number, plural


class ClusterLimit(Rule):
    """`max_clusters`: at most this many locations open."""

    @property
    def is_given(self) -> bool:
        return self.problem.max_clusters is not None

    def impose(self, instance: Instance) -> Instance:
        limit = min(instance.max_clusters, self.problem.max_clusters or instance.n)
        return replace(instance, max_clusters=limit, free_k=False)

    def remedy(self, instance: Instance, works: Works) -> str | None:
        if self.problem.balance is not None:  # more clusters are then smaller, and no easier
            return None
        limits = range(self.problem.max_clusters or 1, instance.n + 1)
        limit = first_that(limits, lambda x: works(max_clusters=x))
        return None if limit is None else f"max_clusters={limit}"


class FixedCenters(Rule):
    """`fixed_centers`: these locations open, and each has a valid cluster with a member."""

    @property
    def is_given(self) -> bool:
        return self.problem.fixed_centers is not None

    def impose(self, instance: Instance) -> Instance:
        assert self.problem.fixed_centers is not None
        return replace(instance, fixed=self.problem.fixed_centers)

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        problem, fixed, lower = self.problem, instance.fixed, instance.limits.lower
        subject = f"fixed_centers opens {plural(len(fixed), 'location')}"
        if len(fixed) > (problem.max_clusters or len(fixed)):
            return f"{subject}, but max_clusters={problem.max_clusters}."
        unusable = fixed[lower[fixed] > instance.limits.upper[fixed]]
        if len(unusable):
            site = unusable[0]
            return (
                f"The fixed centre at location {site} needs {load(problem, lower[site])}, but its "
                f"capacity is {number(capacities(problem, instance)[site])}."
            )
        piece_of_center, n_pieces = pieces.of_location[fixed], len(pieces.totals)
        opened = np.bincount(piece_of_center, minlength=n_pieces)
        needed = np.bincount(piece_of_center, lower[fixed], n_pieces)
        overdrawn = (opened > pieces.most_clusters) | (needed > pieces.totals)
        if overdrawn.any():
            piece = overdrawn.argmax()
            return (
                f"{subject}. {opened[piece]} of them need {load(problem, needed[piece])} in all, "
                f"and can reach {number(pieces.totals[piece])}, enough for at most "
                f"{plural(pieces.most_clusters[piece], 'cluster')}."
            )
        if len(fixed) > instance.max_clusters:
            most = plural(instance.max_clusters, "valid cluster")
            return f"{subject}, but the points can form at most {most}."
        return None

    def remedy(self, instance: Instance, works: Works) -> str | None:
        return "fewer fixed_centers" if works(fixed_centers=None) else None
