"""Finds which of a job's points touch: from its file of borders, or from its polygons."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from distpriv.columns.reader import ColumnReader
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.io.options import ReadOptions
from distpriv.io.tables.header import looks_typed
from distpriv.io.tables.reading import read_table
from distpriv.model.areas import area_borders
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, listed
from distpriv.model.spelling import id_key
from distpriv.runs.inputs.loading import LoadedInput
from distpriv.runs.job import Job

# In place of a point: an empty cell or a row that was left out, and an id that no row has.
NO_POINT, UNKNOWN = -1, -2


def with_borders(job: Job, loaded: LoadedInput) -> LoadedInput:
    """Return `loaded` with its borders, if it has any. A network's edges are left to `Problem`."""
    if job.borders is not None:
        return replace(loaded, borders=_read_borders(job.borders, job, loaded))
    if loaded.geography is None or loaded.metric == "graph":
        return loaded
    return replace(loaded, borders=area_borders(loaded.geography.shapes))


def _read_borders(source: str, job: Job, loaded: LoadedInput) -> Ints:
    """Read a table with two columns of ids as pairs of points.

    An id beside an empty cell has no neighbour. The job's layout keys describe its input, not this.
    """
    point_of = _points_by_id(_ids_of(loaded), loaded.ids_left_out)
    table = read_table(source, ReadOptions(job.encoding, header=False, is_list=True))
    positions = _id_columns(table)
    pairs = np.empty((len(table), 2), np.int64)
    for side, position in enumerate(positions):
        cells = ColumnReader(table)[position].cells
        points = [point_of.get(id_key(name), UNKNOWN) for name in cells.distinct.to_pylist()]
        pairs[:, side] = np.array(points, np.int64)[cells.codes]
    if not table.has_header:
        pairs[: _count_header_rows(table, positions, pairs)] = NO_POINT
    if len(unknown := np.argwhere(pairs == UNKNOWN)):
        names = list(dict.fromkeys(table.cell(row, positions[side]) for row, side in unknown))
        raise InvalidInput(
            f"{table.source} has {len(names):,} id(s) that no point has: {listed(names, 5)}. The "
            f"points have ids such as {listed(_ids_of(loaded)[:3])}. Remove those rows, choose "
            "another --id, or write the ids alike: they are text, so 06 is not 6."
        )
    if not (is_pair := (pairs >= 0).all(axis=1)).any():
        note(f"No row of {table.source} has two ids, so no points touch.")
    return np.asarray(pairs[is_pair])


def _count_header_rows(table: Table, positions: list[int], pairs: Ints) -> int:
    """Return how many rows the header and any titles above it take up.

    Ids may be words, so a header is told by having no id. Two numbers are unknown ids, unless they
    are the names that pandas gives.
    """
    first = int((pairs != NO_POINT).all(axis=1).argmax())  # a title fills one cell
    cells = [table.cell(first, position) for position in positions]
    if (pairs[: first + 1] >= 0).any():
        if len(table) > 1 and (pairs[0] >= 0).all():
            note(f"{table.source} starts with two ids, and so has no header.")
        return 0
    return first + 1 if cells == ["0", "1"] or not all(map(looks_typed, cells)) else 0


def _ids_of(loaded: LoadedInput) -> list[str]:
    """Return the id of each point. In a network without --id, that is its vertex."""
    if (names := loaded.names) is not None and names.are_ids and names.points is not None:
        return list(names.points.to_pylist())
    if loaded.metric == "graph":
        return list(map(str, loaded.vertices or loaded.points.vs["name"]))
    raise InvalidInput("--borders names the points by their ids. Give that column with --id.")


def _points_by_id(ids: list[str], left_out: Collection[str]) -> dict[str, int]:
    """Return the point of each id, by its `id_key`. Refuses an id that two points have."""
    point_of: dict[str, int] = {}
    for point, name in enumerate(ids):
        if point_of.setdefault(id_key(name), point) != point:
            raise InvalidInput(
                f"--borders needs an id of its own for each point, but {name!r:.60} repeats. "
                "Choose another --id, or merge those rows."
            )
    return dict.fromkeys(["", *map(id_key, left_out)], NO_POINT) | point_of


def _id_columns(table: Table) -> list[int]:
    """Return the positions of the two columns, past the row numbers that pandas and R write.

    Any other column is refused, as it may say that a pair does not touch.
    """
    width = len(table.names)
    if width == 3 and not table.has_header and not table.cell(0, 0):
        return [1, 2]
    if width != 2:
        raise InvalidInput(
            f"{table.source} has {width} column(s), but --borders takes two: in each row, the ids "
            "of two points that touch. Save just those."
        )
    return [0, 1]
