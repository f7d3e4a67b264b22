"""Reads from, and writes runs to, the embedded Cypher database LadybugDB."""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distpriv.io.records import Records
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import InvalidInput, require_extra
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution

__all__ = ["read_query", "write_database"]

# A database that is open for reading still obeys INSTALL, which downloads, and COPY TO.
READING_QUERY = re.compile(
    r"(?>\s|//[^\n]*|/\*.*?\*/)*+(MATCH|OPTIONAL|UNWIND|WITH|RETURN)\b", re.IGNORECASE | re.DOTALL
)

# Ladybug's types.
TEXT, WHOLE, REAL, REAL_LIST = "STRING", "INT64", "DOUBLE", "DOUBLE[]"
ARROW_TYPES = {
    TEXT: pa.string(),
    WHOLE: pa.int64(),
    REAL: pa.float64(),
    REAL_LIST: pa.list_(pa.float64()),
}
# The first column is the key. The prefix keeps clear of the user's own tables of points.
# New columns go last, which is where a database of an earlier release gains them.
NODE_TABLES = {
    "DistprivRun": {
        "run": TEXT,
        "radius": REAL,
        "lower_bound": REAL,
        "factor": REAL,
        "metric": TEXT,
        "method": TEXT,
        "min_size": WHOLE,
        "max_clusters": WHOLE,
        "clusters": WHOLE,
        "outliers": WHOLE,
        "objective": TEXT,
        "objective_value": REAL,
        "objective_bound": REAL,
        "mean_distance": REAL,
        "min_weight": REAL,
        "min_colors": WHOLE,
        "max_radius": REAL,
        "disconnected_clusters": WHOLE,
    },
    "DistprivPoint": {
        "id": TEXT,
        "run": TEXT,
        "row": WHOLE,
        "cluster": WHOLE,
        "vertex": TEXT,
        "color": TEXT,
        "coordinates": REAL_LIST,
        "point_weight": REAL,
        "name": TEXT,
    },
    "DistprivCenter": {
        "id": TEXT,
        "run": TEXT,
        "cluster": WHOLE,
        "location": WHOLE,
        "size": WHOLE,
        "radius": REAL,
        "vertex": TEXT,
        "coordinates": REAL_LIST,
        "weight": REAL,
        "min_size": REAL,
        "fixed": WHOLE,
        "opening_cost": REAL,
        "name": TEXT,
    },
}
# Ladybug cannot hand these over, but can cast them.
CAST_FIRST = {"UINT128": "DOUBLE", "JSON": "STRING"}
# The whole numbers in which it stores decimals, by the most digits that each holds.
DECIMAL_STORAGE = {4: np.int16, 9: np.int32, 18: np.int64}


def read_query(
    database: str | os.PathLike[str], query: str, parameters: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Return the result of one Cypher query that only reads. `parameters` fill its `$names`.

    Raises:
        InvalidInput: If the database cannot be opened, or the query is refused or fails.
    """
    path = Path(database)
    if not path.is_file():
        raise InvalidInput(f"There is no database file {str(path)!r}.")
    if not READING_QUERY.match(query):
        raise InvalidInput(
            "The query must only read, and so start with MATCH, OPTIONAL MATCH, UNWIND, WITH or "
            "RETURN. For example: MATCH (p:Person) RETURN p.age AS age, p.income AS income"
        )
    values = dict(parameters or {})
    with _connected(path, read_only=True) as connection:
        # Preparing refuses a second statement; executing the text would run it.
        statement = require_extra("ladybug", "database").PreparedStatement(
            connection, query, values
        )
        if not statement.is_success():
            raise InvalidInput(f"The query cannot be run. {statement.get_error_message()}")
        return _result_frame(connection.execute(statement, values))


def write_database(
    database: str | os.PathLike[str],
    problem: Problem,
    solution: Solution,
    name: str,
    *,
    overwrite: bool = False,
    rows: Ints | None = None,
) -> None:
    """Add a solution to a database as the run `name`: all of it or, on any error, nothing.

    A database that does not exist is created, readable by its owner only. `rows` numbers the
    points, by default from 0.

    Raises:
        InvalidInput: If the database cannot be written, or has such a run and `overwrite` is False.
    """
    if not (isinstance(name, str) and name):
        raise InvalidInput(f"The run's name must be some text, not {name!r}.")
    require_extra("ladybug", "database")
    tables, path = _tables(Records.of(problem, solution, rows), name), Path(database)
    _create_private(path)
    with _connected(path, read_only=False) as connection:
        # A statement that fails, or closing before the commit, rolls everything back.
        connection.execute("BEGIN TRANSACTION")
        _create_tables(connection)
        _remove_earlier_run(connection, name, overwrite)
        for table, content in tables.items():
            if len(content):
                connection.execute(f"COPY {table} FROM $rows", {"rows": content})
        connection.execute("COMMIT")


@contextmanager
def _connected(path: Path, read_only: bool) -> Iterator[Any]:
    """Yield a connection to the database. Ladybug's errors become InvalidInput."""
    ladybug = require_extra("ladybug", "database")
    sizes = _sizes_within_limit()
    try:
        # An absolute path is never taken for ":memory:" or a URL. One thread keeps rows in order.
        with (
            ladybug.Database(
                path.resolve(), read_only=read_only, max_num_threads=1, **sizes
            ) as database,
            ladybug.Connection(database) as connection,
        ):
            yield connection
    except RuntimeError as error:
        advice = " Close the program that has it open." if "lock" in str(error) else ""
        if sizes and "Buffer manager" in str(error):
            advice = " Its room is cut to fit this process's address space; raise ulimit -v."
        raise InvalidInput(f"The database {str(path)!r} reports: {error}{advice}") from None


def _sizes_within_limit() -> dict[str, int]:
    """Return the options that fit Ladybug into a limited address space; none without a limit.

    By default it maps 8 TiB for the file and most of the memory for buffers, whatever `ulimit -v`.
    """
    if sys.platform == "win32":
        return {}
    import resource

    import psutil

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return {}
    # Half of what is free stays for the rows that go in or come out.
    share = max(limit - psutil.Process().memory_info().vms, 0) // 4
    return {
        "max_db_size": 2 ** min(max(share.bit_length() - 1, 23), 43),  # a power of two from 8 MiB
        "buffer_pool_size": max(min(share, psutil.virtual_memory().total // 2), 2**23),
    }


def _create_private(path: Path) -> None:
    """Create an empty file that only its owner can read, unless the path exists."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(mode=0o600)
    except OSError as error:
        raise InvalidInput(f"Cannot create {str(path)!r}: {error.strerror}.") from None


def _create_tables(connection: Any) -> None:
    """Create the tables that are missing, and bring those of an earlier release up to date."""
    for table, columns in NODE_TABLES.items():
        fields = ", ".join(f"`{column}` {kind}" for column, kind in columns.items())
        key = next(iter(columns))
        connection.execute(f"CREATE NODE TABLE IF NOT EXISTS {table}({fields}, PRIMARY KEY({key}))")
        present = connection.execute(f"CALL table_info('{table}') RETURN name").get_all()
        for column, kind in columns.items():
            if [column] not in present:
                connection.execute(f"ALTER TABLE {table} ADD `{column}` {kind}")
    connection.execute(  # the runs of a release that knew no other objective
        "MATCH (r:DistprivRun) WHERE r.objective IS NULL SET r.objective = 'radius', "
        "r.objective_value = r.radius, r.objective_bound = r.lower_bound"
    )
    connection.execute(
        "CREATE REL TABLE IF NOT EXISTS ASSIGNED_TO"
        "(FROM DistprivPoint TO DistprivCenter, run STRING, distance DOUBLE)"
    )
    ends = connection.execute("CALL show_connection('ASSIGNED_TO') RETURN *").get_all()
    if [row[:2] for row in ends] != [["DistprivPoint", "DistprivCenter"]]:
        raise InvalidInput(
            "The database has a table ASSIGNED_TO of its own. Rename it, or use another database."
        )


def _remove_earlier_run(connection: Any, name: str, overwrite: bool) -> None:
    """Delete an earlier run of this name or, without `overwrite`, refuse to."""
    run = {"run": name}
    if not connection.execute("MATCH (r:DistprivRun {run: $run}) RETURN 1", run).has_next():
        return
    if not overwrite:
        raise InvalidInput(
            f"The database already has a run named {name!r}. Choose another name (--name), or "
            "pass --overwrite."
        )
    for table in NODE_TABLES:
        connection.execute(f"MATCH (n:{table}) WHERE n.run = $run DETACH DELETE n", run)


def _tables(records: Records, name: str) -> dict[str, pa.Table]:
    """Return the rows that a run adds to each table of the database."""
    labels, k = records.points["cluster"], len(records.centers["cluster"])
    point_ids = np.array([f"{name}/{row}" for row in range(len(labels))], object)
    center_ids = np.array([f"{name}/{cluster}" for cluster in range(k)], object)
    points = _with_keys(records.points, point_ids, records.point_coordinates)
    centers = _with_keys(records.centers, center_ids, records.center_coordinates)
    served = np.flatnonzero(labels >= 0)
    assignments = {
        "point": point_ids[served],
        "center": center_ids[labels[served]],
        "run": pa.repeat(name, len(served)),
        "distance": records.distances[served],
    }
    run = {column: [value] for column, value in records.run.items()}
    minimum = records.run["min_size"]
    if minimum is not None and not isinstance(minimum, int):  # only min_weight can hold it
        del run["min_size"]
    return {
        "DistprivRun": _node_rows("DistprivRun", name, 1, run),
        "DistprivPoint": _node_rows("DistprivPoint", name, len(labels), points),
        "DistprivCenter": _node_rows("DistprivCenter", name, k, centers),
        "ASSIGNED_TO": pa.table(assignments),
    }


def _with_keys(columns: dict[str, Any], keys: Any, coordinates: Floats | None) -> dict[str, Any]:
    """Return the columns with their keys and coordinates.

    Here "id" is the key among all runs, so the user's id is the "name".
    """
    return columns | {
        "id": keys,
        "name": columns.get("id"),
        "coordinates": _coordinate_lists(coordinates),
    }


def _node_rows(table: str, name: str, count: int, columns: dict[str, Any]) -> pa.Table:
    """Return the columns in the table's order, as COPY needs them; null where there is none."""
    columns = {"run": pa.repeat(name, count), **columns}
    rows = {}
    for column, kind in NODE_TABLES[table].items():
        values, arrow_type = columns.get(column), ARROW_TYPES[kind]
        rows[column] = (
            pa.nulls(count, arrow_type) if values is None else pa.array(values, arrow_type)
        )
    return pa.table(rows)


def _coordinate_lists(coordinates: Floats | None) -> pa.Array | None:
    """Return each row of coordinates as one list."""
    if coordinates is None:
        return None
    offsets = np.arange(len(coordinates) + 1) * coordinates.shape[1]
    return pa.ListArray.from_arrays(offsets, coordinates.ravel())


def _result_frame(result: Any) -> pd.DataFrame:
    """Return the result of a query as a DataFrame, with the values as they are stored."""
    names = result.get_column_names()
    _check_columns(names, result.get_column_data_types())
    table = result.get_as_arrow()
    if nested := [field.name for field in table.schema if pa.types.is_nested(field.type)]:
        raise InvalidInput(
            f"The query's column {nested[0]!r} holds whole nodes, relationships or lists. "
            "Return single properties, as in RETURN p.age AS age."
        )
    columns = [_as_stored(column) for column in table.columns]
    try:
        frame: pd.DataFrame = pa.table(columns, names).to_pandas(integer_object_nulls=True)
    except (ValueError, OverflowError) as error:  # such as a date after the year 9999
        raise InvalidInput(
            f"The query returns a value that Python cannot hold: {error}. Cast it to STRING."
        ) from None
    for name, column in zip(names, columns, strict=True):
        if column.type == pa.uint64() and column.null_count:  # as objects they would pass for int64
            frame[name] = frame[name].astype("UInt64")
    return frame


def _check_columns(names: list[str], kinds: list[str]) -> None:
    """Refuse a result without columns, with a repeated name, or with an unreadable type."""
    if not names:
        raise InvalidInput("The query returns no columns. End it with RETURN.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InvalidInput(
            f"The query returns several columns named {repeated[0]!r}. "
            "Give each its own name with AS."
        )
    for name, kind in zip(names, kinds, strict=True):
        if kind in CAST_FIRST:
            raise InvalidInput(
                f"The query's column {name!r} has the type {kind}, which cannot be read. "
                f"Return CAST(... AS {CAST_FIRST[kind]}) in its place."
            )


def _as_stored(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the column, with the signs of narrow decimals repaired."""
    if pa.types.is_decimal128(column.type) and column.type.precision <= max(DECIMAL_STORAGE):
        return pa.chunked_array(map(_with_signs, column.chunks), column.type)
    return column


def _with_signs(decimals: pa.Array) -> pa.Array:
    """Return decimals of up to 18 digits with their signs restored.

    Ladybug copies a narrow decimal into Arrow's 128 bits without extending its sign.

    The low bits are right, and the precision says that they are the whole number.
    """
    narrow = next(kind for most, kind in DECIMAL_STORAGE.items() if decimals.type.precision <= most)
    validity, cells = decimals.buffers()
    count = decimals.offset + len(decimals)
    low = np.frombuffer(cells, np.int64, 2 * count)[::2].astype(narrow).astype(np.int64)
    widened = pa.py_buffer(np.column_stack([low, low >> 63]))
    return pa.Array.from_buffers(
        decimals.type, len(decimals), [validity, widened], offset=decimals.offset
    )
