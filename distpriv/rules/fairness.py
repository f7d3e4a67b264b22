"""`fair` and `fair_tolerance`: clusters have the colour shares of the whole input, or nearly."""

import math
import warnings

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.errors import DistprivWarning
from distpriv.rules.instance import Instance
from distpriv.rules.limits import WEIGHT_TOLERANCE
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import by_color, number, piece_name

# A load may be less than 2 outside its range. This near the end, rounding could fall either way.
ROUNDING_SLACK = 2 - 1e-9


class Tolerance(Rule):
    """`fair_tolerance`: each colour's share of a cluster is near its share of the whole input."""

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
        """Name a piece of the graph whose colour shares are too far from the whole's.

        Each cluster may be a little outside its range, so many small ones might just add up.
        """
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
    """Return advice for pieces with unlike shares: a tolerance that admits all, if any."""
    present = instance.totals > 0
    loads = pieces.loads[pieces.totals > 0][:, present]
    if not loads.all():
        return "Solve each piece on its own, or join them."
    ratios = loads / loads.sum(axis=1, keepdims=True) / (instance.totals[present] / instance.total)
    tolerance = math.ceil(1000 * (1 - min(ratios.min(), 1 / ratios.max()))) / 1000
    return f"fair_tolerance={tolerance:g} admits every piece; or solve each piece on its own."


class ExactRatios(Rule):
    """`fair`: each colour's share of a cluster is its share of the whole input."""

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
            step = int(_fairlet(instance).sum())
            slack = 0.5 / step
        slacks = np.full(instance.width, slack)
        return instance.with_limits(low=shares, high=shares, slack=slacks, step=step)

    def describe(self, instance: Instance) -> str:
        return f"fair, in the ratio {by_color(self.problem, _fairlet(instance))}"

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        """Name a piece of the graph whose colour ratios are not those of the whole."""
        problem, limits = self.problem, instance.limits
        errors = np.abs(pieces.loads - np.outer(pieces.totals, limits.low)).max(axis=1)
        # Fractional loads may be a little off in each cluster, and that adds up.
        clusters = max(instance.max_clusters, 1) if limits.step == 1 else 1
        unfair = errors >= limits.slack[0] * clusters
        if instance.outliers or not instance.total or pieces.of_point.min() < 0 or not unfair.any():
            return None
        piece = int(unfair.argmax())
        return (
            f"fair needs colours in the ratio {by_color(problem, _fairlet(instance))}, but "
            f"{piece_name(problem, pieces, piece)} has {by_color(problem, pieces.loads[piece])}. "
            + tolerance_for_pieces(instance, pieces)
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        return "fair=False (fair_tolerance is a milder rule)" if works(fair=False) else None

    def warn(self, instance: Instance) -> None:
        """Warn if the ratios allow one cluster only, although the minimums allow more."""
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


def _fairlet(instance: Instance) -> Floats:
    """Return the colour loads of a fairlet: the smallest set with the ratios of the whole."""
    if not instance.has_whole_loads or not instance.total:
        return instance.totals
    return np.asarray(instance.totals / np.gcd.reduce(instance.totals.astype(np.int64)))
