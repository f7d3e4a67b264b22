"""`fair`: each colour's share of a cluster is its share of the whole input."""

import warnings

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.errors import DistprivWarning
from distpriv.rules.instance import Instance
from distpriv.rules.limits import WEIGHT_TOLERANCE
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works
from distpriv.rules.tolerance import tolerance_for_pieces
from distpriv.rules.wording import by_color, number, piece_name


class ExactRatios(Rule):
    tells_colors_apart = True

    @property
    def is_given(self) -> bool:
        return self.problem.fair

    def impose(self, instance: Instance) -> Instance:
        if not instance.total:
            return instance
        shares, step, slack = instance.totals / instance.total, 1, WEIGHT_TOLERANCE * instance.total
        if instance.has_whole_loads:
            # A whole load is then on its share, or a multiple of 1 / step away from it.
            step = int(_smallest_fair(instance).sum())
            slack = 0.5 / step
        slacks = np.full(instance.width, slack)
        return instance.with_limits(low=shares, high=shares, slack=slacks, step=step)

    def describe(self, instance: Instance) -> str:
        return f"fair, in the ratio {by_color(self.problem, _smallest_fair(instance))}"

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        problem, limits = self.problem, instance.limits
        errors = np.abs(pieces.loads - np.outer(pieces.totals, limits.low)).max(axis=1)
        # Fractional loads may be a little off in each cluster, and that adds up.
        clusters = max(instance.max_clusters, 1) if limits.step == 1 else 1
        unfair = errors >= limits.slack[0] * clusters
        if instance.outliers or not instance.total or pieces.of_point.min() < 0 or not unfair.any():
            return None
        piece = int(unfair.argmax())
        return (
            f"fair needs colours in the ratio {by_color(problem, _smallest_fair(instance))}, but "
            f"{piece_name(problem, pieces, piece)} has {by_color(problem, pieces.loads[piece])}. "
            + tolerance_for_pieces(instance, pieces)
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        return "fair=False (fair_tolerance is a milder rule)" if works(fair=False) else None

    def warn(self, instance: Instance) -> None:
        """Silent where the minimums would allow one cluster only in any case."""
        problem, total = self.problem, instance.total
        minimums = 0 if problem.color_minimum is None else problem.color_minimum.sum()
        asked = max(np.min(problem.min_size), minimums)
        if problem.max_clusters != 1 and 2 * asked <= total < 2 * instance.smallest:
            warnings.warn(
                f"fair allows one cluster only: the colour counts "
                f"({by_color(problem, instance.totals)}) have greatest common divisor "
                f"{number(total // instance.limits.step)}, so a valid cluster with exactly these "
                f"ratios has at least {number(instance.smallest)} of the {number(total)} points. "
                "For more clusters, use fair_tolerance (such as 0.1) in place of fair.",
                DistprivWarning,
                stacklevel=6,  # the caller of solve
            )


def _smallest_fair(instance: Instance) -> Floats:
    if not instance.has_whole_loads or not instance.total:
        return instance.totals
    return np.asarray(instance.totals / np.gcd.reduce(instance.totals.astype(np.int64)))
