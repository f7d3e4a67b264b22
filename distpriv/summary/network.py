"""A large network, summarised as a small one on some of its vertices."""

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.improve.centers.recenter import alternate
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import distinct
from distpriv.model.effort import Effort
from distpriv.model.errors import NotFound
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.contraction import contracted
from distpriv.space.graph import GraphPlaces
from distpriv.space.nets import net
from distpriv.space.ordering import even_sample
from distpriv.summary.bounds import Evidence
from distpriv.summary.coverage import Coverage
from distpriv.summary.draft import Draft
from distpriv.summary.rows import Rows
from distpriv.summary.summarised import Summarised


class SummarisedNetwork(Summarised):
    """A network's points in cells, of which the summary has one point of each colour.

    A cell has the points nearest to its head. Half of the heads lie far apart, to show where points
    are at all, and half are drawn by weight. A row's `points` hold nothing, as its number says
    where it is.
    """

    has_means = False
    takes_rows = False  # its paths err by more than its cells do, so `assign` moves the centres

    def __init__(self, whole: Instance, cells: int, seed: int, effort: Effort) -> None:
        points = whole.points
        assert isinstance(points, GraphPlaces)
        self._whole, self._points, self._effort = whole, points, effort
        count, rng = max(cells // (2 * whole.width), 1), np.random.default_rng(seed)
        drawn = even_sample(points.order(), whole.weights, count, rng)
        heads = distinct(net(points, count).heads, drawn)
        homes, self._offsets = points.nearest(points[heads])
        # A cell that has weight is led by a row that has some, as only that counts as a colour.
        order = np.lexsort((self._offsets, whole.weights == 0))
        keys = (homes * whole.width + whole.colors)[order]
        _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
        leaders = order[firsts]
        no_points = np.empty((len(leaders), 0))
        self.rows = Rows(leaders, no_points, whole.colors[leaders], whole.weights[leaders])
        self.masses = np.bincount(owners, whole.weights[order]).astype(np.float64)

    @property
    def cell_width(self) -> float:
        return 2 * float(self._offsets.max())

    def places(self, rows: Rows) -> GraphPlaces:
        return contracted(self._points[rows.numbers])

    def coverage(self, centers: Rows, radius: float, outliers: float) -> Coverage:
        distances = self._points.nearest(self._points[centers.numbers])[1]
        return Coverage(self._whole.largest_kept(distances), centers.take(np.empty(0, np.int64)))

    def evidence(self, effort: Effort) -> list[Evidence]:
        """None, as a bound for paths that are too long says nothing of the true ones."""
        return []

    def assign(self, draft: Draft) -> Clustering:
        """All points at the draft's centres, which then move by true distances. Raises NotFound."""
        whole = self._whole
        if (found := Assigner(whole, draft.centers.numbers).narrowest()) is None:
            raise NotFound("No way was found to serve all points from the summary's centres.")
        return alternate(whole, found, self._effort, TUNING.alternations, whole.is_flow)
