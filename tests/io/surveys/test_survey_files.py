"""SPSS and Stata files, in and out."""

import datetime
import gzip
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from table_support import SURVEYS, refusal, release, release_command, saved

from distpriv.columns.table import Table
from distpriv.io.tables.writing import write_table

AGES = [20.0, 22, 24, 60, 62, 64]


def released(cli, source, out, flags=""):
    answer = release_command(cli, source, f"--out {out} {flags}")
    assert answer.code == 0, answer.err
    read = pyreadstat.read_dta if out.endswith(".dta") else pyreadstat.read_sav
    return read(out, user_missing=True)


@pytest.mark.parametrize("out", ["o.dta", "o.sav", "o.zsav"])
def test_labels_are_kept(cli, out):
    table, meta = released(cli, SURVEYS / "farms.dta", out, "--columns acres,cattle")
    assert (
        table[["acres", "cattle"]].to_numpy().tolist()
        == [[3, 3]] * 3 + [[22, 16]] * 3 + [[63, 43]] * 3
    )
    assert table["tenure"].tolist() == [0, 1, 1] * 3
    assert meta.variable_value_labels == {"tenure": {0: "owner", 1: "tenant"}}
    assert meta.column_labels == ["Tenure", "Land farmed", "Head of cattle"]


def test_declared_codes_stay_missing_in_an_untouched_column(cli):
    flags, before = "--columns age --keep-missing", pd.read_csv(SURVEYS / "survey.csv")["income"]
    table, meta = released(cli, SURVEYS / "survey.sav", "o.sav", flags)
    assert table["income"].tolist() == before.tolist()
    assert meta.missing_ranges["income"] == [{"lo": -9, "hi": -9}, {"lo": -8, "hi": -8}]
    table, meta = released(cli, SURVEYS / "survey.sav", "o.dta", flags)
    assert table["income"].tolist() == [{-9: "a", -8: "b"}.get(x, x) for x in before]
    assert meta.variable_value_labels["income"] == {"a": "-9", "b": "-8"}
    again, meta = released(cli, "o.dta", "again.dta", flags)
    assert again["income"].equals(table["income"]) and meta.variable_value_labels["income"]
    assert released(cli, "o.dta", "o.sav", flags)[0]["income"].isna().sum() == 4
    incomes = release(cli, "o.dta", "--columns income --drop-missing").values("income")
    assert min(map(float, incomes)) >= 1800


def test_a_mean_is_not_declared_missing(cli):
    table = pd.DataFrame({"pay": [90.0, 100, 107]})
    pyreadstat.write_sav(table, "in.sav", missing_ranges={"pay": [99]})
    table, meta = released(cli, "in.sav", "o.sav")
    assert (table["pay"].tolist(), meta.missing_ranges) == ([99] * 3, {})


def test_labelled_numbers_are_categories_and_removed_labels_leave_no_byte(cli):
    table = pd.DataFrame(
        {"age": [*AGES, 500], "job": [1, 1, 3, 3, 3, 1, 2], "rank": [1, 2, 10] * 2 + [10]}
    )
    labels = {
        "job": {1: "nurse", 2: "astronaut", 3: "clerk", 9: "refused"},
        "rank": {1: "low", 2: "middle", 10: "high"},
        "age": {64: "64 or more"},
    }
    pyreadstat.write_sav(
        table,
        "in.sav",
        file_label="secret",
        note="secret",
        variable_value_labels=labels,
        missing_ranges={"job": [{"lo": 8, "hi": 9}]},
        variable_measure={"rank": "ordinal"},
    )
    kinds = release(cli, "in.sav").summary["kinds"]
    assert kinds == {"age": "number", "job": "category", "rank": "ordered"}
    table, meta = released(cli, "in.sav", "o.sav", "--columns age --outliers 1")
    assert meta.variable_value_labels["job"] == {1: "nurse", 3: "clerk", 9: "refused"}
    assert [word for word in (b"astronaut", b"secret") if word in Path("o.sav").read_bytes()] == []
    table, meta = released(cli, "in.sav", "o.sav", "--columns job,rank --min-size 7")
    assert table[["job", "rank"]].drop_duplicates().to_numpy().tolist() == [[1, 2]]


@pytest.mark.parametrize("out", ["o.sav", "o.dta"])
def test_text_becomes_typed_columns_with_legal_names(cli, out):
    text = "net pay,zip,2nd,born,sex,n\n" + "".join(
        f"{age},0123{i},é{i},2020-01-0{i + 1},{i // 3},{i or ''}\n" for i, age in enumerate(AGES)
    )
    flags = "--drop 2nd --categorical sex --columns born,sex"
    table, meta = released(cli, saved(text), out, flags)
    assert table.iloc[1].tolist()[:2] == [22, "01231"] and meta.column_labels[0] == "net pay"
    assert pd.Timestamp(table["born"][0]) == pd.Timestamp("2020-01-02")
    assert table["sex"].tolist() == [0] * 3 + [1] * 3 and table["n"].isna().sum() == 1
    assert released(cli, "in.csv", out, "--columns born")[0]["v_2nd"][1] == "é1"


@pytest.mark.parametrize("out", ["o.sav", "o.dta"])
def test_dates_text_and_empty_columns_come_back(cli, out):
    days = [datetime.date(2020, 1, day) for day in range(1, 6)] + [None]
    table = pd.DataFrame({"age": AGES, "day": days, "code": [*"12345", ""], "none": float("nan")})
    (pyreadstat.write_dta if out == "o.dta" else pyreadstat.write_sav)(table, "in")
    again = released(cli, saved(gzip.compress(Path("in").read_bytes())), out, "--columns age")[0]
    assert again["day"].tolist()[:5] == days[:5] and pd.isna(again["day"][5])
    assert again["code"].tolist() == [*"12345", ""] and again["none"].isna().all()


@pytest.mark.parametrize("name", ["survey.sav", "farms.dta"])
def test_a_damaged_file_and_a_missing_extra_are_named(cli, monkeypatch, name):
    assert "damaged" in refusal(cli, saved((SURVEYS / name).read_bytes()[:300], name))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert '".[surveys]"' in refusal(cli, SURVEYS / name)
    assert '".[surveys]"' in release_command(cli, SURVEYS / "wages.csv", "--out o.sav").err


@pytest.mark.parametrize("out", ["o.sas7bdat", "o.rds", "o.feather", "o.csv.gz"])
def test_a_format_that_cannot_be_written_is_refused(cli, out):
    answer = release_command(cli, SURVEYS / "wages.csv", f"--out {out}")
    assert (answer.code, "Cannot write" in answer.err, Path(out).exists()) == (2, True, False)


def test_a_long_question_is_cut_to_fit_stata(cli):
    pyreadstat.write_sav(pd.DataFrame({"age": AGES}), "in.sav", column_labels=["é" * 100])
    assert released(cli, "in.sav", "o.dta")[1].column_labels == ["é" * 80]


@pytest.mark.parametrize("encoding", ["latin-1", "utf_8", "utf-8-sig", "mac_roman", "euc_jp"])
def test_encodings_go_by_the_same_names_as_for_text(cli, encoding):
    flags = f"--columns acres,cattle --encoding {encoding}"
    assert len(released(cli, SURVEYS / "farms.dta", "o.dta", flags)[0]) == 9


def test_times_beyond_a_day_keep_their_length(cli):
    hours = [1, 2, 3, 30, 31, 32]
    table = pd.DataFrame({"age": AGES, "stay": [3600.0 * x for x in hours]})
    pyreadstat.write_sav(table, "in.sav", variable_format={"stay": "DTIME11"})
    assert release(cli, "in.sav", "--columns stay").values("stay") == ["02:00", "31:00"]
    untouched = [f"{x:02}:00:00" for x in hours]
    assert release(cli, "in.sav", "--columns age").values("stay") == untouched
    assert released(cli, "in.sav", "o.dta", "--columns age")[0]["stay"].tolist() == untouched
    for column, expected in ("age", hours), ("stay", [2] * 3 + [31] * 3):
        meta = released(cli, "in.sav", "o.sav", f"--columns {column}")[1]
        seconds = pyreadstat.read_sav("o.sav", disable_datetime_conversion=True)[0]["stay"]
        assert (seconds / 3600).tolist() == expected
        assert meta.original_variable_types["stay"] == "DTIME11"


@pytest.mark.parametrize(
    ("shown_as", "stored", "expected"),
    [
        ("MOYR8", 12_495_427_200, "1978-10-01"),
        ("DATETIME23.2", 12_495_427_200.25, "1978-10-01 00:00:00.250000"),
        ("TIME8", 3_661, "01:01:01.000000"),
        ("%tdnn/dd/CCYY", 18_282, "2010-01-20"),
        ("%td", -1, "1959-12-31"),
        ("%tcCCYY-NN-DD_HH:MM:SS", 1_579_619_730_000, "2010-01-20 15:15:30.000000"),
        ("%tcHH:MM", 54_930_000, "15:15:30.000000"),
        ("%tcHH:MM", 1_579_619_730_000, "2010-01-20 15:15:30.000000"),
        ("DATE11", 12_495_430_800, "1978-10-01 01:00:00.000000"),
    ],
)
def test_every_format_of_a_date_is_one_and_its_codes_are_gaps(cli, shown_as, stored, expected):
    is_stata = shown_as.startswith("%")
    table = pd.DataFrame({"age": AGES, "when": [float(stored)] * 5 + ["a" if is_stata else -9.0]})
    codes = {"missing_user_values": {"when": ["a"]}, "missing_ranges": {"when": [-9]}}
    del codes["missing_ranges" if is_stata else "missing_user_values"]
    write = pyreadstat.write_dta if is_stata else pyreadstat.write_sav
    write(table, "in", variable_format={"when": shown_as}, **codes)
    assert release(cli, "in", "--columns age").values("when") == [expected, ""]
    for out in ("o.sav", "o.dta"):
        released(cli, "in", out, "--columns age")
        assert release(cli, out, "--columns age").values("when") == [expected, ""]


def test_stata_months_keep_their_format_in_a_file_that_every_edition_reads(cli):
    table = pd.DataFrame({"age": AGES, "month": 600.0})
    pyreadstat.write_dta(table, "in.dta", variable_format={"month": "%tm"})
    table, meta = released(cli, "in.dta", "o.dta", "--columns age")
    assert (table["month"][0], meta.original_variable_types["month"]) == (600, "%tm")
    assert b"<release>118<" in Path("o.dta").read_bytes()


@pytest.mark.filterwarnings("ignore:Renamed")
@pytest.mark.parametrize("kind", [pa.timestamp("s"), pa.timestamp("ns", "+02:00")])
def test_timestamps_of_any_unit_are_written_in_utc(tmp_path, kind):
    moment = datetime.datetime(2020, 1, 2, 3)
    write_table(tmp_path / "o.sav", Table.of("in", pa.table({"@at": pa.array([moment], kind)})))
    assert pyreadstat.read_sav(tmp_path / "o.sav")[0].to_dict("list") == {"v_@at": [moment]}


@pytest.mark.parametrize("unused", [0, 10, 28, 255])
def test_the_fourth_byte_of_an_old_stata_file_may_be_anything(cli, unused):
    pd.DataFrame({"age": AGES}).to_stata("in.dta", write_index=False, version=114)
    data = bytearray(Path("in.dta").read_bytes())
    data[3] = unused
    assert release(cli, saved(data, "in.dta")).values("age") == ["22", "62"]


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_a_portable_file_is_refused_by_name(cli, line_end):
    pyreadstat.write_por(pd.DataFrame({"age": AGES}), "in.por")
    data = Path("in.por").read_bytes().replace(b"\r\n", line_end)
    assert "SPSS portable (.por) file. Save it as .sav" in refusal(cli, saved(data, "in.por"))
