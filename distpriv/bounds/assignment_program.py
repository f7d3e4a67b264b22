"""The assignment LP between cells of points and cells of locations, with every constraint."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from distpriv.bounds.first_order import LinearProgram
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.rules.limits import ALL_COLORS, Limits
from distpriv.space.nets import Cells, net

# Up to this many pairs, the gap between two cells is measured instead of bounded.
MEASURED_PAIRS = 25_000_000
CUT_SEEDS = 100


@dataclass(frozen=True, eq=False)
class Sketch:
    """An instance in cells. A *unit* is the points of one colour in one cell; a *site* is a cell
    of locations. No point of a unit is nearer to a location of a site than their gap."""

    gaps: Floats
    masses: Floats
    outlier_costs: Floats
    colors: Ints
    site_sizes: Ints
    site_fixed: Floats
    limits: Limits  # per site, the loosest of its locations

    @classmethod
    def of(cls, instance: Instance, count: int) -> Self:
        cells = net(instance.points, count)
        sites = cells if instance.is_center else net(instance.locations, count)
        width, usable, count = instance.width, np.flatnonzero(instance.usable), len(sites.heads)
        keys, units = np.unique(cells.labels * width + instance.colors, return_inverse=True)
        lower, upper = np.full(count, instance.total), np.zeros(count)
        np.minimum.at(lower, sites.labels[usable], instance.limits.lower[usable])
        np.maximum.at(upper, sites.labels[usable], instance.room[usable])
        gaps = _gaps(instance, cells, sites)[keys // width]
        gaps[:, np.bincount(sites.labels[usable], minlength=count) == 0] = np.inf
        upper = upper if instance.has_room_limits else np.full(count, np.inf)
        limits = instance.limits._replace(
            lower=lower * instance.has_minimum, upper=upper, least=instance.color_needs
        )
        masses = np.bincount(units, instance.weights).astype(float)
        costs = np.bincount(units, instance.outlier_costs).astype(float)
        fixed = np.bincount(sites.labels[instance.fixed], minlength=count).astype(float)
        return cls(gaps, masses, costs, keys % width, sites.sizes, fixed, limits)


class AssignmentProgram:
    """Serve as many points as possible within `tau`.

    Variables, in order: the share of a unit that goes to a site, the centres that a site opens,
    and the share of a unit that is left out. The cost is the number left out, in mean units.
    """

    def __init__(self, instance: Instance, sketch: Sketch, tau: float) -> None:
        self.instance, self.sketch = instance, sketch
        self.units, self.sites = np.nonzero(sketch.gaps <= tau)
        self.unit_mass = float(sketch.outlier_costs.mean()) or 1.0
        self._unit_load = float(sketch.masses.mean()) or 1.0
        (height, width), arcs = sketch.gaps.shape, len(self.units)
        self.shares, self.opened = np.arange(arcs), arcs + np.arange(width)
        self.left_out = arcs + width + np.arange(height)
        self._rows: list[csr_array] = []
        self._limits: list[Floats] = []
        self._add(height, 1, (self.units, self.shares, 1), (np.arange(height), self.left_out, 1))
        reaching = self.opened[self.sites]
        if len(sketch.masses) == instance.n:
            self._add(arcs, 0, (self.shares, reaching, 1), (self.shares, self.shares, -1))
        else:  # a row per unit is weaker than one per arc, but leaves work for finer cells
            self._add(height, 1, (self.units, reaching, 1), (np.arange(height), self.left_out, 1))
        self._add(1, -instance.max_clusters, (0, self.opened, -1))
        for site in np.flatnonzero(sketch.site_fixed):
            self._add(1, sketch.site_fixed[site], (0, self.opened[[site]], 1))
        for row in sketch.limits.rows():
            own = row.own * (sketch.colors[self.units] == row.color) * (row.color != ALL_COLORS)
            # Exact shares have a slack that only stands for the rounding of sums.
            slack = 0 if sketch.limits.step > 1 else row.slack
            self._per_site(own + row.total, slack - row.limit)

    def program(self) -> LinearProgram:
        sketch, limits = self.sketch, np.concatenate(self._limits)
        costs, upper = np.zeros(self.left_out[-1] + 1), np.ones(self.left_out[-1] + 1)
        costs[self.left_out] = sketch.outlier_costs / self.unit_mass
        upper[self.opened] = np.minimum(sketch.site_sizes, self.instance.max_clusters)
        exact = np.arange(len(limits)) < len(self.left_out)
        return LinearProgram(costs, upper, vstack(self._rows, format="csr"), limits, exact)

    def add_cuts(self, primal: Floats, rng: np.random.Generator) -> None:
        """Centres are whole: the sites that reach m points open at least ⌈(m - o) / capacity⌉.

        The sets tried are the units nearest to some site. Adds those that `primal` breaks most.
        """
        sketch, room = self.sketch, self.sketch.limits.upper.max() or 1.0
        height, width = sketch.gaps.shape
        for seed in rng.permutation(width)[:CUT_SEEDS]:
            order = np.argsort(sketch.gaps[:, seed], kind="stable")
            first_reached = np.full(width, height)
            np.minimum.at(first_reached, self.sites, np.argsort(order)[self.units])
            needed = np.ceil(
                (np.cumsum(sketch.masses[order]) - self.instance.outliers) / room - 1e-9
            )
            there = np.cumsum(np.bincount(first_reached, primal[self.opened], height + 1))[:-1]
            last = int(np.argmax(needed - there))
            if needed[last] - there[last] > 0.05:
                self._add(1, needed[last], (0, self.opened[first_reached <= last], 1))

    def _per_site(self, per_point: ArrayLike, per_center: ArrayLike) -> None:
        """At each site, these amounts for the points it takes and centres it opens sum to ≥ 0."""
        width = len(self.opened)
        taken = np.multiply(per_point, self.sketch.masses[self.units]) / self._unit_load
        opened = np.arange(width), self.opened, np.divide(per_center, self._unit_load)
        self._add(width, 0, (self.sites, self.shares, taken), opened)

    def _add(self, count: int, limit: float, *terms: tuple[ArrayLike, ...]) -> None:
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, variables, factors = map(np.concatenate, parts)
        shape = count, self.left_out[-1] + 1
        self._rows.append(csr_array((factors.astype(float), (rows, variables)), shape))
        self._limits.append(np.full(count, float(limit)))


def _gaps(instance: Instance, cells: Cells, sites: Cells) -> Floats:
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
