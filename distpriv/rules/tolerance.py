"""`fair_tolerance`: each colour's share of a cluster is near its share of the whole input."""

import math

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import by_color, piece_name

# A load may be less than 2 outside its range. This near the end, rounding could fall either way.
ROUNDING_SLACK = 2 - 1e-9


class Tolerance(Rule):
    tells_colors_apart = True

    @property
    def is_given(self) -> bool:
        return self.problem.fair_tolerance is not None

    def impose(self, instance: Instance) -> Instance:
        if not instance.total:
            return instance
        shares, kept = instance.totals / instance.total, 1 - (self.problem.fair_tolerance or 0.0)
        # Where all weights are below 1, two of them are the slack, or the rule would be void.
        slack = np.full(instance.width, ROUNDING_SLACK * min(instance.weights.max(), 1.0))
        low, high = shares * kept, np.minimum(shares / kept, 1.0)
        return instance.with_limits(low=low, high=high, slack=slack)

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        """Each cluster may be a little outside its range, so many small ones might just add up."""
        problem, limits = self.problem, instance.limits
        low, high = np.outer(pieces.totals, limits.low), np.outer(pieces.totals, limits.high)
        outside = np.maximum(low - pieces.loads, pieces.loads - high).max(axis=1)
        others = np.count_nonzero(pieces.totals) - 1
        most = np.minimum(pieces.most_clusters, instance.max_clusters - others)
        hopeless = (outside >= limits.slack[0] * most) & (most > 0)
        if instance.outliers or pieces.of_point.min() < 0 or not hopeless.any():
            return None
        piece = int(hopeless.argmax())
        return (
            f"fair_tolerance={problem.fair_tolerance:g} keeps clusters near the shares of the "
            f"whole ({by_color(problem, instance.totals)}), but "
            f"{piece_name(problem, pieces, piece)} has {by_color(problem, pieces.loads[piece])}. "
            + tolerance_for_pieces(instance, pieces)
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        wider = range(int(100 * (self.problem.fair_tolerance or 0)) + 1, 100)
        percent = first_that(wider, lambda x: works(fair_tolerance=x / 100))
        return None if percent is None else f"fair_tolerance={percent / 100:g}"


def tolerance_for_pieces(instance: Instance, pieces: Pieces) -> str:
    present = instance.totals > 0
    loads = pieces.loads[pieces.totals > 0][:, present]
    if not loads.all():
        return "Solve each piece on its own, or join them."
    ratios = loads / loads.sum(axis=1, keepdims=True) / (instance.totals[present] / instance.total)
    tolerance = math.ceil(1000 * (1 - min(ratios.min(), 1 / ratios.max()))) / 1000
    return f"fair_tolerance={tolerance:g} admits every piece; or solve each piece on its own."
