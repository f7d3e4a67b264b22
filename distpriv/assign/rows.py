"""The limits as rows of a linear or integer program."""

from itertools import pairwise

import numpy as np

from distpriv.backends.program import Program
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.limits import ALL_COLORS, Limits


def cluster_loads(
    program: Program, limits: Limits, opened: Ints, unit: float, slack: float, whole: bool = False
) -> tuple[Ints, Ints]:
    """Add variables for each cluster's loads and total, and rows that keep the limits on them.

    Returns both sets of variables, which count in multiples of `unit`. Each limit is multiplied by
    its cluster's variable in `opened`. `slack` is the part of their tolerance that shares may use.
    """
    k, each = len(opened), np.arange(len(opened))
    loads = program.variables(np.full((k, len(limits.least)), np.inf), whole=whole)
    totals = program.variables(np.full(k, np.inf))
    program.require(k, (each[:, None], loads, 1), (each, totals, -1), lower=0, upper=0)
    for row in limits.rows():
        terms = [(each, totals, row.total), (each, opened, (slack * row.slack - row.limit) / unit)]
        if row.color != ALL_COLORS:
            terms.append((each, loads[:, row.color], row.own))
        program.require(k, *terms, lower=0)
    return loads, totals


def require_whole_range(
    program: Program, limits: Limits, loads: Ints, totals: Ints, opened: Ints
) -> None:
    """Add rows that keep whole loads strictly within the slack of their shares.

    A solver's tolerances cannot express a strict inequality. But the convex hull of the whole
    points that meet it has no other whole points.
    """
    each, sizes = np.arange(len(opened)), np.arange(limits.lower.min(), limits.upper.max() + 2)
    fewest, most = limits.whole_range(sizes)
    for color in range(loads.shape[1]):
        facets = _facets(sizes, fewest[:, color])
        facets += [(-a, b, c) for a, b, c in _facets(sizes, -most[:, color])]
        for a, b, c in facets:
            terms = (each, loads[:, color], a), (each, totals, b), (each, opened, c)
            program.require(len(each), *terms, lower=0)


def _facets(sizes: Floats, fewest: Ints) -> list[tuple[float, float, float]]:
    """Whole (a, b, c) with a·load + b·size + c ≥ 0 exactly where load ≥ fewest.

    They are the edges of the lower convex hull, found by Andrew's monotone chain.
    """
    hull: list[tuple[float, int]] = []
    for x, y in zip(sizes.tolist(), fewest.tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return [(x1 - x0, y0 - y1, x0 * y1 - x1 * y0) for (x0, y0), (x1, y1) in pairwise(hull)]
