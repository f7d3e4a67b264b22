"""The assignment LP between cells of points and cells of locations, with every constraint."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from distpriv.bounds.cells import Cells, net, surely_metric
from distpriv.bounds.first_order import LinearProgram
from distpriv.bounds.validity import color_needs
from distpriv.feasibility.rules import ROUNDING_SLACK, colors_of, largest_sizes, share_range
from distpriv.instance import Instance
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.space import Places

# Up to this many pairs, the gap between two cells is measured instead of bounded.
MEASURED_PAIRS = 25_000_000
CUT_SEEDS = 100


@dataclass(frozen=True, eq=False)
class Sketch:
    """An instance in cells. A *unit* is the points of one colour in one cell; a *site* is a cell
    of locations. No point of a unit is nearer to a location of a site than their gap."""

    gaps: Floats
    masses: Ints
    colors: Ints
    site_sizes: Ints
    site_room: Ints

    @classmethod
    def of(cls, instance: Instance, count: int) -> Self:
        cells = _cells(instance.points, count)
        sites = cells if instance.is_center else _cells(instance.locations, count)
        width = len(instance.color_counts)
        keys, masses = np.unique(cells.labels * width + colors_of(instance), return_counts=True)
        room = np.zeros(len(sites.heads), np.int64)
        np.maximum.at(room, sites.labels, largest_sizes(instance))
        gaps = _gaps(instance, cells, sites)[keys // width]
        gaps[:, room == 0] = np.inf
        return cls(gaps, masses, keys % width, sites.sizes, room)


class AssignmentProgram:
    """Serve as many points as possible within `tau`.

    Variables, in order: the share of a unit that goes to a site, the centres that a site opens,
    and the share of a unit that is left out. The cost is the number left out, in mean units.
    """

    def __init__(self, instance: Instance, sketch: Sketch, tau: float) -> None:
        self.instance, self.sketch = instance, sketch
        self.units, self.sites = np.nonzero(sketch.gaps <= tau)
        self.unit_mass = float(sketch.masses.mean())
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
        self._add_sizes()
        self._add_colors()

    def program(self) -> LinearProgram:
        sketch, limits = self.sketch, np.concatenate(self._limits)
        costs, upper = np.zeros(self.left_out[-1] + 1), np.ones(self.left_out[-1] + 1)
        costs[self.left_out] = sketch.masses / self.unit_mass
        upper[self.opened] = np.minimum(sketch.site_sizes, self.instance.max_clusters)
        exact = np.arange(len(limits)) < len(self.left_out)
        return LinearProgram(costs, upper, vstack(self._rows, format="csr"), limits, exact)

    def add_cuts(self, primal: Floats, rng: np.random.Generator) -> None:
        """Centres are whole: the sites that reach m points open at least ⌈(m - o) / capacity⌉.

        The sets tried are the units nearest to some site. Adds those that `primal` breaks most.
        """
        sketch, room = self.sketch, max(int(self.sketch.site_room.max()), 1)
        height, width = sketch.gaps.shape
        for seed in rng.permutation(width)[:CUT_SEEDS]:
            order = np.argsort(sketch.gaps[:, seed], kind="stable")
            first_reached = np.full(width, height)
            np.minimum.at(first_reached, self.sites, np.argsort(order)[self.units])
            needed = -((self.instance.outliers - np.cumsum(sketch.masses[order])) // room)
            there = np.cumsum(np.bincount(first_reached, primal[self.opened], height + 1))[:-1]
            last = int(np.argmax(needed - there))
            if needed[last] - there[last] > 0.05:
                self._add(1, needed[last], (0, self.opened[first_reached <= last], 1))

    def _add_sizes(self) -> None:
        if self.instance.smallest_cluster > 1:
            self._per_site(1, -self.instance.smallest_cluster)
        if self.instance.capacity is not None:
            self._per_site(-1, self.sketch.site_room)

    def _add_colors(self) -> None:
        instance = self.instance
        needs, (low, high) = color_needs(instance), share_range(instance)
        slack = 0 if instance.fair else ROUNDING_SLACK
        for color in range(len(needs)) if instance.colors is not None else ():
            own = (self.sketch.colors[self.units] == color).astype(float)
            if needs[color] and not instance.fair:
                self._per_site(own, -needs[color])
            if instance.has_fairness:
                self._per_site(own - low[color], slack)
            # With exact fairness, the lower shares add up to 1 and imply the upper ones.
            if instance.fair_tolerance is not None:
                self._per_site(high[color] - own, slack)

    def _per_site(self, per_point: ArrayLike, per_center: ArrayLike) -> None:
        """At each site, these amounts for the points it takes and centres it opens sum to ≥ 0."""
        width = len(self.opened)
        taken = np.multiply(per_point, self.sketch.masses[self.units]) / self.unit_mass
        opened = np.arange(width), self.opened, np.divide(per_center, self.unit_mass)
        self._add(width, 0, (self.sites, self.shares, taken), opened)

    def _add(self, count: int, limit: float, *terms: tuple[ArrayLike, ...]) -> None:
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, variables, factors = map(np.concatenate, parts)
        shape = count, self.left_out[-1] + 1
        self._rows.append(csr_array((factors.astype(float), (rows, variables)), shape))
        self._limits.append(np.full(count, float(limit)))


def _cells(places: Places, count: int) -> Cells:
    return Cells.singletons(len(places)) if len(places) <= count else net(places, count)


def _gaps(instance: Instance, cells: Cells, sites: Cells) -> Floats:
    points, locations = instance.points, instance.locations
    if surely_metric(instance) and len(points) * len(locations) > MEASURED_PAIRS:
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
