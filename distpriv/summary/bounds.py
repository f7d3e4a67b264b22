"""Lower bounds for all rows, from the summary.

Move each row and each centre of a valid clustering of radius r to the middle of its cell, by ε at
most. Then no more centres remain, as some may coincide; the ball of r + 2ε about each holds a
cluster's minimums; and the cells that no such ball reaches held only outliers. A cell may be split
among clusters, so nothing more is known. The arguments used here (valid centres, separated points,
weighted covers, and the relaxation of a total) need nothing more. Those that take a point to go to
one centre, or a location to open once, would be false here.

A witness carries over in the same way, with a row in place of each cell: a valid location within r
of some of these rows has a valid middle within r + 2ε of their cells. That fails only with
outliers, as leaving out the row costs less than leaving out its cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distpriv.bounds import budget_for
from distpriv.bounds.covering import centers_needed, covering_bound
from distpriv.bounds.separated import separated_bound
from distpriv.bounds.span import Span
from distpriv.bounds.totals import relax_total
from distpriv.bounds.valid_centers import valid_center_bound
from distpriv.improve.totals.search import work_for
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.effort import Budget, Effort
from distpriv.model.solution import Witness
from distpriv.objectives import BoundMethod
from distpriv.rules.instance import Bound, Clustering, Instance
from distpriv.rules.limits import Limits
from distpriv.space import Places, norms
from distpriv.space.nets import NET_WORK, farthest_first
from distpriv.space.norms import Norm
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.cells import Summary
from distpriv.summary.spec import ProblemSpec

# Covers are first tried at this share of the radius found; they seldom prove more.
FIRST_TRY = 0.9
# They are not tried if the quick bound for the cells reaches this share, as with remote points.
NEAR = 0.98
# Where cells are wider than this share of the radius, a bound would not survive their width.
WIDEST_CELLS = 0.5


@dataclass(frozen=True)
class Proven:
    """Lower bounds that hold for all rows."""

    radius: float = 0.0
    proof: str = "distances are not negative"
    objective: float = 0.0  # for an objective other than the radius
    witness: Witness | None = None  # of the radius, by the rows' numbers in the whole input


@dataclass(frozen=True, eq=False)
class Evidence:
    """A summary of coordinates, with all that the arguments for a bound need to know."""

    summary: Summary
    spec: ProblemSpec
    rows: VectorPlaces  # the summary's
    centers: Floats  # of a clustering, as a guide
    radius: float
    effort: Effort
    seed: int

    @property
    def norm(self) -> Norm:
        """The rows' norm. On a sphere it gives chords, which arcs exceed: cells' middles lie off
        it.
        """
        norm = self.rows.norm
        return norm._replace(kind=norms.SQUARES) if norm.kind == norms.CHORD else norm

    @property
    def offset(self) -> float:
        """ε: no row is farther from the middle of its cell."""
        corner = self.summary.grid.half_sides(self.summary.level)[None]
        return float(self.places(corner).paired(self.places(0 * corner))[0]) * (1 + SLACK)

    def guided_by(self, instance: Instance, found: Clustering) -> "Evidence":
        """Return the evidence with the centres and radius of a clustering of the summary."""
        centers = instance.locations[found.centers]
        assert isinstance(centers, VectorPlaces)
        return replace(self, centers=centers.rows, radius=found.radius)

    def places(self, rows: Floats) -> VectorPlaces:
        """Return the places of these coordinates under `norm`."""
        return VectorPlaces(rows, self.norm, lasting=True)

    def cells(self) -> Instance:
        """Return an instance of the cells' middles, with their loads and only the minimums."""
        summary, spec, true = self.summary, self.spec, self.spec.limits
        middles = self.places(summary.grid.middles(summary.keys, summary.level))
        limits = Limits.none(len(middles), spec.width)._replace(
            lower=np.full(len(middles), true.lower[0]),
            least=np.maximum(true.least, true.low * true.lower[0] - true.slack),
            variety=true.variety,
        )
        colors = (
            summary.keys >> summary.grid.bits if spec.width > 1 else np.zeros_like(summary.keys)
        )
        most = min(spec.max_clusters, len(middles))
        return Instance(middles, middles, colors, summary.loads, limits, most, False, spec.outliers)

    @cached_property
    def quick_bound(self) -> Bound:
        """The better of the valid-centre bound and separated points, for the cells."""
        cells = self.cells()
        bounds = valid_center_bound(cells, self.effort), separated_bound(cells)
        return max(bounds, key=lambda bound: bound.value)

    def proven(self, bound: Bound, moved: float, numbers: Ints) -> Proven:
        """Return the bound for all rows that follows from one for stand-ins of some of them.

        Moving rows and centres to the stand-ins adds at most `moved` to a distance. `numbers` has
        the row that each stands for.
        """
        length, witness = bound.value - moved, bound.witness
        if self.rows.norm.kind == norms.CHORD and length > 0:
            length = norms.length(self.rows.norm, (length / self.norm.unit) ** 2)
        if not 0 < length < math.inf:
            return Proven()
        if witness is not None:
            witness = replace(witness, points=numbers[witness.points])
        witness = None if self.spec.outliers else witness
        return Proven(length * (1 - SLACK), f"{bound.proof}, on cells", witness=witness)

    def row_of_each_cell(self) -> Ints:
        """The numbers of rows in the whole input, one from each cell."""
        summary = self.summary
        is_by_color = summary.keys[-1] >> summary.grid.bits > 0
        colors = summary.rows.colors if is_by_color else np.zeros_like(summary.rows.colors)
        cells = summary.grid.keys(self.rows.rows, colors) >> summary.level
        return summary.rows.numbers[np.unique(cells, return_index=True)[1]]


def arguments_from(evidence: Evidence) -> list[Callable[[Evidence], Proven]]:
    """Return the arguments for a bound that may prove something, the slowest first."""
    objective = evidence.spec.objective
    arguments: list[Callable[[Evidence], Proven]] = [_separated_rows]
    if evidence.offset < WIDEST_CELLS * evidence.radius:
        arguments = [_valid_cells, *arguments]
        if objective.minimises_radius or evidence.radius > evidence.spec.max_radius:
            arguments = [_covered_rows, _covered_cells, *arguments]
    on_value = {BoundMethod.COVERING: _count, BoundMethod.LAGRANGIAN: _total}
    if objective.bound in on_value:
        arguments = [on_value[objective.bound], *arguments]
    return arguments


def strongest(found: list[Proven]) -> Proven:
    """Return the best bound on the radius, with the best one on the objective."""
    found = [Proven(), *found]
    best = max(found, key=lambda proven: proven.radius)
    return replace(best, objective=max(proven.objective for proven in found))


def _separated_rows(evidence: Evidence) -> Proven:
    """Bound the radius by k + o + 1 rows far apart, of which two share a centre.

    This needs no cells, so it holds in any dimension.
    """
    spec, rows = evidence.spec, evidence.rows
    count = spec.max_clusters + int(spec.outliers)
    uncounted = spec.outliers and not spec.has_unit_loads
    if uncounted or count >= len(rows) or count * rows.rows.size > 10 * NET_WORK:
        return Proven()
    picks, _, distances = farthest_first(rows, count)
    distances[picks] = 0.0
    if not (gap := float(distances.max())):
        return Proven()
    numbers = evidence.summary.rows.numbers[np.append(picks, distances.argmax())]
    witness = Witness("covering", numbers)
    return Proven(gap / 2 * (1 - SLACK), "separated points", witness=witness)


def _valid_cells(evidence: Evidence) -> Proven:
    """Bound the radius by the quick bound for the cells."""
    return evidence.proven(evidence.quick_bound, 2 * evidence.offset, evidence.row_of_each_cell())


def _covered_cells(evidence: Evidence) -> Proven:
    """Bound the radius by one at which too few centres cover the cells."""
    cells, moved = evidence.cells(), 2 * evidence.offset
    bound = _uncovered(evidence, cells, moved, is_main=bool(evidence.spec.outliers))
    return evidence.proven(bound, moved, evidence.row_of_each_cell())


def _covered_rows(evidence: Evidence) -> Proven:
    """Bound the radius by one at which too few centres cover the summary's rows.

    If all rows are served, those of the summary are. Only centres move, which costs one ε.
    """
    if evidence.spec.outliers:
        return Proven()
    cells = evidence.cells()
    plain = Instance.plain(evidence.places(evidence.rows.rows), cells.points, cells.max_clusters)
    bound = _uncovered(evidence, plain, evidence.offset, is_main=True)
    return evidence.proven(bound, evidence.offset, evidence.summary.rows.numbers)


def _uncovered(evidence: Evidence, instance: Instance, moved: float, is_main: bool) -> Bound:
    """Return the covering bound for a stand-in instance, where it may beat separated points.

    The main one of the two covers gets the work that a bound on all rows would.
    """
    top, rng = evidence.radius + moved, np.random.default_rng(evidence.seed)
    separated = separated_bound(instance)
    span = Span(separated.value, FIRST_TRY * top, top)
    is_needless = span.known >= span.start or evidence.quick_bound.value >= NEAR * evidence.radius
    if is_needless or instance.max_clusters >= len(instance.locations):
        return separated
    rows = round(evidence.spec.total / evidence.spec.mean_weight)
    budget = budget_for(instance, evidence.effort, rows if is_main else 0)
    return covering_bound(instance, span, budget, rng) or separated


def _count(evidence: Evidence) -> Proven:
    """Bound the number of clusters by the centres that it takes to cover the cells."""
    spec, needed = evidence.spec, 0
    if evidence.offset < WIDEST_CELLS * spec.max_radius:
        cells = evidence.cells()
        cells = replace(cells, max_clusters=min(len(evidence.centers), cells.n))
        tau, budget = spec.max_radius + 2 * evidence.offset, budget_for(cells, evidence.effort)
        needed = centers_needed(
            cells, tau * (1 + SLACK), budget, np.random.default_rng(evidence.seed)
        )
    return Proven(objective=max(needed, spec.fewest_clusters))


def _total(evidence: Evidence) -> Proven:
    """Bound the total cost by the Lagrangian relaxation on the cells.

    Each distance grows by 2ε at most, so the root of a sum of squares by 2ε·√weight. A mean need
    not move, which leaves one ε.
    """
    spec, cells = evidence.spec, evidence.cells()
    fee = spec.opening_cost
    cells = replace(
        cells,
        limits=Limits.none(cells.n, spec.width),
        objective=spec.objective,
        opening_costs=None if fee is None else np.full(cells.n, float(fee)),
        has_means=evidence.rows.norm.kind == norms.SQUARES,
    )
    guides: Places = evidence.places(evidence.centers)
    centers = np.unique(guides.nearest(cells.points)[0])
    guide = cells.clustering(centers, cells.points.nearest(cells.points[centers])[0])
    budget = Budget(2 * work_for(cells, evidence.effort), evidence.effort)
    value = relax_total(cells, guide, budget).bound
    # A whole bound may have been rounded up, but a cell that is left out in part costs a fraction.
    value = max(value - (value % 1 == 0), 0.0) * (1 - SLACK)
    moved = evidence.offset * (1 if spec.objective.is_k_means(cells) else 2)
    if spec.objective.power == 1:
        fees = (fee or 0.0) * spec.fewest_clusters * (1 - SLACK)
        return Proven(objective=max(value - moved * spec.total, fees))
    return Proven(objective=max(math.sqrt(value) - moved * math.sqrt(spec.total), 0.0) ** 2)
