"""Turns a job's table, layer or matrix into points and sites, and those into its problem."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from distpriv.columns.column import Column
from distpriv.columns.dates import clock_texts
from distpriv.columns.points import read_like
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.suspects import is_id_name, likely_ids
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.io.tables.matrix import read_matrix
from distpriv.io.tables.pairs import note_if_pairs
from distpriv.io.tables.reading import read_table
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import DistprivWarning, InvalidInput, listed
from distpriv.model.geography import Geography
from distpriv.model.islands import nearest_in, with_islands_linked
from distpriv.model.layer import Layer
from distpriv.model.names import Names
from distpriv.model.point_input import angle_named
from distpriv.model.problem import Problem
from distpriv.model.strata import stratum_codes
from distpriv.runs.inputs.maps import geography_of, layer_of, optional_map
from distpriv.runs.inputs.names import ids_left_out, names_of
from distpriv.runs.inputs.rule_columns import read_rules_without_gaps, rule_arguments, rule_column
from distpriv.runs.inputs.selection import (
    Selection,
    check_any_chosen,
    default_columns,
    free_columns,
    named_columns,
    record_reader,
    select,
    with_rules,
)
from distpriv.runs.inputs.tables import read_options, reader_of, without_totals
from distpriv.runs.job import CONSTRAINT, PER_SITE, Job
from distpriv.runs.numbering import numbered_as_input


@dataclass(frozen=True, eq=False)
class LoadedInput:
    """A job's data, ready for `Problem`. Jobs with the same `data_key` share one."""

    points: Any
    metric: str = "euclidean"
    locations: Any = None
    vertices: Any = None
    colors: Any = None
    rules: dict[str, Any] = field(default_factory=dict)  # the constraints that columns give
    rows: Ints | None = None  # each point's row in the input, if rows were left out
    rows_left_out: int = 0
    columns: tuple[str, ...] = ()
    # The locations as they were read, before any scaling, by column.
    sites: dict[str, Any] = field(default_factory=dict)
    names: Names | None = None
    geography: Geography | None = None
    unit: str = ""  # of distances, where a projection gives it
    borders: Ints | None = None  # the pairs of points that touch
    ids_left_out: tuple[str, ...] = ()  # which a file of borders may still name
    # To resume a run of format 1 or 2: the fields that differ, as it took no centroids of areas.
    without_centroids: dict[str, Any] = field(default_factory=dict)

    @property
    def n_points(self) -> int:
        return int(self.points.vcount() if self.metric == "graph" else len(self.points))


def problem_of(job: Job, loaded: LoadedInput) -> Problem:
    """Build the problem from the job's constraints and its loaded data."""
    constraints = job.values(CONSTRAINT) | loaded.rules
    places = {"locations": loaded.locations, "vertices": loaded.vertices, "metric": loaded.metric}
    constraints["borders"] = _borders_of(job, loaded)
    with numbered_as_input(loaded.rows):
        problem = Problem(loaded.points, colors=loaded.colors, **places, **constraints)
    problem.names = loaded.names
    return problem


def _borders_of(job: Job, loaded: LoadedInput) -> Ints | None:
    """Return the borders for `Problem`, and refuse a rule that lacks them.

    Islands are linked here if there is a map, since the problem's distance may be in attributes.
    """
    borders, geography = loaded.borders, loaded.geography
    if loaded.metric == "graph":
        return borders
    if borders is None and (job.connected or job.link_islands):
        raise InvalidInput(
            f"{'--connected' if job.connected else '--link-islands'} needs to know which points "
            "touch. Give --borders FILE, with the ids of two neighbours in each row; or give a "
            "layer in which every row has a polygon, and few lie on top of each other."
        )
    if borders is None or geography is None or not job.link_islands:
        return borders
    if geography.system.is_degrees:
        nearest = nearest_in(geography.points[:, ::-1], "haversine", None, None)
    else:
        nearest = nearest_in(geography.points, "euclidean", None, None)
    labels, n_points = loaded.rules.get("strata"), len(geography.points)
    strata = None if labels is None else stratum_codes(labels, n_points)[1]
    return with_islands_linked(borders, n_points, nearest, strata)


def load_points(job: Job, table: Table) -> LoadedInput:
    """Read the job's table as a distance matrix, as a GIS layer, or as a point in each row."""
    check_categorical(job)
    if job.metric == "precomputed":
        return _load_matrix(job, reader_of(table, job))
    reader, sites = record_reader(table, job), _read_sites(job)
    if _measures_geometry(job, table, sites):
        return _load_layers(job, reader, sites)
    chosen = named_columns(reader, job) or _choose_columns(reader, job)
    _note_degrees(chosen, job)
    selection = select(reader, chosen, job)
    kept = reader.table.positions_of(selection.rows)
    loaded = replace(points_of(job, selection, sites), names=names_of(job, reader, sites, kept))
    loaded = replace(loaded, ids_left_out=ids_left_out(job, reader, kept))
    if table.layer is None:
        return loaded
    return replace(loaded, geography=optional_map(reader, kept, sites))


def _choose_columns(reader: ColumnReader, job: Job) -> list[RawColumn]:
    """Return the columns to cluster by for a job that names none, and note the choice."""
    note_if_pairs(reader)
    free = free_columns(reader, job)
    chosen = default_columns(free, job, _is_serial)
    check_any_chosen(chosen, reader.table)
    if skipped := [column.name for column in free if column not in chosen]:
        used = listed([column.name for column in chosen])
        note(f"Using {used}, and not {listed(skipped)}. Choose with --columns.")
    _note_ids(chosen)
    return chosen


def _note_ids(chosen: list[RawColumn]) -> None:
    """Note the chosen columns that look like ids."""
    for column in chosen:
        may_count = len(chosen) > 1 or is_id_name(column.name)
        if (
            may_count
            and column.numeric_values is not None
            and likely_ids(column.name, column.numeric_values)
        ):
            note(
                f"Column {column.name!r} looks like ids, but is clustered on. To keep it as the "
                f"points' names, pass --id {column.name}; or choose with --columns."
            )


def _note_degrees(chosen: list[RawColumn], job: Job) -> None:
    """Note if latitude and longitude are about to be measured as if on a plane."""
    angles = [angle_named(column.name) for column in chosen]
    is_plain = job.metric is None and job.scale in (None, "none")
    if is_plain and len(angles) == 2 and set(angles) == {"latitude", "longitude"}:
        note(
            "Latitude and longitude are measured as if on a plane. For kilometres on the globe, "
            "pass --metric haversine."
        )


def _measures_geometry(job: Job, table: Table, sites: ColumnReader | None) -> bool:
    """Whether distances come from a layer's geometry, as they do unless columns are asked for."""
    if job.metric == "gower":
        return False
    if table.layer is not None:
        return job.columns is None
    if sites is None or sites.table.layer is None:
        return False
    return job.columns is None or not all(map(sites.table.has, job.columns))


def _load_layers(job: Job, reader: ColumnReader, sites: ColumnReader | None) -> LoadedInput:
    """Load a job whose points or sites are a GIS layer, to be measured on the map."""
    if job.scale not in (None, "none"):
        raise InvalidInput("scale would distort a map. Leave it out, or choose --columns.")
    table, layer = reader.table, _required_layer(reader, job.columns or (), job.drop_missing)
    gaps = np.isin(np.arange(len(table)), layer.gaps)
    selection = with_rules(reader, [Column("geometry", 0, "number", gaps, gaps)], job)
    kept = table.positions_of(selection.rows)
    of_sites = None if sites is None else _required_layer(sites, (), False)
    placed = _placed(job, geography_of(table, layer, kept, of_sites), sites is not None)
    loaded = replace(
        _with_rules(LoadedInput(**placed), selection, sites, job),
        names=names_of(job, reader, sites, kept),
        ids_left_out=ids_left_out(job, reader, kept),
    )
    if not job.resume:
        return loaded
    with warnings.catch_warnings(action="ignore", category=DistprivWarning):  # given just now
        of_sites = None if of_sites is None else of_sites.without_centroids()
        former = geography_of(table, layer.without_centroids(), kept, of_sites)
        return replace(loaded, without_centroids=_placed(job, former, sites is not None))


def _placed(job: Job, geography: Geography, has_sites: bool) -> dict[str, Any]:
    """Return the fields of `LoadedInput` that follow from where the points and sites lie."""
    metric, columns, points, places = geography.coordinates(job.metric)
    return {
        "points": points,
        "metric": metric,
        "locations": places if has_sites else None,
        "columns": columns,
        "sites": dict(zip(columns, places.T, strict=True)),
        "geography": geography,
        "unit": geography.system.unit,
    }


def _required_layer(reader: ColumnReader, named: tuple[str, ...], may_have_gaps: bool) -> Layer:
    """Return a table's geometry, or the coordinates in its columns; raise if it has neither."""
    table = reader.table
    if (layer := layer_of(reader, named)) is None:
        raise InvalidInput(
            f"{table.source} goes with a GIS layer, but has no geometry. Name two of its columns "
            "longitude and latitude, or x and y; or choose --columns that both have."
        )
    if len(layer.gaps) and not may_have_gaps:
        raise InvalidInput(
            f"Row {table.row_number(int(layer.gaps[0]))} of {table.source} has no geometry; "
            f"{len(layer.gaps)} row(s) lack one. Mend them, or for the input pass --drop-missing."
        )
    return layer


def _is_serial(codes: RawColumn) -> bool:
    """Whether a column of codes never repeats, so that it holds no categories but a sequence."""
    return len(codes.cells.distinct) == len(codes.table)


def check_categorical(job: Job) -> None:
    """Refuse `categorical` under any metric but Gower's."""
    if job.categorical and job.metric != "gower":
        raise InvalidInput("categorical needs metric gower, the distance that has categories.")


def points_of(job: Job, selection: Selection, sites: ColumnReader | None = None) -> LoadedInput:
    """Turn the selected columns into points and locations, both scaled by the points' spread."""
    sites, metric = sites or _read_sites(job), job.metric or "euclidean"
    columns = places = selection.columns
    if sites is not None:
        places = [_site_column(sites, like) for like in columns]
    if metric == "gower":
        points, locations = (
            _as_typed_table(columns),
            None if sites is None else _as_typed_table(places),
        )
    else:
        rows = _as_array(columns)
        shift, spread = scaling_of(rows, job.scale)
        points = rows if job.scale in (None, "none") else (rows - shift) / spread
        locations = None if sites is None else (_as_array(places) - shift) / spread
    return replace(
        _with_rules(LoadedInput(points, metric, locations), selection, sites, job),
        columns=tuple(column.name for column in columns),
        sites={place.name: _as_shown(place) for place in places},
    )


def scaling_of(rows: Floats, scale: str | None) -> tuple[Floats, Floats]:
    """Return what to subtract from each column, and what to divide it by."""
    if scale in (None, "none"):
        return np.zeros(rows.shape[1]), np.ones(rows.shape[1])
    low, span = rows.min(axis=0), np.ptp(rows, axis=0)
    span[span == 0] = 1
    if scale == "range":
        return low, span
    unit = (rows - low) / span  # whose squares neither overflow nor vanish
    deviation = unit.std(axis=0)
    return low + span * unit.mean(axis=0), span * np.where(deviation > 0, deviation, 1)


def _load_matrix(job: Job, reader: ColumnReader) -> LoadedInput:
    """Load a job whose table is a matrix of distances."""
    chosen = named_columns(reader, job) or free_columns(reader, job)
    if job.columns is None:
        note_if_pairs(reader)
    ids = None if job.id is None else rule_column(reader, job, "id")
    matrix, headings = read_matrix(reader, [x.position for x in chosen], job.columns is None, ids)
    sites, locations = _read_sites(job), None
    if sites is not None:
        numbers = sites[0].complete("number").values
        locations = numbers.astype(np.int64) if np.all(numbers % 1 == 0) else numbers
    elif (named := job.named_by(PER_SITE)) and len(matrix) != matrix.shape[1]:
        raise InvalidInput(
            f"{reader.table.option(next(iter(named)))} names a column of the sites' table, but the "
            f"{len(matrix)} rows of {reader.table.source} are not its {matrix.shape[1]} sites. "
            "List those with --locations FILE, each with its column number first."
        )
    names = _matrix_names(job, reader, sites, matrix, headings)
    loaded = LoadedInput(matrix, "precomputed", locations, names=names)
    return _with_rules(loaded, with_rules(reader, [], job), sites, job)


def _matrix_names(
    job: Job, reader: ColumnReader, sites: ColumnReader | None, matrix: Floats, headings: list[str]
) -> Names | None:
    """Return the names of a matrix's points and sites.

    Without a table of their own, the sites go by the headings of their columns.
    """
    if len(matrix) != len(reader.table):  # a triangle without its diagonal
        if job.id is not None:
            raise InvalidInput("--id needs a row for each point. Give the triangle its diagonal.")
        return None
    names = names_of(job, reader, sites)
    if sites is not None or (len(matrix) == len(headings) and not matrix.diagonal().any()):
        return names
    return replace(names, locations=pa.array(headings) if reader.table.has_header else None)


def _with_rules(
    loaded: LoadedInput, selection: Selection, sites: ColumnReader | None, job: Job
) -> LoadedInput:
    """Return `loaded` with the rules that columns give, and the numbers of the rows in use."""
    of_sites = {} if sites is None else read_rules_without_gaps(sites, job, PER_SITE)
    rules, rows = rule_arguments(selection.rules | of_sites), selection.rows
    return replace(
        loaded,
        colors=rules.pop("colors", None),
        rules=rules,
        rows=None if rows[-1] == len(rows) - 1 else rows,
        rows_left_out=selection.rows_left_out,
    )


def _read_sites(job: Job) -> ColumnReader | None:
    """Read the job's table of locations, if it has one."""
    if job.locations is None:
        return None
    table = read_table(job.locations, replace(read_options(job), is_matrix=False))
    reader = reader_of(table, job)
    return reader if job.metric == "precomputed" else without_totals(reader, [])


def _site_column(sites: ColumnReader, like: Column) -> Column:
    """Read the sites' column in the same way as the points' column `like`. Gaps are refused."""
    raw = sites.named(like.name)
    column = read_like(raw, like)
    if column.missing.any():
        raise raw.missing_error(column, "Fill them in")
    note(*column.notes)
    return replace(column, name=like.name)


def _as_array(columns: list[Column]) -> Floats:
    """Return the columns as an array with a row for each point, and dates in days."""
    # Stacking whole columns, and turning them once, is far quicker for wide tables.
    return np.ascontiguousarray(np.array([column.measures("D") for column in columns]).T)


def _as_typed_table(columns: list[Column]) -> pa.Table:
    """Return the columns as a typed Arrow table, so that `Problem` has nothing left to decide."""

    def typed(column: Column) -> pa.Array:
        """Return the column as an Arrow array, with categories as a dictionary."""
        if column.kind == "ordered":
            ranks = column.measures().astype(np.int32)
            return pa.DictionaryArray.from_arrays(ranks, list(column.levels), ordered=True)
        cells = pa.array(column.values, pa.large_string() if column.kind == "category" else None)
        return cells.dictionary_encode() if column.kind == "category" else cells

    return pa.table(list(map(typed, columns)), [column.name for column in columns])


def _as_shown(column: Column) -> Any:
    """Return a column's values as centers.csv shows them, with times and durations as text."""
    is_clock = column.kind in ("time", "duration")
    return np.array(clock_texts(column.values), object) if is_clock else column.values
