"""Turns the points and locations that a user hands over into checked arrays of numbers."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from distpriv.columns.suspects import words_in
from distpriv.model.arguments import check_same_width, is_missing, is_number
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.errors import DistprivWarning, InvalidInput
from distpriv.model.pair_table import PairTable

# Differences of larger numbers overflow.
LARGEST_VALUE = 1e300
LATITUDE = ("lat", "latitude", "latitud", "breite", "breitengrad")
LONGITUDE = ("lon", "lng", "long", "longitude", "longitud", "länge", "längengrad")


@dataclass(frozen=True, eq=False)
class CheckedPoints:
    """The checked points, and the locations where centres may go."""

    points: Any
    n_points: int
    n_locations: int
    locations: Any = None
    vertices: Ints | None = None
    categorical: Bools | None = None
    columns: tuple[str, ...] | None = None


def check_coordinates(points: Any, locations: Any, metric: str) -> CheckedPoints:
    """Check points and locations that are coordinates. For haversine, latitude is put first."""
    points, locations, columns, categorical = _read_frames(points, locations, metric == "gower")
    points = _float_table(points, "points", columns)
    if locations is not None:
        locations = _float_table(locations, "locations", columns)
        check_same_width(points.shape[1], locations.shape[1])
    if metric == "haversine":
        if columns is not None and longitude_comes_first(columns):
            columns, points = columns[::-1], _float_table(points[:, ::-1], "points", None)
            if locations is not None:
                locations = _float_table(locations[:, ::-1], "locations", None)
        _check_degrees(points, "points")
        if locations is not None:
            _check_degrees(locations, "locations")
    elif len(points) > 2 and points.any() and is_distance_matrix(points):
        warnings.warn(
            "The points are square, symmetric and zero on the diagonal, like a distance matrix, "
            'but are used as coordinates. If they are distances, pass metric="precomputed".',
            DistprivWarning,
            stacklevel=4,
        )
    n_locations = len(points if locations is None else locations)
    return CheckedPoints(points, len(points), n_locations, locations, None, categorical, columns)


def check_matrix(distances: Any, locations: Any) -> CheckedPoints:
    """Check a distance matrix or table of pairs. `locations` choose columns of the matrix."""
    if isinstance(distances, PairTable):
        return CheckedPoints(distances, *distances.shape)
    matrix = _float_table(distances, "the distance matrix", None, is_matrix=True)
    if matrix.min() < 0:
        row, column = np.argwhere(matrix < 0)[0]
        raise InvalidInput(
            f"The distance matrix has {matrix[row, column]:g} in row {row}, column {column}. "
            "Distances cannot be negative."
        )
    if locations is None:
        return CheckedPoints(matrix, *matrix.shape)
    chosen = _column_indices(locations, matrix.shape[1])
    return CheckedPoints(matrix, len(matrix), len(chosen), chosen)


def check_network(graph: Any, locations: Any, vertices: Any) -> CheckedPoints:
    """Check a graph, and look up which of its vertices are points and locations."""
    from distpriv.model.graph_input import check_graph, from_networkx, vertex_indices

    if comes_from(graph, "networkx"):
        graph, locations, vertices = from_networkx(graph, locations, vertices)
    graph = check_graph(graph)
    if vertices is not None:
        vertices = vertex_indices(graph, vertices, "vertices")
    if locations is not None:
        locations = vertex_indices(graph, locations, "locations")
    n_points = graph.vcount() if vertices is None else len(vertices)
    n_locations = n_points if locations is None else len(locations)
    return CheckedPoints(graph, n_points, n_locations, locations, vertices)


def angle_named(name: str) -> str | None:
    """Return "latitude" or "longitude" for a name such as lat or pickup_lng, and else None."""
    words = set(words_in(name))
    north, east = bool(words.intersection(LATITUDE)), bool(words.intersection(LONGITUDE))
    if north == east:
        return None
    return "latitude" if north else "longitude"


def longitude_comes_first(names: Sequence[str]) -> bool:
    """Whether the names of two columns say that they are longitude and then latitude."""
    angles = list(map(angle_named, names))
    return angles in (["longitude", "latitude"], ["longitude", None], [None, "latitude"])


def comes_from(data: Any, package: str, *classes: str) -> bool:
    """Whether `data` is of these classes of a package, by default of its Graph."""
    module = sys.modules.get(package)  # whoever holds such an object has imported it
    names = classes or ("Graph",)
    return module is not None and isinstance(data, tuple(getattr(module, x) for x in names))


def is_geo_frame(data: Any) -> bool:
    """Whether it is a GeoDataFrame or GeoSeries that still has its geometry."""
    return comes_from(data, "geopandas", "GeoDataFrame", "GeoSeries") and hasattr(data, "crs")


def is_frame(data: Any) -> bool:
    """Whether it is a data frame: a table, and no single column, with Arrow's stream interface."""
    is_column = hasattr(data, "dtype") or hasattr(data, "chunks")
    return hasattr(type(data), "__arrow_c_stream__") and (hasattr(data, "columns") or not is_column)


def is_distance_matrix(table: Floats) -> bool:
    """Whether the table is square, zero on its diagonal and symmetric up to rounding."""
    if table.shape[0] != table.shape[1] or table.diagonal().any():
        return False
    return all(
        np.allclose(table[i, i:], table[i:, i], rtol=1e-6, atol=0) for i in range(len(table))
    )


def _float_table(
    data: Any, name: str, columns: tuple[str, ...] | None, is_matrix: bool = False
) -> Floats:
    """Return a private, read-only table of floats: finite, but for a matrix's unreachable pairs."""
    if hasattr(data, "toarray"):
        raise InvalidInput(f"Sparse input is not supported for {name}; call .toarray() first.")
    _check_is_table(data, name)
    try:
        cells = np.asarray(np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else data)
    except ValueError:
        raise InvalidInput(f"Every row of {name} must have the same length.") from None
    if cells.ndim == 1 and not is_matrix:
        cells = cells[:, None]
    if cells.ndim != 2 or cells.size == 0:
        raise InvalidInput(
            f"Expected {name} as a table of at least one row and one column, "
            f"got {type(data).__name__} of shape {cells.shape}."
        )
    if cells.dtype.kind not in "biuf":
        cells = np.asarray(data, dtype=object).reshape(cells.shape)
        for index, cell in np.ndenumerate(cells):
            if not _is_real(cell):
                raise _bad_cell(name, index, columns, cell)
    table = np.array(cells, dtype=np.float64, order="C")
    if not -LARGEST_VALUE < table.min() <= table.max() < LARGEST_VALUE:
        usable = (np.abs(table) < LARGEST_VALUE) | (is_matrix & (table == np.inf))
        if not usable.all():
            index = tuple(np.argwhere(~usable)[0])
            raise _bad_cell(name, index, columns, float(table[index]))
    table.setflags(write=False)
    return table


def _check_is_table(data: Any, name: str) -> None:
    """Refuse what is no table, such as a path.

    NumPy would take whatever can be counted and indexed, such as a graph, for a column.
    """
    is_path = isinstance(data, str | bytes | PathLike)
    is_array = any(hasattr(data, protocol) for protocol in ("__array__", "__array_interface__"))
    if is_path or not (is_array or is_frame(data) or isinstance(data, Sequence)):
        kind = type(data)
        shown = f"{kind.__module__.partition('.')[0]}.{kind.__name__}".removeprefix("builtins.")
        message = f"Expected {name} as a table, got {shown}. "
        if is_path:
            message += "Read the file first, or give it to the command distpriv solve. "
        raise InvalidInput(
            f"{message}Pass an array, a list of rows, a data frame, a GeoDataFrame, or a graph of "
            "igraph or NetworkX."
        )


def _is_real(cell: Any) -> bool:
    """Whether a cell is a real number of any type."""
    return hasattr(cell, "__float__") and not isinstance(cell, str | complex | np.datetime64)


def _bad_cell(
    name: str, index: tuple[int, ...], columns: tuple[str, ...] | None, cell: Any
) -> InvalidInput:
    """Return the error that says what is wrong with one cell."""
    row, column = index
    named = repr(columns[column]) if columns and column < len(columns) else column
    where = f"Row {row}, column {named} of {name}"
    if is_missing(cell):
        return InvalidInput(f"{where} is missing (NaN). Fill it in or leave the row out.")
    if is_number(cell):
        return InvalidInput(f"{where} is {cell}. Values must be finite, below {LARGEST_VALUE:g}.")
    return InvalidInput(
        f"{where} is {cell!r}, not a number. Leave the column out, convert it, "
        'or pass metric="gower" for categories and dates.'
    )


def _read_frames(
    points: Any, locations: Any, mixed: bool
) -> tuple[Any, Any, tuple[str, ...] | None, Bools | None]:
    """Return the points, the locations, the columns' names and which columns are categories.

    Data frames are read into floats, and arrays pass through. `mixed` allows categories and dates.
    """
    given = [part for part in (points, locations) if part is not None]
    named = list(map(is_frame, given))
    numeric = all(isinstance(part, np.ndarray) and part.dtype.kind in "iuf" for part in given)
    if mixed and given and numeric:
        return points, locations, None, np.zeros(points.shape[1] if points.ndim > 1 else 1, bool)
    if points is None or not (mixed or any(named)):
        return points, locations, None, None
    from distpriv.columns.points import read_points

    if mixed or all(named):
        sites = None if locations is None else _as_frame(locations)
        read = read_points(_as_frame(points), sites, mixed, by_name=all(named))
        return read.points, read.locations, read.names if named[0] else None, read.categorical
    if named[0]:
        read = read_points(points, None, mixed, by_name=False)
        return read.points, locations, read.names, None
    return points, read_points(locations, None, mixed, False, "locations").points, None, None


def _as_frame(data: Any) -> Any:
    """Return rows of any kind as a data frame."""
    if is_frame(data):
        return data
    import pandas as pd

    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InvalidInput("Expected points and locations as tables of rows.") from None


def _check_degrees(table: Floats, name: str) -> None:
    """Refuse a table that is not latitudes and longitudes in degrees."""
    if table.shape[1] != 2:
        raise InvalidInput(
            f"haversine needs two columns, latitude then longitude; {name} has {table.shape[1]}."
        )
    for column, (angle, limit) in enumerate([("latitude", 90), ("longitude", 360)]):
        if len(rows := np.flatnonzero(np.abs(table[:, column]) > limit)):
            raise InvalidInput(
                f"Row {rows[0]} of {name} has {angle} {table[rows[0], column]:g}, beyond "
                f"±{limit}. haversine takes latitude first, then longitude, in degrees."
            )


def _column_indices(locations: Any, n_columns: int) -> Ints:
    """Return the locations as checked, distinct columns of a distance matrix."""
    chosen = np.asarray(locations)
    if chosen.ndim != 1 or chosen.size == 0 or chosen.dtype.kind not in "iu":
        raise InvalidInput("With a distance matrix, locations must be a list of column indices.")
    if len(outside := chosen[(chosen < 0) | (chosen >= n_columns)]):
        raise InvalidInput(
            f"Location {outside[0]} is no column of the matrix; use 0 to {n_columns - 1}."
        )
    if len(repeated := np.flatnonzero(np.bincount(chosen) > 1)):
        raise InvalidInput(f"Location {repeated[0]} is listed twice; list each once.")
    return chosen.astype(np.int64)
