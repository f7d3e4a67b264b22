"""A table gives the same points however it was saved, or a message that settles the doubt."""

import datetime
import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from distpriv import DistprivWarning, InvalidInput
from distpriv.io import limits
from distpriv.io.decoding import as_utf8
from distpriv.io.options import ReadOptions
from distpriv.io.tables.reading import read_table
from distpriv.runs.job import Job
from distpriv.runs.runner import load_input

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

CLEAN = "name,x,y\nZoë,1.5,-2\nNA,1200.25,3\nBo,0.125,40\n"
POINTS = [[1.5, -2], [1200.25, 3], [0.125, 40]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def saved(writer):
    buffer = io.BytesIO()
    writer(pd.read_csv(io.StringIO(CLEAN), keep_default_na=False), buffer)
    return buffer.getvalue()


@pytest.fixture
def load(tmp_path):
    def run(content, **keys):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_input(Job(str(path), **keys))

    return run


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "declared delimiter": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " , "),
    "title": "Survey of 2024\n\n" + CLEAN,
    "padded title": "Survey;;\n;;\n" + GERMAN,
    "empty rows": CLEAN.replace("\nNA", "\n\n,,\nNA") + "\n\n",
    "empty column": CLEAN.replace("\n", ",\n"),
    "other case": CLEAN.replace("name,x,y", "NAME,X,Y"),
    "true minus": CLEAN.replace("-", "−"),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": saved(lambda frame, file: frame.to_parquet(file)),
    "workbook": saved(lambda frame, file: frame.to_excel(file, index=False, startrow=2)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [None, "x,y"])
def test_every_form_gives_the_same_points(load, form, columns):
    loaded = load(FORMS[form], columns=columns, colors="name")
    assert loaded.points.tolist() == POINTS
    assert loaded.colors.tolist() == ["Zoë", "NA", "Bo"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.partition("\n")[2],
        "1.5 -2\n1200.25   3\n0.125 40\n",
        "0,1\n1.5,-2.0\n1200.25,3.0\n0.125,40.0\n",
        ",x,y\n0,1.5,-2\n1,1200.25,3\n2,0.125,40\n",
        saved(lambda frame, file: np.save(file, frame[["x", "y"]].to_numpy())),
    ],
    ids=["no header", "spaces between", "numbered header", "row numbers", "npy"],
)
def test_tables_without_names_keep_every_row(load, content):
    assert load(content).points.tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "message", "keys", "points"),
    [
        ("x;y\n1,234;2\n5,678;3\n", "--decimal", {"decimal": ","}, [[1.234, 2], [5.678, 3]]),
        ("x\n1,5\n2,5\n", "--decimal ,", {"decimal": ","}, [[1.5], [2.5]]),
        ("2019,2020\n5,6\n7,9\n", "--no-header", {"header": True}, [[5, 6], [7, 9]]),
        ("имя,x\nИван,1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [[1]]),
        (
            "From A, to B\nx,y,z\n1,2,3\n4,5,6\n",
            "--skip-rows 1",
            {"skip_rows": 1},
            [[1, 2, 3], [4, 5, 6]],
        ),
        (
            "x,y\n1,2\n3,NA\n5,6\n",
            "Row 1, column 'y'.*--drop-missing",
            {"drop_missing": True},
            [[1, 2], [5, 6]],
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(load, content, message, keys, points):
    with pytest.raises(InvalidInput, match=message):
        load(content)
    assert load(content, **keys).points.tolist() == points


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "no rows"),
        ("x,y\n", {}, "no rows"),
        ("x,y\n1,2\n3\n4,5\n", {}, "Line 3 .* 1 cell"),
        ("x,y\n1,2\n3,4,5\n4,5\n", {}, "Line 3 .* 3 cell"),
        ('x,y\n1,"a\n3,b\n', {}, "never closed"),
        ("x,y\n1,2\n3,4\n5,12kg\n", {}, "Row 2, column 'y' .* '12kg', not a number"),
        ("x\n1\n2\ninf\n", {}, "Row 2.*'inf'"),
        (CLEAN, {"columns": "nmae"}, "Did you mean 'name'"),
        (CLEAN, {"columns": "name"}, "Row 0.*gower"),
        (CLEAN, {"columns": "x,X"}, "twice"),
        ("x,x\n1,2\n", {"columns": "x"}, "2 columns 'x'"),
        (CLEAN, {"metric": "haversine", "scale": "zscore"}, "scale"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "damaged gzip"),
        (b"PAR1 and nothing", {}, "damaged Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "text"),
        (saved(lambda frame, file: np.save(file, frame.to_numpy())), {}, "pickles"),
    ],
)
def test_bad_tables_are_refused_with_the_place(load, content, keys, message):
    with pytest.raises(InvalidInput, match=message):
        load(content, **keys)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN, "not 'name'"),
        ("Title\nx,y\n1,2\n", "Skipped 1 line"),
        ("x,y\n1,2\n,\n3,4\n", "Skipped 1 empty row"),
        ("1,5\n3,4\n", "no header"),
        (CLEAN.encode("cp1252"), "cp1252"),
    ],
)
def test_nothing_is_decided_in_silence(load, content, message):
    with pytest.warns(DistprivWarning, match=message):
        load(content)


def test_dates_are_read_one_way_or_not_at_all(load):
    def days(text, **keys):
        dates = load(f"day\n{text}\n", metric="gower", **keys).points["day"]
        return [f"{date:%m%d}" for date in dates.to_pylist()]

    assert days("2024-02-01\n2024-03-13") == days("01/02/2024\n13/03/2024") == ["0201", "0313"]
    with pytest.raises(InvalidInput, match="--date-format"):
        days("01/02/2024\n03/04/2024")
    assert days("01/02/2024\n03/04/2024", date_format="%m/%d/%Y") == ["0102", "0304"]


def test_a_workbook_with_two_sheets_needs_a_choice(load):
    def write(frame, file):
        with pd.ExcelWriter(file) as book:
            frame.to_excel(book, sheet_name="all", index=False)
            frame[:1].to_excel(book, sheet_name="first", index=False)

    with pytest.raises(InvalidInput, match="--sheet"):
        load(saved(write))
    assert load(saved(write), sheet="first").points.tolist() == POINTS[:1]


def test_a_file_that_unpacks_past_the_limit_is_refused_with_the_estimate(load, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1000)
    with pytest.raises(InvalidInput, match="about 40,000 bytes unpacked"):
        load(gzip.compress(b"1,2\n" * 10_000))


@pytest.mark.parametrize(
    ("content", "code", "message"),
    [
        ("x,town\n1,Köln\n2,Zoë\n".encode() + b"3,\xe9\n", 2, "Line 4 of in.csv is not utf-8"),
        (b"x,town\n1,a\n2,b\n3,Total\n", 0, "Row 2 of in.csv: left out as totals"),
        (b"Sizes,Places\nx,town\n1,a\n2,b\n3,c\n", 2, "--skip-rows 1"),
        (b"x,town\ncm,name\n1,a\n2,b\n4,c\n", 0, "taking it for units"),
        (b"x,town\nsize,name\n1,a\n2,b\n3,c\n", 2, "If the header has two rows"),
    ],
)
def test_a_doubtful_line_is_named(cli, tmp_path, content, code, message):
    (tmp_path / "in.csv").write_bytes(content)
    answer = cli("solve in.csv --columns x")
    assert (answer.code, message in answer.err) == (code, True), answer.err


def test_a_code_page_is_recognised_when_its_first_accent_comes_late():
    text = "x,town\n" + "1,Bonn\n" * 700_000 + "2,Köln\n"
    with pytest.warns(DistprivWarning, match="cp1252"):
        assert as_utf8(text.encode("cp1252"), "in.csv", None).endswith("Köln\n".encode())


def test_a_spark_timestamp_may_lie_in_the_year_9999(tmp_path):
    table, path = pa.table({"until": [datetime.datetime(9999, 12, 31)]}), tmp_path / "in.parquet"
    parquet.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert read_table(str(path), ReadOptions()).columns[0].equals(table["until"])


def test_parquet_is_held_to_its_checksums(tmp_path):
    path, before, after = tmp_path / "in.parquet", np.float64(2.5), np.float64(3.5)
    table = pa.table({"x": [1.0, before, 4.0]})
    parquet.write_table(table, path, compression="none", write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(before.tobytes(), after.tobytes()))
    with pytest.raises(InvalidInput, match="damaged Parquet"):
        read_table(str(path), ReadOptions())


@pytest.mark.parametrize(
    ("asked", "meant"), [("visit_date", "Visit Date"), ("dob", "D. O. B."), ("no_2", "No (2)")]
)
def test_a_column_with_other_separators_is_suggested_before_similar_ones(cli, asked, meant):
    Path("in.csv").write_text("visit_dates,Visit Date,job,D. O. B.,no_22,No (2)\n1,2,3,4,5,6\n")
    assert f"Did you mean {meant!r}?" in " ".join(
        cli(f"solve in.csv --columns {asked}").err.split()
    )
