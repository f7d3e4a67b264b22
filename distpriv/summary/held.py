"""Rows of coordinates that this process holds, as parts for the passes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.pool import Pool
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.norms import Norm
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.assigning import LabelledRows, assign_rows
from distpriv.summary.coordinates import SummarisedCoordinates
from distpriv.summary.draft import Draft
from distpriv.summary.labeller import Labeller
from distpriv.summary.passes import Passes
from distpriv.summary.rows import Rows
from distpriv.summary.spec import ProblemSpec

# Rows in a part. A task then takes a tenth of a second, and its temporary arrays stay small.
PART_ROWS = 2**18


class Slice(NamedTuple):
    """Consecutive rows, as views of the instance's arrays."""

    start: int
    points: Floats
    colors: Ints
    weights: Floats


@dataclass(frozen=True)
class SliceReader:
    """The `Reader` of parts that are slices."""

    norm: Norm

    def rows(self, part: Slice) -> Rows:
        return Rows(
            part.start + np.arange(len(part.points)), part.points, part.colors, part.weights
        )

    def places(self, points: Floats) -> VectorPlaces:
        return VectorPlaces(np.ascontiguousarray(points).view(), self.norm)


class HeldRows(Passes):
    """The points of an instance, in parts whose size depends on nothing else."""

    def __init__(self, instance: Instance, pool: Pool) -> None:
        points = instance.points
        assert isinstance(points, VectorPlaces)
        self._instance, self._points = instance, points.rows
        self.reader, self.pool, self.progress = SliceReader(points.norm), pool, lambda _: None
        spans = (slice(start, start + PART_ROWS) for start in range(0, instance.n, PART_ROWS))
        self.parts = [
            Slice(span.start, points.rows[span], instance.colors[span], instance.weights[span])
            for span in spans
        ]

    @property
    def box(self) -> tuple[Floats, Floats]:
        columns = self._points.T  # NumPy takes far longer over many short rows
        return np.array([x.min() for x in columns]), np.array([x.max() for x in columns])

    @property
    def color_loads(self) -> Floats:
        return self._instance.totals

    @property
    def has_means(self) -> bool:
        return self._instance.has_means


class SummarisedArrays(SummarisedCoordinates):
    """The summary of an instance's coordinates, and the way back to labels for all of them."""

    def __init__(
        self, whole: Instance, spec: ProblemSpec, cells: int, seed: int, pool: Pool
    ) -> None:
        super().__init__(HeldRows(whole, pool), spec, cells, seed)
        self._whole = whole

    def assign(self, draft: Draft) -> Clustering:
        """Return a clustering of all rows at the draft's centres. Raises NotFound."""
        whole, centers = self._whole, draft.centers.numbers

        def label(labeller: Labeller, places: list[tuple[Ints, Floats]]) -> LabelledRows[Ints]:
            labels = np.concatenate(list(self.passes.each("labelling", labeller, own=places)))
            violation = None if whole.is_valid(centers, labels) else "A limit is missed."
            return LabelledRows(labels, whole.loads(labels + 1, len(centers) + 1), violation)

        labels = assign_rows(self.passes, draft, self.spec, self.summary.heavy, label)
        return whole.clustering(centers, labels)
