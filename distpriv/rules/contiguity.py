"""`borders` and `connected`: which points touch, and that every cluster is in one piece."""

import warnings
from dataclasses import replace

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.borders import border_matrix
from distpriv.model.errors import DistprivWarning, InvalidInput
from distpriv.model.problem import centers_are_points
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works
from distpriv.rules.wording import LISTED, by_color, listing, load, number, plural
from distpriv.space.borders import pieces_of


class Contiguity(Rule):
    """`borders`, and `connected` if they are more than a preference.

    An *island* is a piece of the borders. No connected cluster has points of two.
    """

    @property
    def is_given(self) -> bool:
        return self.problem.borders is not None

    def impose(self, instance: Instance) -> Instance:
        problem = self.problem
        assert problem.borders is not None
        return replace(
            instance,
            borders=border_matrix(problem.borders, instance.n),
            connected=problem.connected,
            holds_centers=problem.connected and centers_are_points(problem),
        )

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        if not instance.connected:
            return None
        assert instance.borders is not None
        islands = pieces_of(instance.borders, np.zeros(instance.n, np.int64))
        if not (count := int(islands.max())):
            return None
        loads = instance.loads(islands, count + 1)
        is_short = _cannot_fill_a_cluster(instance, loads)
        if instance.too_many(is_short[islands]):
            return self._short_islands(instance, islands, loads, is_short)
        # The outliers go furthest on the lightest islands, and each of the others needs a centre.
        costs = np.bincount(islands, instance.outlier_costs)
        spare = instance.outliers - costs[is_short].sum()
        needed = np.count_nonzero(np.cumsum(np.sort(costs[~is_short])) > spare * (1 + 1e-12))
        if needed > instance.max_clusters:
            return (
                f"connected=True, and the borders are in {count + 1} pieces, of which {needed} "
                f"need a cluster of their own; but there can be only "
                f"{plural(instance.max_clusters, 'cluster')}."
            )
        return None

    def remedy(self, instance: Instance, works: Works) -> str | None:
        if not self.problem.connected:
            return None
        if (linked := self._linked()) is not None and works(borders=linked):
            return "link_islands=True"
        return "connected=False" if works(connected=False) else None

    def _linked(self) -> Ints | None:
        """Return the borders as `link_islands` would make them; None if it would change nothing."""
        from distpriv.model.islands import nearest_in, with_islands_linked

        problem = self.problem
        assert problem.borders is not None
        try:
            nearest = nearest_in(
                problem.points, problem.metric, problem.vertices, problem.categorical
            )
        except InvalidInput:
            return None
        with warnings.catch_warnings(action="ignore", category=DistprivWarning):
            linked = with_islands_linked(problem.borders, problem.n_points, nearest, problem.strata)
        return linked if len(linked) > len(problem.borders) else None

    def _short_islands(
        self, instance: Instance, islands: Ints, loads: Floats, is_short: Bools
    ) -> str:
        """Return sentences that name the islands on which no cluster can be valid."""
        problem, short = self.problem, np.flatnonzero(is_short)
        firsts = np.unique(islands, return_index=True)[1][short[: LISTED + 1]]
        names = None if problem.names is None else problem.names.of_points(firsts)
        described = []
        for position, first in enumerate(firsts):
            name = f"point {first}" if names is None else repr(names[position])
            held = load(problem, loads[islands[first]].sum())
            if instance.width > 1:
                held += f" ({by_color(problem, loads[islands[first]])})"
            described.append(f"the piece with {name} has {held}")
        colors = " and its colours" if instance.limits.has_color_limits else ""
        return (
            f"A connected cluster needs at least {load(problem, instance.smallest)}{colors}, but "
            f"the borders have {plural(len(short), 'piece')} with less: {listing(described)}. That "
            f"is {load(problem, loads[short].sum())} in all, with "
            f"outliers={number(problem.outliers)}."
        )


def _cannot_fill_a_cluster(instance: Instance, loads: Floats) -> Bools:
    """Return which of these islands lack the weight or the colours of a smallest cluster."""
    limits = instance.limits
    is_short = (loads.sum(axis=1) < instance.smallest) | (loads < limits.least).any(axis=1)
    return np.asarray(is_short | ((loads > 0).sum(axis=1) < limits.variety))
