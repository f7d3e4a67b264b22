"""Untouched columns come back exactly, in every pair of formats that can hold them."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet
from table_support import release, release_command

AGES = [21, 22, 23]
TYPED = ["xlsx", "parquet", "sav", "dta"]
MOMENT = datetime(2020, 1, 2, 3, 4, 5, 500_000)
COMMON = {
    "whole": [1, None, -3],
    "fraction": [0.1, 1e-30, 1e22],
    "digits": ["1", "1", "2"],
    "versions": ["1.10", "1.1", "2"],
    "words": ["é", " a", "NA"],
    "day": [MOMENT.date(), None, date(1950, 1, 1)],
    "moment": [MOMENT, None, datetime(2020, 1, 1)],
    "clock": [MOMENT.time(), None, time(1)],
}


def write(name, columns):
    suffix = Path(name).suffix
    if suffix == ".parquet":
        parquet.write_table(pa.table(columns), name)
    elif suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [list(columns), *zip(*columns.values(), strict=True)]:
            book.active.append(row)
        book.save(name)
    elif suffix == ".csv":
        pd.DataFrame(columns).to_csv(name, index=False)
    else:
        getattr(pyreadstat, f"write_{suffix[1:]}")(pd.DataFrame(columns), name)
    return name


def read(name):
    """Return the columns by name, as another program sees them."""
    suffix = Path(name).suffix
    if suffix == ".parquet":
        return parquet.read_table(name).to_pydict()
    if suffix == ".xlsx":
        columns = zip(*openpyxl.load_workbook(name).active.values, strict=True)
        return {name: cells for name, *cells in columns}
    table = getattr(pyreadstat, f"read_{suffix[1:]}")(name, user_missing=True)[0]
    return {name: [None if pd.isna(x) else x for x in table[name]] for name in table}


def passed_through(cli, source, suffix, flags=""):
    answer = release_command(cli, source, f"--columns age --out o.{suffix} {flags}")
    assert answer.code == 0, answer.err
    columns = read(f"o.{suffix}")
    assert columns.pop("age") == [22] * 3
    return columns


@pytest.mark.parametrize("out", TYPED)
@pytest.mark.parametrize("source", TYPED)
def test_values_and_types_survive_between_typed_formats(cli, source, out):
    columns = passed_through(cli, write(f"in.{source}", {"age": AGES} | COMMON), out)
    if out == "xlsx":  # whose days are read as midnights
        columns["day"] = [x and x.date() for x in columns["day"]]
    assert columns == COMMON


@pytest.mark.parametrize("out", ["xlsx", "sav", "dta"])
def test_text_becomes_numbers_only_where_nothing_is_lost(cli, out):
    numbers = {
        "kids": (["1", "1", "2"], [1, 1, 2]),
        "gaps": (["1", "", "-2"], [1, None, -2]),
        "grouped": (["1,234.5", "2", "3"], [1234.5, 2, 3]),
        "last_bit": (["0.30000000000000004", "1.000000000000000056e-01", "2"], [0.1 + 0.2, 0.1, 2]),
        "na": (["1", "NA", "2"], [1, "NA" if out == "xlsx" else None, 2]),
    }
    texts = {
        "zip": ["01067", "10115", "10115"],
        "phone": ["+4930123", "+4930124", "+4930125"],
        "share": ["12%", "5%", "3%"],
        "icd": ["250.0", "250.00", "401.9"],
        "serial": ["1234567890123456789", "1", "2"],
        "precise": ["0.12345678901234567891", "1.5", "2"],
    }
    mixed = {"top": "90+", "brackets": "(5)", "answer": "none"}
    cells = {name: x for name, (x, _) in numbers.items()} | texts
    cells |= {name: [x, "1", "2"] for name, x in mixed.items()}
    expected = {name: x for name, (_, x) in numbers.items()} | texts
    expected |= {name: [x, 1, 2] if out == "xlsx" else cells[name] for name, x in mixed.items()}
    assert passed_through(cli, write("in.csv", {"age": AGES} | cells), out) == expected
    assert passed_through(cli, "in.csv", "parquet") == cells


@pytest.mark.parametrize("out", ["xlsx", "sav"])
def test_the_decimal_mark_is_that_of_the_input(cli, out):
    Path("in.csv").write_text("age;pay\n21,5;1.250\n22,0;2.500\n22,5;3.750\n")
    assert passed_through(cli, "in.csv", out) == {"pay": [1250, 2500, 3750]}
    write("in.xlsx", {"age": AGES, "pay": [1.25, 2.5, 3.75]})
    assert passed_through(cli, "in.xlsx", out, "--decimal ,") == {"pay": [1.25, 2.5, 3.75]}


def test_the_parts_of_a_folder_keep_their_numbers(cli):
    Path("parts").mkdir()
    write("parts/a.csv", {"age": AGES[:2], "kids": [1, 1]})
    write("parts/b.csv", {"age": AGES[2:], "kids": [2]})
    assert passed_through(cli, "parts", "sav") == {"kids": [1, 1, 2]}


def test_what_a_workbook_cannot_hold_is_text(cli):
    held = {"yes": [True, None, False], "stay": [timedelta(hours=30, milliseconds=500)] * 3}
    others = {
        "price": [Decimal("1.10")] * 3,
        "serial": [10**15 + 1] * 3,
        "early": [date(1850, 1, 1)] * 3,
        "fine": [datetime(2020, 1, 1, microsecond=1)] * 3,
        "back": [timedelta(hours=-1)] * 3,
    }
    columns = passed_through(cli, write("in.parquet", {"age": AGES} | held | others), "xlsx")
    assert [columns[name][0] for name in others] == [
        *(1.1, "1000000000000001", "1850-01-01", "2020-01-01 00:00:00.000001", "-01:00:00")
    ]
    assert {name: columns[name] for name in held} == held
    assert passed_through(cli, "in.parquet", "sav")["serial"] == others["serial"]
    assert passed_through(cli, write("in.xlsx", {"age": AGES} | held), "parquet") == held


STATA = {
    "%tcHH:MM": [2e12, 2e12 + 1, "a"],
    "%tC": [2e12, 2e12 + 0.5, None],
    "%tdnn/dd/CCYY": [18_282 + 1 / 3, -1.0, "a"],
    "%tbcalendar": [1.0, 2.0, 3.0],
    "%9.2f": [0.1 + 0.2, 1 / 3, "a"],
}
SPSS = {
    "DATE11": [12_495_430_800.0, -9.0, None],
    "DTIME11": [100_000.0, -9.0, 0.1],
    "WKDAY3": [1.0, 2.0, -9.0],
}


@pytest.mark.parametrize(("suffix", "columns"), [("dta", STATA), ("sav", SPSS)])
def test_a_survey_keeps_its_stored_numbers_formats_and_codes(cli, suffix, columns):
    names = [f"v{at}" for at in range(len(columns))]
    table = pd.DataFrame({"age": AGES} | dict(zip(names, columns.values(), strict=True)))
    code, key = ("a", "missing_user_values") if suffix == "dta" else (-9, "missing_ranges")
    getattr(pyreadstat, f"write_{suffix}")(
        table,
        f"in.{suffix}",
        variable_format=dict(zip(names, columns, strict=True)),
        variable_value_labels={"v0": {code: "refused"}},
        **{key: {name: [code] for name in names if code in table[name].tolist()}},
    )
    assert release_command(cli, f"in.{suffix}", f"--columns age --out o.{suffix}").code == 0
    reader = getattr(pyreadstat, f"read_{suffix}")
    (before, old), (after, new) = (
        reader(f"{stem}.{suffix}", user_missing=True, disable_datetime_conversion=True)
        for stem in ("in", "o")
    )
    pd.testing.assert_frame_equal(after[names], before[names], check_exact=True, check_dtype=False)
    assert [new.original_variable_types[name] for name in names] == list(columns)
    assert (getattr(new, key), new.variable_value_labels) == (
        getattr(old, key),
        old.variable_value_labels,
    )


def test_a_replaced_time_gets_nothing_back_from_the_file(cli):
    table = pd.DataFrame({"t": [2e12, 2e12 + 60_000, 2e12 + 120_000]})
    pyreadstat.write_dta(table, "in.dta", variable_format={"t": "%tcHH:MM"})
    assert release_command(cli, "in.dta", "--columns t --out o.dta").code == 0
    stored = pyreadstat.read_dta("o.dta", disable_datetime_conversion=True)[0]
    assert stored["t"].tolist() == [2e12 + 60_000] * 3


def test_stored_times_follow_their_rows(cli):
    ages = [20.0, 900, 21, 22, 60, 61, 62]
    table = pd.DataFrame({"age": ages, "row": range(7), "t": [2e12 + x for x in range(7)]})
    pyreadstat.write_dta(table, "in.dta", variable_format={"t": "%tc"})
    flags = "--columns age --outliers 1 --shuffle"
    assert release_command(cli, "in.dta", f"{flags} --out o.dta").code == 0
    stored = pyreadstat.read_dta("o.dta", disable_datetime_conversion=True)[0]
    assert sorted(stored["row"]) == [0, 2, 3, 4, 5, 6]
    assert (stored["t"] - 2e12).tolist() == stored["row"].tolist()


def test_a_workbook_s_durations_keep_their_sign_and_fraction(cli):
    stays = [timedelta(hours=30, milliseconds=500), timedelta(hours=-1), timedelta(hours=25)]
    released = release(cli, write("in.xlsx", {"age": AGES, "stay": stays}), "--columns age")
    assert released.values("stay") == ["30:00:00.5", "'-01:00:00", "25:00:00"]
