"""The integer programs at one threshold."""

from itertools import pairwise

import numpy as np

from distpriv.exact.reduction import Reduced, maximal_rows
from distpriv.feasibility.rules import least_counts, share_range, size_step, tolerated_counts
from distpriv.flow.program import Program
from distpriv.instance import Instance
from distpriv.model.arrays import Ints


class Model:
    """Starts as a set cover, which every problem must meet, and can then be made complete.

    `opened` has a binary variable per location. Amounts sent from groups to locations stay
    continuous, as a flow makes them whole once the centres and their colour counts are. The cover
    rows stand in for a row per amount that ties it to its centre, which would only be slower.
    """

    def __init__(self, instance: Instance, reduced: Reduced) -> None:
        self.instance, self.reduced, self.program = instance, reduced, Program()
        self.m = len(reduced.locations)
        self.opened = self.program.variables(np.ones(self.m), cost=1, whole=True)
        self.senders, self.receivers = np.nonzero(reduced.reach)
        self.amounts = np.empty(0, np.int64)
        self.program.require(1, (0, self.opened, 1), upper=instance.max_clusters)
        served = instance.n - instance.outliers
        self.program.require(1, (0, self.opened, reduced.room), lower=served)
        self._cover()

    def complete(self, with_slack: bool) -> None:
        """Add the assignment. `with_slack` admits all that `fair_tolerance` calls valid."""
        instance, program, weights = self.instance, self.program, self.reduced.weights
        self.amounts = program.variables(weights[self.senders])
        # With minimums alone it is enough to fill them: the cover then takes the other points.
        everyone = instance.capacity is not None or instance.has_fairness
        must_go = weights * (everyone and not instance.outliers)
        program.require(len(weights), (self.senders, self.amounts, 1), lower=must_go, upper=weights)
        rows, sizes = np.arange(self.m), (self.receivers, self.amounts, 1)
        program.require(self.m, sizes, (rows, self.opened, -instance.smallest_cluster), lower=0)
        if everyone:
            program.require(self.m, sizes, (rows, self.opened, -self.reduced.room), upper=0)
            if instance.outliers:
                program.require(1, (0, self.amounts, 1), lower=instance.n - instance.outliers)
        if instance.colors is not None:
            self._colors(with_slack)

    def _cover(self) -> None:
        program, reach, weights = self.program, self.reduced.reach, self.reduced.weights
        if not self.instance.outliers:
            reach = reach[maximal_rows(~reach)]  # whoever covers these groups covers the others
        groups, locations = np.nonzero(reach)
        terms = [(groups, self.opened[locations], 1)]
        if self.instance.outliers:
            missed = program.variables(np.ones(len(reach)))
            program.require(1, (0, missed, weights), upper=self.instance.outliers)
            terms.append((np.arange(len(reach)), missed, 1))
        program.require(len(reach), *terms, lower=1)

    def _colors(self, with_slack: bool) -> None:
        instance, program, room = self.instance, self.program, self.reduced.room
        width = len(instance.color_counts)
        cells = np.arange(self.m * width).reshape(self.m, width)
        sent = cells[self.receivers, self.reduced.colors[self.senders]], self.amounts, 1
        least = cells, self.opened[:, None], -least_counts(instance)
        if instance.color_minimum is not None and not instance.fair:
            program.require(cells.size, sent, least, lower=0)
        if instance.fair:
            fairlets = program.variables(room // size_step(instance), whole=True)
            held = cells, fairlets[:, None], -instance.fairlet
            program.require(cells.size, sent, held, lower=0, upper=0)
        elif instance.fair_tolerance is not None:
            counts = program.variables(np.outer(room, np.ones(width)), whole=with_slack)
            program.require(cells.size, sent, (cells, counts, -1), lower=0, upper=0)
            for color in range(width):
                self._range(counts, color, with_slack)

    def _range(self, counts: Ints, color: int, with_slack: bool) -> None:
        """Rows of the form a·count + b·size + c·opened ≥ 0."""
        low, high = share_range(self.instance)
        facets = [(1.0, -low[color], 0.0), (-1.0, high[color], 0.0)]
        if with_slack:
            sizes = np.arange(self.instance.min_size, self.reduced.room.max() + 2)
            fewest, most = tolerated_counts(self.instance, sizes)
            facets = _facets(sizes, fewest[:, color])
            facets += [(-a, b, c) for a, b, c in _facets(sizes, -most[:, color])]
        rows = np.arange(self.m)
        for a, b, c in facets:
            terms = (rows, counts[:, color], a), (rows[:, None], counts, b), (rows, self.opened, c)
            self.program.require(self.m, *terms, lower=0)


def _facets(sizes: Ints, fewest: Ints) -> list[tuple[float, float, float]]:
    """Whole (a, b, c) with a·count + b·size + c ≥ 0 exactly where count ≥ fewest.

    The slack is a strict inequality, which a solver's tolerances cannot express. The convex hull
    of the whole points that meet it has no other whole points, and needs no tolerance.
    """
    hull: list[tuple[int, int]] = []
    for x, y in zip(sizes.tolist(), fewest.tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return [(x1 - x0, y0 - y1, x0 * y1 - x1 * y0) for (x0, y0), (x1, y1) in pairwise(hull)]
