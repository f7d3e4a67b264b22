"""The rows of one shard as arrays, checked."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.model.arrays import Bools, Floats
from distpriv.model.errors import InvalidInput
from distpriv.model.spelling import first_spellings
from distpriv.shards.source import Piece, Shard, Source
from distpriv.space import norms
from distpriv.space.coordinates import EARTH_RADIUS_KM, on_sphere
from distpriv.space.norms import Norm
from distpriv.space.vectors import VectorPlaces
from distpriv.summary.rows import Rows

NORMS = {
    "euclidean": Norm(norms.SQUARES),
    "manhattan": Norm(norms.SUM),
    "chebyshev": Norm(norms.MAXIMUM),
    "haversine": Norm(norms.CHORD, EARTH_RADIUS_KM),
}
# Up to here, weighted sums of squares stay finite.
LARGEST_VALUE = 1e60
# Far below this, squares of differences vanish.
SMALLEST_SPAN = 1e-60
# A summary has a cell for each colour at the least, and this is the smallest.
MOST_COLORS = 2**14


class Part(NamedTuple):
    """A shard that has been surveyed."""

    position: int
    pieces: Shard
    first_row: int
    checksum: int


class Contents(NamedTuple):
    """A shard as it is stored, with rows and colours numbered within it."""

    rows: Rows
    color_names: list[str]
    length: int  # rows with gaps included
    checksum: int


@dataclass(frozen=True, eq=False)
class Reader:
    """How any process reads a shard. The survey fills in the last three fields."""

    source: Source
    columns: tuple[str, ...]
    metric: str = "euclidean"
    colors: str | None = None
    weights: str | None = None
    drop_missing: bool = False
    # Strata are released as they are spelled, so those that only look the same stay apart.
    colors_are_strata: bool = False
    color_names: tuple[str, ...] = ()
    shift: Floats | None = None
    spread: Floats | float = 1.0

    def rows(self, part: Part) -> Rows:
        """Return a part's scaled rows. Raises InvalidInput unless they are what the survey saw."""
        contents = self.contents(part.pieces)
        if contents.checksum != part.checksum:
            files = " or ".join(dict.fromkeys(piece.file for piece in part.pieces))
            raise InvalidInput(f"{files} has changed since the run first read it.")
        numbers, points, colors, weights = contents.rows
        if self.colors is not None:
            codes = {name: code for code, name in enumerate(self.color_names)}
            spelling_of = first_spellings([*self.color_names, *contents.color_names])
            names = [x if x in codes else spelling_of[x] for x in contents.color_names]
            colors = np.array([codes[name] for name in names], np.int64)[colors]
        return Rows(numbers + part.first_row, self.scale(points), colors, weights)

    def scale(self, points: Floats) -> Floats:
        """Return the points shifted and scaled as the survey decided."""
        return points if self.shift is None else (points - self.shift) / self.spread

    def places(self, points: Floats) -> VectorPlaces:
        """Return the points as places that measure distances by the job's metric."""
        rows = on_sphere(points) if self.metric == "haversine" else points
        return VectorPlaces(np.ascontiguousarray(rows).view(), NORMS[self.metric])

    def contents(self, shard: Shard) -> Contents:
        """Read and check a shard, and return it unscaled."""
        parts: list[Rows] = []
        names: dict[str, int] = {}
        length = 0
        for piece in shard:
            rows, count = self._piece(piece, names)
            parts.append(rows._replace(numbers=rows.numbers + length))
            length += count
        rows = parts[0] if len(parts) == 1 else Rows.joined(*parts)
        checksum = zlib.crc32(repr((length, list(names))).encode())
        are_read = self.drop_missing, True, self.colors, self.weights  # for each field of `Rows`
        for array, is_read in zip(rows, are_read, strict=True):
            if is_read:
                checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return Contents(rows, list(names), length, checksum)

    def _piece(self, piece: Piece, names: dict[str, int]) -> tuple[Rows, int]:
        """Return a piece's complete rows, and how many it has in all. New colours join `names`."""
        numbers = [*self.columns, *filter(None, [self.weights])]
        table = self.source.read(piece, numbers, [*filter(None, [self.colors])])
        values, n = {name: table[name].to_numpy() for name in numbers}, len(table)
        gaps = {name: np.isnan(column) for name, column in values.items()}
        if self.colors is not None:
            texts = _texts(table[self.colors], self.colors, piece)
            gaps[self.colors] = pc.fill_null(pc.equal(texts, ""), True).to_numpy()
        if not self.drop_missing:
            for name, missing in gaps.items():
                self._refuse(piece, name, missing, "is missing. Fill it in, or pass --drop-missing")
        for name, column in values.items():
            low, high = self._range(name)
            wrong = (column < low) | (column > high)
            self._refuse(piece, name, wrong, f"must lie between {low:g} and {high:g}")
        points = np.column_stack([values[name] for name in self.columns])
        weights = np.ones(n) if self.weights is None else values[self.weights]
        rows = Rows(np.arange(n), points, np.zeros(n, np.int64), weights)
        if (missing := np.logical_or.reduce(list(gaps.values()))).any():
            rows = rows.take(~missing)
        if self.colors is not None:
            coded = texts.filter(pa.array(~missing)).combine_chunks().dictionary_encode()
            codes = [names.setdefault(name, len(names)) for name in coded.dictionary.to_pylist()]
            check_color_count(len(names), self.colors)
            rows = rows._replace(colors=np.array(codes, np.int64)[coded.indices.to_numpy()])
        return rows, n

    def _range(self, name: str) -> tuple[float, float]:
        """Return the least and the greatest value that a column may hold."""
        if name == self.weights:
            return 0, LARGEST_VALUE
        if self.metric == "haversine":
            return (-90, 90) if name == self.columns[0] else (-180, 360)
        return -LARGEST_VALUE, LARGEST_VALUE

    def _refuse(self, piece: Piece, name: str, wrong: Bools, complaint: str) -> None:
        """Raise InvalidInput for the first row that is `wrong` in this column, if any is."""
        if wrong.any():
            row, is_text = int(wrong.argmax()), self.source.delimiter is not None
            place = f"row {row if is_text else row + piece.start:,}"
            if is_text and piece.start:
                place += f" after byte {piece.start:,}"
            raise InvalidInput(f"In {piece.file}, {name!r} of {place} {complaint}.")


def check_color_count(count: int, column: str | None) -> None:
    """Raise InvalidInput if a column has more colours than a sharded job tells apart."""
    if count > MOST_COLORS:
        raise InvalidInput(
            f"A sharded job tells up to {MOST_COLORS:,} colours or strata apart, and {column!r} "
            "has more. Merge some."
        )


def _texts(column: pa.ChunkedArray, name: str, piece: Piece) -> pa.ChunkedArray:
    """Return a column of colours as trimmed text."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.string()))
    except pa.ArrowException:
        raise InvalidInput(
            f"The column {name!r} of {piece.file} holds {column.type}, which are no colours."
        ) from None
