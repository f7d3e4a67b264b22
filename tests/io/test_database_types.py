"""Every column type of LadybugDB is read as it was stored, or refused with a way out."""

import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import ladybug
import numpy as np
import pandas as pd
import pytest

from distpriv import InvalidInput
from distpriv.io.database import read_query

MOMENTS = [datetime(1960, 2, 3, 4, 5, 6), datetime(2020, 2, 29, 23, 59, 59)]
STORED = {
    "BOOL": [True, False],
    **{f"INT{bits}": [1 - 2 ** (bits - 1), 2 ** (bits - 1) - 1] for bits in (8, 16, 32, 64, 128)},
    **{f"UINT{bits}": [0, 2**bits - 1] for bits in (8, 16, 32, 64)},
    "FLOAT": [-73.5, 2.0**100],
    "DOUBLE": [-73.1, 1e300],
    "DECIMAL(8, 2)": [Decimal("-73.5"), Decimal("-0.05"), Decimal("40.75")],
    # On both sides of each change of the storage's width.
    **{
        f"DECIMAL({digits}, 3)": [Decimal(f"{sign}{'9' * digits}e-3") for sign in "-+"]
        for digits in (4, 5, 9, 10, 18, 19, 38)
    },
    "STRING": ["é", "", "NULL"],
    "BLOB": [b"abc"],
    "UUID": [UUID(int=1), UUID(int=2**128 - 2)],
    "DATE": [date(1960, 2, 3), date(9999, 12, 31)],
    **{f"TIMESTAMP{unit}": MOMENTS for unit in ("", "_NS", "_MS", "_SEC")},
    "TIMESTAMP_TZ": [moment.replace(tzinfo=UTC) for moment in MOMENTS],
    "INTERVAL": [timedelta(days=2, hours=3), timedelta(seconds=5)],
}


def literal(value):
    if isinstance(value, timedelta):
        return f"{value.days} days {value.seconds} seconds"
    return value.decode() if isinstance(value, bytes) else str(value)


def table_of(kind):
    return f"T{list(STORED).index(kind)}"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("types") / "types.lbug"
    with ladybug.Database(path) as database, ladybug.Connection(database) as connection:
        for kind, values in STORED.items():
            table = table_of(kind)
            connection.execute(f"CREATE NODE TABLE {table}(id SERIAL PRIMARY KEY, v {kind})")
            for value in values:
                connection.execute(f"CREATE (:{table} {{v: CAST('{literal(value)}' AS {kind})}})")
            connection.execute(f"CREATE (:{table})")
    return path


@pytest.mark.parametrize("kind", STORED)
def test_values_come_back_as_stored(path, kind, cli):
    query = f"MATCH (t:{table_of(kind)}) RETURN t.id AS id, t.v AS v ORDER BY id"
    frame = read_query(path, query)
    *values, missing = frame["v"].tolist()
    assert values == STORED[kind]
    assert pd.isna(missing)
    assert frame["id"].tolist() == list(range(len(frame)))
    answer = cli("solve --columns id --workers 0 --json", path, "--query", query)
    assert answer.json["radius"] == 0


def test_negative_decimals_survive_arithmetic_and_many_rows(path):
    query = (
        "UNWIND range(-3000, 3000) AS i WITH i, CAST(i AS DECIMAL(6, 2)) AS d "
        "RETURN d, d * CAST(0.5 AS DECIMAL(2, 1)) AS half ORDER BY i"
    )
    expected = np.arange(-3000, 3001)
    assert np.array_equal(read_query(path, query).astype(float), np.c_[expected, expected / 2])
    assert read_query(path, query + " LIMIT 0").shape == (0, 2)


def test_western_longitudes_are_clustered_where_they_are(path, cli):
    query = f"MATCH (t:{table_of('DECIMAL(8, 2)')}) WHERE t.v IS NOT NULL RETURN t.v AS longitude"
    answer = cli("solve --min-size 3 --workers 0 --json", path, "--query", query)
    assert answer.json["radius"] == pytest.approx(73.45)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("CAST(5 AS UINT128)", r"CAST\(... AS DOUBLE\)"),
        ("CAST('{}' AS JSON)", r"CAST\(... AS STRING\)"),
        ("date('12000-01-01')", "Cast it to STRING"),
        ("t.id AS a, t.v AS a", "several columns named 'a'"),
        ("t.v, t.v", "several columns named 't.v'"),
        *(
            (nested, "single properties")
            for nested in (
                "t",
                "id(t)",
                "[1, 2]",
                "CAST([1, 2] AS INT64[2])",
                "{a: 1}",
                "map(['a'], [1])",
                "union_value(a := 1)",
            )
        ),
    ],
)
def test_what_cannot_be_a_column_is_refused(path, returned, message):
    with pytest.raises(InvalidInput, match=message):
        read_query(path, f"MATCH (t:T0) RETURN {returned}")


def test_the_casts_that_are_advised_work(path):
    query = "RETURN CAST(CAST(5 AS UINT128) AS DOUBLE), CAST(CAST('{}' AS JSON) AS STRING)"
    assert read_query(path, query).to_numpy().tolist() == [[5, "{}"]]


UNDER_A_LIMIT = """
import resource, sys
import numpy as np, psutil
from distpriv import Problem, Solution
from distpriv.io.database import read_query, write_database

limit = psutil.Process().memory_info().vms + 3 * 2**30
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
solution = Solution(np.array([0, 0]), np.array([0]), 1.0, 1.0, None)
write_database("new.lbug", Problem([[0], [1]]), solution, "run")
for path, table in (("new.lbug", "DistprivPoint"), (sys.argv[1], "T0")):
    print(read_query(path, f"MATCH (n:{table}) RETURN count(*)").iloc[0, 0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_databases_open_in_a_limited_address_space(path, tmp_path):
    command = [sys.executable, "-c", UNDER_A_LIMIT, path]
    assert subprocess.check_output(command, cwd=tmp_path).split() == [b"2", b"3"]
