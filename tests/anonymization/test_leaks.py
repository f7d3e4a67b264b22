"""Nothing of the input reaches a release unless it is meant to, and is listed."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet
from table_support import CLEAN, SAMPLES, refusal, release, release_command, saved

from distpriv import DistprivWarning, Problem, anonymize, solve

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

LEAKS = SAMPLES / "leaks"
REMOVED = (b"secure unit", b"astronaut", b"judge")
AGES = [20, 22, 24, 60, 62, 64]


def memory_of(table):
    """All the bytes behind an Arrow table, those that no cell shows included."""
    stream = io.BytesIO()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return stream.getvalue()


@pytest.mark.parametrize("nested", [False, True])
def test_removed_values_leave_no_byte_in_parquet(cli, nested):
    table = parquet.read_table(LEAKS / "categories.parquet")
    if nested:
        wards = pa.ListArray.from_arrays(range(8), table["ward"].combine_chunks())
        table = table.append_column("wards", wards)
    parquet.write_table(table.replace_schema_metadata({"about": "a judge"}), "in.parquet")
    flags = "--columns age,job --outliers 1 --out o.parquet"
    assert release_command(cli, "in.parquet", flags).json["rows_released"] == 6
    found = memory_of(parquet.read_table("o.parquet")) + Path("o.parquet").read_bytes()
    assert [value for value in REMOVED if value in found] == []
    assert pd.read_parquet("o.parquet")["ward"].tolist() == ["east"] * 6


@pytest.mark.parametrize(
    "read",
    [
        pd.read_parquet,
        parquet.read_table,
        pl.read_parquet,
        lambda path: pd.read_parquet(path, dtype_backend="pyarrow"),
        lambda path: pd.read_parquet(path).set_index("ward"),
        lambda path: pd.read_parquet(path).set_index("ward", append=True),
    ],
    ids=["pandas", "arrow", "polars", "pandas on arrow", "index", "levels"],
)
def test_removed_values_leave_no_byte_in_a_frame(read):
    released = anonymize(read(LEAKS / "categories.parquet"), 3, ["age", "job"], outliers=1)
    assert released["job"].tolist() == ["nurse"] * 3 + ["clerk"] * 3
    assert [value for value in REMOVED if value in pickle.dumps(released)] == []


def test_no_figure_of_one_record_is_saved_with_a_frame(tmp_path):
    table = pd.DataFrame({"pay": [0, 0, 98765 * 3]})
    table.attrs["owner"] = "Ann Example"
    released = anonymize(table, 3)
    assert released.attrs["largest_change"] == {"pay": 197530}
    released.head().to_parquet(tmp_path / "o.parquet")
    metadata = repr(parquet.read_metadata(tmp_path / "o.parquet").metadata)
    assert "197530" not in metadata and "Ann" not in metadata


@pytest.mark.parametrize("jobs", ["abc", "cab", "bca"])
def test_a_tie_does_not_go_to_the_first_row(jobs):
    assert anonymize(pd.DataFrame({"job": list(jobs)}), 3, "job")["job"].tolist() == ["a"] * 3


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ((LEAKS / "headerless.csv").read_text(), "--metric gower"),
        ((LEAKS / "headerless-gap.csv").read_text(), ""),
        ("Ann,unknown\nBo,20\nCy,22\nDi,24\n", ""),
        ("Ann,twenty,1985\nBo,20,1990\nCy,22,1991\nDi,25,1970\n", ""),
        ("ID-7,twenty\nID-8,20\nID-9,22\nID-10,24\n", ""),
        ("nurse,twenty\nnurse,20\nclerk,22\nnurse,24\n", ""),
    ],
)
def test_a_first_record_is_never_taken_for_the_header(cli, source, flags):
    message = refusal(cli, saved(source), flags)
    assert "--header or --no-header" in message
    assert source.split(",")[0] not in message


@pytest.mark.parametrize("flags", ["--metric gower --no-header", "--columns 0,1"])
def test_a_flag_or_positions_settle_that_there_is_no_header(cli, flags):
    released = release(cli, LEAKS / "headerless.csv", flags)
    rows = [released.header, *released.rows]
    assert (len(rows), {job for job, _ in rows}) == (7, {"nurse", "clerk"})


def test_dates_in_the_first_row_make_it_a_record(cli):
    text = "".join(f"nurse,2020-01-0{day}\n" for day in (1, 2, 3))
    assert release(cli, saved(text), "--metric gower").header == ["nurse", "2020-01-02"]


PEOPLE = "a,20,100\nb,22,110\nc,24,120\nd,60,300\ne,62,310\nf,64,320\n"


@pytest.mark.parametrize(
    "rows",
    [
        PEOPLE + "Total,252,1260\n",
        PEOPLE + "\nSumme:,,1260\n",
        PEOPLE + "Total,42,9999\n",
        PEOPLE + ",252,1260\n",
        PEOPLE + ",42,1260\n",
        PEOPLE + ",Total,1260\n",
        PEOPLE + "Everyone,252,1260\n",
        PEOPLE + "Average,42,210\n",
        PEOPLE + "Total,252,1260\nSource: payroll\n",
        "All staff,252,1260\n" + PEOPLE,
        PEOPLE.replace("d,", "Total north,66,330\nd,") + "Total south,186,930\nTotal,252,1260\n",
    ],
)
def test_totals_are_no_people(cli, rows):
    released = release(cli, saved(f"who,age,pay\n{rows}"), "--columns age,pay --drop who")
    assert released.rows == CLEAN
    assert "left out as totals" in released.notes


def test_totals_do_not_fill_a_group(cli):
    released = release(cli, LEAKS / "totals.csv", "--columns age,pay")
    assert (released.values("pay"), released.summary["totals_left_out"]) == (["188"], 1)
    table = pd.read_csv(SAMPLES / "clean.csv")
    assert release(cli, saved(table.to_csv(index=False) + "252,1260\n")).rows == CLEAN
    table.loc["Total"] = [np.nan, 1260]
    assert anonymize(table, 3)["pay"].tolist() == [110] * 3 + [310] * 3


@pytest.mark.parametrize("name", ["Total", "Total Energy", "All"])
def test_a_firm_may_be_called_total(cli, name):
    text = "firm,age,pay\n" + PEOPLE.replace("c,", f"{name},")
    assert release(cli, saved(text), "--drop firm").rows == CLEAN


def test_what_a_workbook_hides_is_left_out(cli):
    released = release(cli, LEAKS / "hidden.xlsx", "--columns age,pay")
    assert released.header == ["age", "pay", "remark"]
    assert released.rows == [[*row, "ok"] for row in CLEAN]
    assert "1 hidden row" in released.notes and "1 hidden column" in released.notes
    assert release(cli, LEAKS / "hidden.xlsx", "--drop staff_id").rows == released.rows


def test_nothing_else_of_a_workbook_is_copied(cli):
    book = openpyxl.Workbook()
    sheet, book.properties.creator = book.active, "secret"
    sheet.append(["age", "remark", "b", "c", "d"])
    for age in AGES:
        sheet.append([age, "ok", "secret", "secret", "secret"])
    sheet.append([63, "secret"])
    sheet.row_dimensions[8].height = 0.1
    sheet.column_dimensions.group("C", "E", hidden=True)
    sheet["B2"], sheet["B2"].number_format = "secret", ";;;"
    sheet["A2"].comment = openpyxl.comments.Comment("secret", "secret")
    other = book.create_sheet("secret")
    other.append(["secret", 1])
    other.sheet_state = "hidden"
    book.save("in.xlsx")
    assert release_command(cli, "in.xlsx", "--out o.xlsx").json["rows_released"] == 6
    with zipfile.ZipFile("o.xlsx") as archive:
        assert not any(b"secret" in archive.read(name) for name in archive.namelist())


def test_identifiers_that_pass_through_are_pointed_out(cli):
    released = release(cli, LEAKS / "ids.csv", "--columns age")
    assert "nearly every row: 'patient_id'" in released.notes
    assert "ID-0" not in released.notes
    assert release(cli, LEAKS / "ids.csv", "--columns age --drop patient_id").notes == ""


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pd.Index(range(6), name="patient"), "patient"),
        (pd.Index(list("abcdef")), "index"),
        (pd.Index(range(70001, 70007)), "index"),
    ],
)
def test_an_index_is_listed(index, name):
    with pytest.warns(DistprivWarning, match=f"nearly every row: '{name}'"):
        released = anonymize(pd.DataFrame({"age": AGES}, index), 3)
    assert released.attrs["untouched_columns"] == [name]
    released = anonymize(pd.DataFrame({"age": AGES}, index), 3, drop=name)
    assert (released.index.tolist(), released.attrs["untouched_columns"]) == ([*range(6)], [])


def test_a_column_that_restores_a_replaced_one_is_pointed_out():
    table = pd.DataFrame({"years": [9, 12, 16] * 4, "degree": ["none", "school", "college"] * 4})
    with pytest.warns(DistprivWarning, match="'degree' tells each row's original 'years'"):
        anonymize(table, 5, "years")


@pytest.mark.parametrize(("more", "least"), [("", 1), ("--min-per-color 2", 2)])
def test_a_tolerance_puts_every_colour_in_every_group(cli, more, least):
    flags = f"--columns age --colors diagnosis --fair-tolerance 0.15 {more}"
    table = pd.DataFrame(release(cli, LEAKS / "diagnoses.csv", flags).rows)
    assert pd.crosstab(table[0], table[1]).min(axis=None) >= least


def test_the_colours_are_counted_on_the_release(cli, monkeypatch):
    def without_colors(problem, settings, on_round):
        return solve(Problem(problem.points, min_size=3), effort="low")

    monkeypatch.setattr("distpriv.anonymization.grouping.run_search", without_colors)
    flags = "--columns age --colors diagnosis --fair-tolerance 0.15 --out o.csv"
    answer = release_command(cli, LEAKS / "diagnoses.csv", flags)
    assert (answer.code, "0 row(s) of one colour" in answer.err) == (1, True)
    assert not Path("o.csv").exists()


def test_changed_categories_are_counted(cli):
    released = release(cli, SAMPLES / "misread/false-category.csv", "--columns sex,age")
    assert released.summary["changed_categories"] == {"sex": 1}
    assert "'sex' in 1 row(s)" in released.notes and "--strata" in released.notes
