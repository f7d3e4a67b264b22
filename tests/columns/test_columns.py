"""A column means the same in a file and in any data frame, or the doubt is named."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from table_support import SAMPLES, refusal, release, saved

from distpriv import DistprivWarning, InvalidInput, PrivateKCenter, Problem, anonymize
from distpriv.columns.reader import ColumnReader
from distpriv.columns.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")


def read(cells, delimiter=",", **options):
    table = Table("in.csv", ("x",), (pa.chunked_array([cells]),), delimiter=delimiter)
    return ColumnReader(table, **options)[0].read()


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234", "5.678"], [1.234, 5.678]),
        (["2", "1.125"], [2, 1.125]),
        (["1.200,5", "45.000", "7"], [1200.5, 45000, 7]),
        (["950.5", "1,200"], [950.5, 1200]),
        (["1 200,5", "1\u202f300", "1'400"], [1200.5, 1300, 1400]),
        (["12,34,567.5", "8"], [1234567.5, 8]),
        (["$1,200", "-$5", "$-6", "($7)", "$ 8"], [1200, -5, -6, -7, 8]),
        (["12,50 €", "€3", "4"], [12.5, 3, 4]),
        (["EUR 1e3", "2 EUR"], [1000, 2]),
        (["10%", "0", "−2.5 %"], [10, 0, -2.5]),
        (["1.5 kg", "70kg"], [1.5, 70]),
        (["(250)", "250-", "+3", ".5"], [-250, -250, 3, 0.5]),
        (["<5", "≥ 80", "90+", "7"], [5, 80, 90, 7]),
        (["１２.５", "3"], [12.5, 3]),
        (["20000000", "20191231"], [20000000, 20191231]),
        (["0", "0.5", "07.5"], [0, 0.5, 7.5]),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_numbers_as_people_write_them(cells, numbers, long):
    # Many distinct cells are matched by Arrow, and few by Python.
    padded = [cell + " " * spaces for spaces in range(200 if long else 1) for cell in cells]
    column = read(padded)
    assert (column.kind, column.values[: len(cells)].tolist()) == ("number", numbers)


@pytest.mark.parametrize(
    ("cells", "delimiter", "message"),
    [
        (["45.000", "46.125"], ";", "--decimal , or --decimal ."),
        (["950", "1.050"], ",", "--decimal"),
        (["45.000", "46.500"], "\t", "--decimal"),
        (["1.200 €", "3.125 €"], ",", "--decimal"),
        (["1.5", "1,250"], "\t", "Row 1.*--decimal"),
        (["1,5", "2,5", "3.5"], ";", "Row 2.*other decimal mark"),
        (["$5", "€6"], ",", "Row 1.*one unit"),
        (["5 m", "6 km"], ",", "Row 1.*one unit.*--categorical"),
        (["10%", "0.2"], ",", "Row 1.*one unit"),
        (["1", "2", "10²"], ",", "Row 2.*not a number"),
        (["01/02/2024 8:00 PM", "03/04/2024 9:00 AM"], ",", "'%d/%m/%Y %I:%M %p' or"),
        (["2024-01-31", "2024-02-29", "2024-02-30"], ",", "Row 2.*not a date"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], ",", "Row 2.*not a date"),
    ],
)
def test_two_readings_are_refused(cells, delimiter, message):
    with pytest.raises(InvalidInput, match=message):
        read(cells, delimiter)


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25 14:00", "2024/3/25 14:00:00", "25.03.2024 14:00", "3/25/2024 2:00 PM"),
        *("25-Mar-24 14:00", "March 25th, 2024 2:00 p.m.", "25. März 2024, 14:00"),
        *("2024-03-25T15:30:00.000+01:30", "Mon, 25 Mar 2024 14:00:00 GMT", "2024年3月25日 14:00"),
    ],
)
def test_dates_as_people_write_them(cell):
    assert read([cell, "NA"]).values[0] == np.datetime64("2024-03-25T14:00")


def test_a_given_format_gets_the_same_century_and_leaves_iso_dates():
    for cell in ("01/02/68", "1968-02-01"):
        assert read([cell], date_format="%d/%m/%y").values[0] == np.datetime64("1968-02-01")


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["01067", "80331"], "category"),
        (["80331"] * 999 + ["01067"], "category"),
        (["<5", ">5"], "category"),
        (["12-34-56", "65-43-21"], "category"),
        (["20191231", "", "20200101"], "date"),
        (["8:00 AM", "12:30 AM"], "time"),
        (["37:30", "40:00"], "duration"),
    ],
)
def test_all_cells_decide_the_kind(cells, kind):
    assert read(cells).kind == kind


RIGHT_VALUES = [
    ("misread/two-digit-years", "born", ["1968-03-15", "1991-03-15"], "century"),
    ("misread/yyyymmdd", "seen", ["2019-12-31", "2021-06-30"], "read as dates"),
    ("misread/currency", "pay", ["110", "310"], ""),
    ("misread/percent", "rate", ["12%", "52%"], ""),
    ("misread/clock", "start", ["08:20", "17:20"], ""),
    ("misread/postcodes", "postcode", ["01067", "09111"], ""),
    ("refused/brackets", "balance", ["-50", "310"], "negative"),
    ("refused/less-than", "visits", ["6", "31"], "limit"),
    ("refused/am-pm", "seen", ["2024-03-25 09:00:00", "2024-03-25 14:00:00"], ""),
    ("limits/date-9999", "until", ["2020-01-02", "9999-12-31"], "9999"),
]


@pytest.mark.parametrize(("name", "column", "values", "note"), RIGHT_VALUES)
def test_a_file_and_every_frame_give_the_right_release(cli, name, column, values, note):
    path = SAMPLES / f"{name}.csv"
    released = release(cli, path, f"--columns age,{column}")
    assert released.values(column) == values
    assert note in released.notes
    frame = pd.read_csv(path, dtype={"postcode": str})
    for table in (frame, pa.table(frame), pl.from_pandas(frame)):
        texts = anonymize(table, 3, ["age", column], effort="low")[column].astype(str)
        assert [text.removesuffix(".0") for text in texts.unique()] == values


@pytest.mark.parametrize("name", ["postcodes", "yyyymmdd"])
def test_what_is_written_in_digits_is_replaced_by_default(cli, name):
    assert release(cli, SAMPLES / f"misread/{name}.csv").summary["untouched_columns"] == []


def test_the_decimal_mark_is_settled_by_a_flag_or_a_keyword(cli):
    path = SAMPLES / "misread/german-thousands.csv"
    assert "column 'Gehalt'" in refusal(cli, path)
    assert release(cli, path, "--decimal ,").values("Gehalt") == ["1000", "46000"]
    frame = pd.read_csv(path, sep=";", dtype={"Gehalt": str})
    with pytest.raises(InvalidInput, match="decimal=','"):
        anonymize(frame, 3)
    assert anonymize(frame, 3, decimal=",")["Gehalt"].unique().tolist() == [1000, 46000]
    assert "'1.250'" in refusal(cli, SAMPLES / "misread/mixed-marks.csv")


def test_another_column_settles_the_decimal_mark(cli):
    text = "kg;pay\n1,5;1.000\n2,5;2.000\n3,5;3.000\n"
    assert release(cli, saved(text)).values("pay") == ["2000"]


def test_an_order_of_categories_is_kept(cli):
    path, medians = SAMPLES / "misread/ordered.parquet", ["primary", "master"] * 3
    assert release(cli, path, "--columns level").rows == [[level] for level in medians]
    frame = pd.read_parquet(path)
    levels = pl.Enum(list(frame["level"].cat.categories))
    for table in (frame, pl.DataFrame({"level": list(frame["level"])}, {"level": levels})):
        assert anonymize(table, 3, "level")["level"].tolist() == medians
        assert Problem(table, metric="gower").points.ravel().tolist() == [0, 5, 1, 4, 2, 3]


def test_codes_for_no_answer_are_pointed_out(cli):
    notes = release(cli, SAMPLES / "misread/sentinels.csv").notes
    assert all(words in notes for words in ("has 999,", "has -9,", "--missing-codes"))
    with pytest.warns(DistprivWarning, match="has 999,"):
        Problem(pd.read_csv(SAMPLES / "misread/sentinels.csv"))


@pytest.mark.parametrize("cells", [[20, 64, 99], [-9, -3, 4], [-1, 5, 7], [120, 640, 999]])
def test_ordinary_values_raise_no_alarm(cells):
    assert read(cells).notes == ()


def test_gaps_are_refused_with_both_ways_out(cli):
    message = refusal(cli, SAMPLES / "refused/gaps.csv")
    assert "--drop-missing" in message and "--keep-missing" in message


def test_an_accent_is_the_same_in_both_its_forms():
    assert read(["Zoë", "Zoe\u0308"]).values.tolist() == ["Zoë", "Zoë"]


@pytest.mark.parametrize("make", [pd.DataFrame, pa.table, pl.DataFrame])
def test_a_problem_reads_any_frame(make):
    days = [datetime.date(1970, 1, 2), datetime.date(9999, 12, 31)]
    cells = {"pay": ["$5", "$6"], "zip": ["80331", "10115"], "day": days, "n": [1, 2]}
    problem = Problem(make(cells), metric="gower", locations=make(cells)[1:])
    assert problem.columns == tuple(cells)
    assert problem.points.tolist() == [[5, 0, 86400, 1], [6, 1, 253402214400, 2]]
    assert problem.locations.tolist() == problem.points[1:].tolist()
    assert problem.categorical.tolist() == [False, True, False, False]


def test_times_keep_their_type_and_zone():
    stamps = pd.to_datetime(["2024-06-01 10:00", "2024-06-01 12:00"]).tz_localize("Europe/Oslo")
    clocks = [datetime.time(8), datetime.time(9)]
    table = pd.DataFrame({"at": stamps, "start": clocks, "wait": pd.to_timedelta([1, 3], "h")})
    released = anonymize(table, 2, list(table))
    assert released.iloc[0].tolist() == [stamps.mean(), datetime.time(8, 30), pd.Timedelta("2h")]
    assert released.dtypes.tolist() == table.dtypes.tolist()


def test_names_outrank_the_order_of_longitude_and_latitude(cli):
    path = SAMPLES / "misread/lon-lat.csv"
    line = "solve --metric haversine --columns longitude,latitude --min-size 3 --json"
    assert cli(line, path).json["radius"] == pytest.approx(55.597, abs=1e-3)
    frame = pd.read_csv(path).add_prefix("pickup_")
    model = PrivateKCenter(1, min_size=3, metric="haversine").fit(frame)
    assert model.radius_ == pytest.approx(55.597, abs=1e-3)
    assert model.cluster_centers_.tolist() == [[11, 60]]
    across = pd.DataFrame({"lon": [179.0, -177.0], "lat": [10.0, 12.0]})
    assert anonymize(across, 2, metric="haversine").iloc[0].tolist() == [-179, 11]


def test_an_array_needs_neither_pandas_nor_arrow():
    check = (
        "import sys, numpy, distpriv; distpriv.Problem(numpy.eye(3));"
        "distpriv.Problem(numpy.eye(3), metric='gower');"
        "assert not {'pandas', 'pyarrow'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_a_problem_warns_of_totals_and_of_dates_as_day_counts():
    with pytest.warns(DistprivWarning, match="Row 3 of points looks like totals"):
        Problem(pd.DataFrame({"x": [20, 30, 70, 120], "y": [1, 2, 4, 7]}))
    with pytest.warns(DistprivWarning, match="as a spreadsheet counts them"):
        Problem(pd.DataFrame({"visit_date": [36965, 36466]}))


@pytest.mark.parametrize("years", [2, 400])
def test_capitals_beyond_ascii_mean_the_same_in_a_short_column_and_a_long_one(years):
    column = read([f"15 MÄRZ {2024 - back}" for back in range(years)])
    assert (column.kind, column.values[0]) == ("date", np.datetime64("2024-03-15"))


def test_a_typed_duration_is_spelled_with_its_unit():
    table = Table.of("in", pa.table({"x": pa.array([108_000_000, -1_500, None], "duration[ms]")}))
    assert table.raw_text(0).to_pylist() == ["30:00:00", "-00:00:01.5", ""]
