"""Ordinary files are read as the clean one is, and outsized ones are refused early."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from table_support import CLEAN, SAMPLES, refusal, release, release_command, saved

from distpriv.io import limits
from distpriv.runs.job import Job
from distpriv.runs.runner import load_input

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

TEXT = (SAMPLES / "clean.csv").read_text()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("refused/footnotes.csv", "2 line(s) of notes"),
        ("refused/two-headers.csv", "units"),
        ("refused/merged-header.xlsx", "Joined"),
        ("refused/clean.zip", ""),
        ("refused/clean.csv.bz2", ""),
        ("refused/parts.parquet", ""),
        ("limits/far-cell.xlsx", ""),
    ],
)
@pytest.mark.parametrize("flags", ["", "--columns age,pay"])
def test_ordinary_files_give_the_clean_release(cli, name, note, flags):
    released = release(cli, SAMPLES / name, flags)
    assert (released.header[:2], [row[:2] for row in released.rows]) == (["age", "pay"], CLEAN)
    assert note in released.notes


FORMS = {
    "notes with commas": TEXT + "Source: survey, 2024, wave 2\n",
    "padded notes": TEXT + ",\nFigures are provisional,\n",
    "units in brackets": TEXT.replace("\n", "\n,[k€]\n", 1),
    "no units": TEXT.replace("\n", "\n-,-\n", 1),
    "headings": "Person,Person\n" + TEXT,
    "fence": f"```csv\n{TEXT}```\n",
    "quotes": TEXT.replace("100", '"100"').replace("\n", "\r\n"),
    "xz": lzma.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "zip from a Mac": zipped({"a/in.csv": TEXT, "__MACOSX/a/._in.csv": "x", "README.txt": "x"}),
    "workbook in a zip": zipped({"in.xlsx": (SAMPLES / "limits/far-cell.xlsx").read_bytes()}),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_do_too(cli, form):
    released = release(cli, saved(FORMS[form]))
    assert (released.header, released.rows) == (["age", "pay"], CLEAN)


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    assert release(cli, "-").rows == CLEAN


def test_a_partitioned_folder_keeps_its_keys(cli):
    table = pd.read_csv(SAMPLES / "clean.csv").assign(site=list("aaabbb"))
    table.to_parquet("parts", partition_cols=["site"])
    Path("parts/_SUCCESS").touch()
    assert release(cli, "parts").rows[2:4] == [["22", "110", "a"], ["62", "310", "b"]]
    assert "part of the input" in release_command(cli, "parts", "--out parts/o.csv").err
    table[["age"]].to_parquet("parts/z.parquet")
    assert "z.parquet has the columns 'age'" in refusal(cli, "parts")


def test_a_repeated_name_gets_its_heading(cli):
    text = "2023,,2024,\nage,pay,age,pay\n1,5,2,6\n2,6,3,7\n3,7,4,8\n"
    header = ["2023 age", "2023 pay", "2024 age", "2024 pay"]
    assert release(cli, saved(text), "--header").header == header


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("who,age\na,1\nb,2\nc,4\nd,\n", "Row 3, column 'age'"),
        ("who,age\na,1\nb,2\nc,4\n*d,\n", "Row 3, column 'age'"),
        ("who,age\na,1\nb,2\nc,4\nd\n", "Line 5"),
        ("age,pay\nunknown,refused\n1,5\n2,6\n4,7\n", "Row 0, column 'age'"),
        ("age\n1\n2\n4\nfive\n", "Row 3, column 'age'"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "'a.csv', 'b.csv'"),
        (bz2.compress(TEXT.encode())[:-9], "damaged bzip2"),
    ],
)
def test_a_faulty_record_is_not_skipped_as_layout(cli, text, message):
    assert message in refusal(cli, saved(text))


def test_a_last_cell_of_several_lines_is_no_footnote(cli):
    text = 'age,remark\n1,a\n2,b\n3,"c\n\nNote: d"\n'
    assert release(cli, saved(text)).rows[-1] == ["2", "c\n\nNote: d"]


def test_rows_keep_their_numbers_when_totals_are_left_out(cli):
    saved(TEXT.replace("\n", "\nTotal,1260\n", 1))
    assert cli("solve in.csv --min-size 3 --out run").code == 0
    assert pd.read_csv("run/labels.csv")["row"].tolist() == [1, 2, 3, 4, 5, 6]
    assert cli("verify run").code == 0


def test_numbers_are_numbers_in_a_workbook(cli):
    release_command(cli, SAMPLES / "misread/xlsx-out.csv", "--columns age --out o.xlsx")
    fees = [fee for _, fee in openpyxl.load_workbook("o.xlsx").active.values]
    assert fees == ["fee", 1.5, 2.5, 3, 4.25, 5.1, 6.75]
    saved("x;kg;zip;card\n1;1,5;01067;1\n2;2,5;80331;2\n2;3;80331;12345678901234567\n")
    release_command(cli, "in.csv", "--columns x --decimals 3 --out o.xlsx")
    assert list(openpyxl.load_workbook("o.xlsx").active.values)[2] == (1.667, 2.5, "80331", "2")


def test_a_workbooks_own_numbers_are_never_in_doubt(cli):
    with pd.ExcelWriter("in.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="notes", index=False)
        table = pd.DataFrame({"kg": [1.125, 2.125, 3.125], "m": ["1,5", "2,5", "3,5"]})
        table.to_excel(book, sheet_name="data", index=False)
    assert release(cli, "in.xlsx").rows[0] == ["2.125", "2.5"]


@pytest.mark.parametrize(
    ("name", "radius"),
    [("misread/matrix-labels", 100), ("refused/triangle", 1), ("refused/triangle-ragged", 1)],
)
def test_matrices_with_labels_and_triangles(cli, name, radius):
    line = "solve --metric precomputed --min-size 3 --json"
    assert cli(line, SAMPLES / f"{name}.csv").json["radius"] == radius


@pytest.mark.parametrize(
    "text",
    [
        "0,1,5,7\n1,0,4,6\n5,4,0,2\n7,6,2,0\n",
        "0,1,5,7\n,0,4,6\n,,0,2\n,,,0\n",
        "0,0,0,0\n1,0,0,0\n5,4,0,0\n7,6,2,0\n",
        "0 1 5 7\n0 4 6\n0 2\n0\n",
        "1\n5;4\n7;6;2\n",
        "1,5,7\n4,6\n2\n",
        "a,0\nb,1,0\nc,5,4,0\nd,7,6,2,0\n",
        ",a,b,c,d\na,0\nb,1,0\nc,5,4,0\nd,7,6,2,0\n",
        ",a,b,c,d\na,-,1,5,7\nb,,-,4,6\nc,,,-,2\nd,,,,-\n",
        ",b,a,c,d\na,1,0,5,7\nb,0,1,4,6\nc,4,5,0,2\nd,6,7,2,0\n",
        ",10,25,31,47\n10,0,1,5,7\n25,1,0,4,6\n31,5,4,0,2\n47,7,6,2,0\n",
        "town,10,25,31,47\n10,0,1,5,7\n25,1,0,4,6\n31,5,4,0,2\n47,7,6,2,0\n",
        "10,0,1,5,7\n25,1,0,4,6\n31,5,4,0,2\n47,7,6,2,0\n",
    ],
)
def test_every_form_gives_the_same_matrix(cli, text):
    matrix = load_input(Job(saved(text), metric="precomputed")).points
    assert matrix.tolist() == [[0, 1, 5, 7], [1, 0, 4, 6], [5, 4, 0, 2], [7, 6, 2, 0]]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda x: zipped({"a.csv": x})])
def test_a_small_file_that_unpacks_hugely_is_refused(cli, monkeypatch, pack):
    monkeypatch.setattr(limits, "HARMLESS_BYTES", 10_000)
    assert "unpack it yourself" in refusal(cli, saved(pack(b"1,2\n" * 50_000)))


def test_a_long_text_in_every_row_is_measured_before_it_is_repeated(cli):
    text = pa.DictionaryArray.from_arrays(pa.repeat(0, 100_000), ["x" * 500_000])
    parquet.write_table(pa.table({"text": text}), "in.parquet", store_schema=False)
    assert "about 50,000," in refusal(cli, "in.parquet")


def test_the_limits_follow_the_memory(cli, monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: 400)
    assert "cells, and the limit here is 10." in refusal(cli, SAMPLES / "clean.csv")


@pytest.mark.parametrize("names", ["id,2019,2021", "2020-01-31,2020-02-29,25%", "5 km,10 km,all"])
def test_years_dates_and_amounts_may_name_columns(cli, names):
    text = f"{names}\n1,5,7\n2,6,8\n4,9,3\n"
    assert release(cli, saved(text)).header == names.split(",")


def test_years_alone_above_numbers_are_in_doubt(cli):
    assert "--header" in refusal(cli, saved("name,2019,2021\na,1,5\nb,2,7\nc,4,1\n"))


def test_an_edge_list_may_have_headings_and_a_total(cli):
    text = "Road,,Length\nfrom,to,km\na,b,1\nb,c,2\nTotal,,3\n"
    graph = load_input(Job(saved(text), edges="from,to,km")).points
    assert (graph.vs["name"], graph.es["weight"]) == (["a", "b", "c"], [1, 2])
