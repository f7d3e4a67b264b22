"""Rows of coordinates, in memory or in shards, summarised on a grid."""

from distpriv.model.effort import Effort
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.bounds import Evidence
from distpriv.summary.cells import Summary, summarise
from distpriv.summary.coverage import Coverage, coverage_of
from distpriv.summary.passes import Passes
from distpriv.summary.rows import Rows
from distpriv.summary.spec import ProblemSpec
from distpriv.summary.summarised import Summarised

# Equal rows share a cell, but a cluster needs a centre and colours of its own. So the summary's
# sample has so many rows for each cluster, and of each colour that a rule counts, up to a total.
SAMPLED_PER_CLUSTER, MOST_SAMPLED = 12, 2**20
# With more colours than this, cells by colour are too wide to bound the radius by themselves.
FEW_COLORS = 8


class SummarisedCoordinates(Summarised):
    """Rows of coordinates, summarised in at most `cells` cells.

    Unless a `summary` is given, making it takes a pass.
    """

    takes_rows = True

    def __init__(
        self,
        passes: Passes,
        spec: ProblemSpec,
        cells: int,
        seed: int,
        summary: Summary | None = None,
    ) -> None:
        if summary is None:
            by_color = spec.width > 1
            sampled = SAMPLED_PER_CLUSTER * (spec.planned if by_color else spec.fewest_clusters)
            sampled = min(sampled, MOST_SAMPLED // spec.width)
            summary = summarise(passes, cells, seed, by_color, sampled)
        self.passes, self.summary, self.spec = passes, summary, spec
        self.rows, self.masses, self.has_means = summary.rows, summary.masses, passes.has_means
        self._cells, self._seed = cells, seed

    @property
    def cell_width(self) -> float:
        return 2 * self._evidence(self.summary, self.spec, Effort()).offset

    def places(self, rows: Rows) -> VectorPlaces:
        places = self.passes.reader.places(rows.points)
        places.lasting = True
        return places

    def coverage(self, centers: Rows, radius: float, outliers: float) -> Coverage:
        return coverage_of(self.passes, self.summary, centers.points, radius, outliers)

    def evidence(self, effort: Effort) -> list[Evidence]:
        evidence = [self._evidence(self.summary, self.spec, effort)]
        if self.spec.width > FEW_COLORS:
            finer = summarise(self.passes, self._cells, self._seed, by_color=False)
            evidence.append(self._evidence(finer, self.spec.without_colors(), effort))
        return evidence

    def _evidence(self, summary: Summary, spec: ProblemSpec, effort: Effort) -> Evidence:
        rows = self.passes.reader.places(summary.rows.points)
        return Evidence(summary, spec, rows, rows.rows[:0], 0.0, effort, self._seed)
