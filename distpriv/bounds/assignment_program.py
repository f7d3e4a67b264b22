"""The assignment LP between cells of points and cells of locations, with every constraint."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from distpriv.bounds.first_order import LinearProgram
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits
from distpriv.space.nets import Cells, net

# Up to this many pairs, the gap between two cells is measured instead of bounded.
MEASURED_PAIRS = 25_000_000
# Cuts are sought around so many random sites at a time, as each costs a pass over all arcs.
CUT_SEEDS = 100
# A cut is worth its row if the solution lacks more than this part of a centre.
LEAST_CUT_VIOLATION = 0.05


@dataclass(frozen=True, eq=False)
class Sketch:
    """An instance in cells, which is a relaxation of it.

    A *group* is the points of one colour in one cell; a *site* is a cell of locations. No point of
    a group is nearer to a location of a site than their gap.
    """

    gaps: Floats  # groups by sites
    masses: Floats  # per group, its weight
    outlier_costs: Floats
    colors: Ints
    site_sizes: Ints  # per site, the number of its locations
    site_fixed: Ints  # and of its fixed centres
    limits: Limits  # per site, the loosest of its locations

    @classmethod
    def of(cls, instance: Instance, count: int) -> Self:
        """Return the sketch with up to `count` cells of points, and as many of locations."""
        cells = net(instance.points, count)
        sites = cells if instance.is_center else net(instance.locations, count)
        width, usable, count = instance.width, np.flatnonzero(instance.usable), len(sites.heads)
        keys, groups = np.unique(cells.labels * width + instance.colors, return_inverse=True)
        lower, upper = np.full(count, instance.total), np.zeros(count)
        np.minimum.at(lower, sites.labels[usable], instance.limits.lower[usable])
        np.maximum.at(upper, sites.labels[usable], instance.room[usable])
        gaps = _gaps(instance, cells, sites)[keys // width]
        gaps[:, np.bincount(sites.labels[usable], minlength=count) == 0] = np.inf
        upper = upper if instance.has_room_limits else np.full(count, np.inf)
        lower = lower if instance.has_minimum else np.zeros(count)
        limits = instance.limits._replace(lower=lower, upper=upper, least=instance.color_needs)
        masses = np.bincount(groups, instance.weights).astype(float)
        costs = np.bincount(groups, instance.outlier_costs).astype(float)
        fixed = np.bincount(sites.labels[instance.fixed], minlength=count)
        return cls(gaps, masses, costs, keys % width, sites.sizes, fixed, limits)


class AssignmentProgram:
    """The LP that serves as many points as possible within `tau`.

    Variables, in order: the share of a group that goes to a site, the centres that a site opens,
    and the share of a group that is left out. The cost is what is left out, in mean groups.
    """

    def __init__(self, instance: Instance, sketch: Sketch, tau: float) -> None:
        self.instance, self.sketch = instance, sketch
        self.groups, self.sites = np.nonzero(sketch.gaps <= tau)
        self.mean_outlier_cost = float(sketch.outlier_costs.mean()) or 1.0
        self._mean_load = float(sketch.masses.mean()) or 1.0
        (height, width), arcs = sketch.gaps.shape, len(self.groups)
        self.shares, self.opened = np.arange(arcs), arcs + np.arange(width)
        self.left_out = arcs + width + np.arange(height)
        self._rows: list[csr_array] = []
        self._limits: list[Floats] = []
        self._require_service()
        self._require_centers()
        self._require_limits()

    def _require_service(self) -> None:
        """Require that each group is served by open sites or left out."""
        n_groups, n_arcs = len(self.left_out), len(self.shares)
        left_out, reaching = (np.arange(n_groups), self.left_out, 1), self.opened[self.sites]
        self._require(n_groups, 1, (self.groups, self.shares, 1), left_out)
        if n_groups == self.instance.n:
            self._require(n_arcs, 0, (self.shares, reaching, 1), (self.shares, self.shares, -1))
        else:  # a row per group is weaker than one per arc, but leaves work for finer cells
            self._require(n_groups, 1, (self.groups, reaching, 1), left_out)

    def _require_centers(self) -> None:
        """Require at most k centres, the fixed ones among them."""
        self._require(1, -self.instance.max_clusters, (0, self.opened, -1))
        for site in np.flatnonzero(self.sketch.site_fixed):
            self._require(1, self.sketch.site_fixed[site], (0, self.opened[[site]], 1))

    def _require_limits(self) -> None:
        """Require that a site's loads keep the limits, summed over the centres that it opens."""
        limits, colors = self.sketch.limits, self.sketch.colors[self.groups]
        for row in limits.rows():
            own = np.where(colors == row.color, row.own, 0)
            # Exact shares have a slack that only stands for the rounding of sums.
            slack = 0 if limits.step > 1 else row.slack
            self._require_per_site(own + row.total, slack - row.limit)

    def program(self) -> LinearProgram:
        """Return the LP with all rows so far. Those that share out a group are equations."""
        sketch, limits = self.sketch, np.concatenate(self._limits)
        costs, upper = np.zeros(self.left_out[-1] + 1), np.ones(self.left_out[-1] + 1)
        costs[self.left_out] = sketch.outlier_costs / self.mean_outlier_cost
        upper[self.opened] = np.minimum(sketch.site_sizes, self.instance.max_clusters)
        exact = np.arange(len(limits)) < len(self.left_out)
        return LinearProgram(costs, upper, vstack(self._rows, format="csr"), limits, exact)

    def add_cuts(self, primal: Floats, rng: np.random.Generator) -> None:
        """Add the capacity cuts that `primal` breaks most.

        Centres are whole, so the sites that reach m points open at least ⌈(m - o) / capacity⌉. The
        sets of points tried are the groups nearest to some site.
        """
        sketch, room = self.sketch, self.sketch.limits.upper.max() or 1.0
        height, width = sketch.gaps.shape
        for seed in rng.permutation(width)[:CUT_SEEDS]:
            order = np.argsort(sketch.gaps[:, seed], kind="stable")
            first_reached = np.full(width, height)
            np.minimum.at(first_reached, self.sites, np.argsort(order)[self.groups])
            needed = np.ceil(
                (np.cumsum(sketch.masses[order]) - self.instance.outliers) / room - 1e-9
            )
            there = np.cumsum(np.bincount(first_reached, primal[self.opened], height + 1))[:-1]
            last = int(np.argmax(needed - there))
            if needed[last] - there[last] > LEAST_CUT_VIOLATION:
                self._require(1, needed[last], (0, self.opened[first_reached <= last], 1))

    def _require_per_site(self, per_point: ArrayLike, per_center: ArrayLike) -> None:
        """Require at each site that these amounts, per weight taken and centre open, sum to ≥ 0."""
        width = len(self.opened)
        taken = np.multiply(per_point, self.sketch.masses[self.groups]) / self._mean_load
        opened = np.arange(width), self.opened, np.divide(per_center, self._mean_load)
        self._require(width, 0, (self.sites, self.shares, taken), opened)

    def _require(self, count: int, limit: float, *terms: tuple[ArrayLike, ...]) -> None:
        """Add `count` rows ≥ `limit`. A term has rows, variables and coefficients."""
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, variables, factors = map(np.concatenate, parts)
        shape = count, self.left_out[-1] + 1
        self._rows.append(csr_array((factors.astype(float), (rows, variables)), shape))
        self._limits.append(np.full(count, float(limit)))


def _gaps(instance: Instance, cells: Cells, sites: Cells) -> Floats:
    """Return, by cell and site, a lower bound on the distance between their members."""
    points, locations = instance.points, instance.locations
    if instance.points.is_surely_metric and len(points) * len(locations) > MEASURED_PAIRS:
        between_heads = points[cells.heads].distances(locations[sites.heads]) * (1 - SLACK)
        margins = np.add.outer(cells.radii, sites.radii) * (1 + SLACK)
        return np.where(np.isfinite(margins), between_heads - np.nan_to_num(margins), 0.0)
    gaps = np.full((len(cells.heads), len(sites.heads)), np.inf)
    order = np.argsort(sites.labels, kind="stable")
    present, starts = np.unique(sites.labels[order], return_index=True)
    for rows, block in points.blocks(locations[order]):
        nearest = np.minimum.reduceat(block, starts, axis=1)
        np.minimum.at(gaps, (cells.labels[rows, None], present), nearest)
    return gaps
