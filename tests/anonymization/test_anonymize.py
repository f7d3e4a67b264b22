"""`anonymize`, as a function and as a command: what a release holds, and what is refused."""

import csv
import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from distpriv import DistprivWarning, Infeasible, InvalidInput, anonymize

PEOPLE = """name,zip,age,balance,remark
Ann,01234,20,-10,NA
Bob,00501,61,300,=1+1
Cy,09999,24,-20.5, spaced 
Di,00007,65,350,"a,b"
Ed,12000,22,-30,-5
"""  # noqa: W291
ANONYMIZE = "anonymize people.csv --min-size 2 --columns age,balance"


def cells(path, delimiter=","):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.fixture
def people(cli):
    Path("people.csv").write_text(PEOPLE)


def mixed_table(seed, n=120):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "age": rng.integers(18, 90, n),
            "income": rng.lognormal(10, 1, n),
            "town": pd.Categorical(rng.choice(["Aa", "Bb", "Cc", "NA"], n)),
            "born": pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 9000, n), "D"),
            "sex": rng.choice(["f", "m"], n),
        },
        index=rng.permutation(n),
    )


def test_only_the_chosen_columns_change(cli, people):
    summary = cli(f"{ANONYMIZE} --drop name --out out.csv --json").json
    assert cells("out.csv") == [
        ["zip", "age", "balance", "remark"],
        ["01234", "22", "-20.1666666666667", "NA"],
        ["00501", "63", "325", "'=1+1"],
        ["09999", "22", "-20.1666666666667", " spaced "],
        ["00007", "63", "325", "a,b"],
        ["12000", "22", "-20.1666666666667", "-5"],
    ]
    assert summary["largest_change"] == {"age": 2, "balance": 25}
    assert (summary["untouched_columns"], summary["dropped_columns"]) == (
        ["zip", "remark"],
        ["name"],
    )
    assert (summary["rarest_combination"], summary["scale"], summary["optimal"]) == (
        2,
        "zscore",
        True,
    )
    before, after = (pd.read_csv(name)[["age", "balance"]] for name in ("people.csv", "out.csv"))
    shares = ((before - after) ** 2).sum() / ((before - before.mean()) ** 2).sum()
    assert summary["information_loss"] == pytest.approx(100 * shares.mean())


@pytest.mark.parametrize(
    ("flags", "first"),
    [
        ("--aggregate median", ["22", "-20.5"]),
        ("--aggregate range", ["[20, 24]", "[-30, -10]"]),
        ("--aggregate range --decimals -2", ["[0, 100]", "[-100, 0]"]),
        ("--decimals 1", ["22", "-20.2"]),
    ],
)
def test_other_aggregates(cli, people, flags, first):
    answer = cli(f"{ANONYMIZE} --out out.csv {flags}")
    assert "'name', 'zip', 'remark'" in answer.out
    assert cells("out.csv")[1][2:4] == first


def test_the_name_of_the_output_chooses_its_format(cli, people):
    for name in ("out.tsv", "out.parquet", "out.xlsx"):
        assert cli(f"{ANONYMIZE} --out {name}").code == 0
    assert cells("out.tsv", "\t")[2] == ["Bob", "00501", "63", "325", "'=1+1"]
    assert pd.read_parquet("out.parquet").iloc[1].tolist() == ["Bob", "00501", 63, 325, "=1+1"]
    row = list(openpyxl.load_workbook("out.xlsx").active.iter_rows())[2]
    assert [cell.value for cell in row] == ["Bob", "00501", 63, 325, "=1+1"]
    assert row[-1].data_type == "s"


@pytest.mark.parametrize("code", ["1234567890123456789", "-1234567890123456789"])
def test_a_workbook_keeps_every_digit_of_a_long_number(cli, code):
    pd.DataFrame({"x": [1, 2], "code": code}).to_csv("in.csv", index=False)
    assert cli("anonymize in.csv --min-size 2 --columns x --out out.xlsx").code == 0
    assert openpyxl.load_workbook("out.xlsx").active["B2"].value == code


def test_line_breaks_and_formulas_stay_inside_their_cells(cli):
    texts = ["a\r=1+1", "b\nc", "@SUM(A1)", "\t=2"]
    pd.DataFrame({"x": [1, 2, 3, 4], "=head": texts, "kind": "+a"}).to_parquet("in.parquet")
    assert cli("anonymize in.parquet --min-size 2 --columns x,kind --out out.csv").code == 0
    header, *rows = cells("out.csv")
    assert header == ["x", "'=head", "kind"]
    assert [row[1] for row in rows] == ["a\r=1+1", "b\nc", "'@SUM(A1)", "'\t=2"]
    assert {row[2] for row in rows} == {"'+a"}


def test_outliers_and_rows_with_gaps_are_left_out_and_counted(cli):
    Path("in.csv").write_text("id,x\na,1\nb,\nc,2\nd,900\ne,3\n")
    line = "anonymize in.csv --min-size 3 --columns x --outliers 1 --out out.csv --json"
    assert "Row 1, column 'x'" in cli(line).err
    summary = cli(f"{line} --drop-missing").json
    assert (summary["outliers"], summary["rows_left_out"], summary["rows_released"]) == (1, 1, 3)
    assert cells("out.csv")[1:] == [["a", "2"], ["c", "2"], ["e", "2"]]


def test_dates_keep_their_format_and_a_file_without_a_header_gets_none(cli):
    Path("in.csv").write_text("1,01/02/2020\n2,03/02/2020\n8,01/06/2021\n9,05/06/2021\n")
    line = "anonymize in.csv --min-size 2 --columns 0,1 --date-format %d/%m/%Y --out out.csv"
    assert "by up to 2 days" in cli(line).out
    assert cells("out.csv")[::2] == [["1.5", "02/02/2020"], ["8.5", "03/06/2021"]]


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--out people.csv --overwrite", 2, "is the input"),
        ("--out kept.csv", 2, "--overwrite"),
        ("--out out.xls", 2, ".xlsx"),
        ("--out out.csv --drop nmae", 2, "Did you mean 'name'"),
        ("--out out.csv --drop age", 2, "both chosen and dropped"),
        ("--out out.csv --aggregate mode", 2, "mean, median, range"),
        ("--out out.csv --metric precomputed", 2, "no values to replace"),
        ("--out out.csv --outliers 5", 2, "every row"),
        ("--out kept.csv --overwrite --min-size 6", 3, "6"),
    ],
)
def test_a_refusal_costs_no_file(cli, people, flags, code, message):
    Path("kept.csv").write_text("earlier")
    answer = cli(f"{ANONYMIZE} {flags}")
    assert (answer.code, message in answer.err) == (code, True), answer.err
    assert sorted(path.name for path in Path().iterdir()) == ["kept.csv", "people.csv"]
    assert (Path("kept.csv").read_text(), Path("people.csv").read_text()) == ("earlier", PEOPLE)


def test_the_check_reads_the_values_and_not_the_groups(cli, people, monkeypatch):
    class Leak:
        def take(self, labels):
            return pa.chunked_array([np.arange(len(labels))])

    monkeypatch.setattr("distpriv.anonymization.files._as_arrow", lambda *_: Leak())
    answer = cli(f"{ANONYMIZE} --out out.csv")
    assert (answer.code, "occurs 1 time" in answer.err) == (1, True)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("how", ["mean", "median", "range"])
def test_a_mixed_frame_is_anonymous_and_truthful(seed, how):
    table, columns = mixed_table(seed), ["age", "income", "town", "born"]
    before = table.copy()
    released = anonymize(
        table, 4, columns, aggregate=how, colors="sex", min_per_color=1, outliers=2, effort="low"
    )
    pd.testing.assert_frame_equal(table, before)
    assert released["id"].is_monotonic_increasing
    assert len(released) == len(table) - released.attrs["outliers"]
    for _, group in released.groupby(columns, observed=True):
        truth, row = table.loc[group.index], group.iloc[0]
        assert len(group) >= 4
        assert set(group["sex"]) == {"f", "m"}
        assert row["town"] in set(truth["town"])
        if how == "range":
            assert row["income"] == f"[{float(truth.income.min())}, {float(truth.income.max())}]"
        else:
            assert row["income"] == pytest.approx(truth["income"].agg(how))
            assert abs(row["born"] - truth["born"].agg(how)) <= pd.Timedelta(hours=12)


def test_a_frame_and_its_file_give_the_same_release(cli):
    table = mixed_table(0).reset_index(drop=True)[["age", "income", "sex"]]
    table.to_csv("in.csv", index=False)
    summary = cli("anonymize in.csv --min-size 3 --capacity 4 --out out.csv --json").json
    with pytest.warns(DistprivWarning, match="'sex' untouched"):
        released = anonymize(table, min_size=np.int64(3), capacity=4)
    assert np.allclose(released[["age", "income"]], pd.read_csv("out.csv")[["age", "income"]])
    assert released.attrs["radius"] == summary["radius"]
    assert summary["largest_cluster"] <= 4


def test_codes_flags_days_and_numbered_columns():
    days = [datetime.date(2020, 1, day) for day in (1, 3, 20, 22)]
    table = pd.DataFrame({0: [7, 7, 9, 9], 1: [True, True, False, False], 2: days}, index=[0] * 4)
    released = anonymize(table, 2, [0, 1, 2], categorical=[0])
    assert released.iloc[0].tolist() == [7, True, pd.Timestamp("2020-01-02")]
    assert released.dtypes[[0, 1]].tolist() == table.dtypes[[0, 1]].tolist()


def test_the_mean_of_longitudes_crosses_the_date_line():
    table = pd.DataFrame({"lat": [10.0, 12.0], "lon": [179.0, -177.0]})
    assert anonymize(table, 2, metric="haversine").iloc[0].tolist() == [11, -179]


@pytest.mark.parametrize("value", [0.1 + 0.2, 1e-300, -1e200])
def test_equal_values_are_released_exactly(value):
    released = anonymize(pd.DataFrame({"x": [value] * 3 + [5 * value] * 3, "same": 1}), 3)
    assert released["x"].tolist() == [value] * 3 + [5 * value] * 3
    assert released.attrs["information_loss"] == released.attrs["radius"] == 0


@pytest.mark.parametrize(
    ("table", "arguments", "error", "message"),
    [
        ([[1], [2]], {}, InvalidInput, "DataFrame"),
        ({"age": [1, 2]}, {"columns": ["aeg"]}, InvalidInput, "Did you mean 'age'"),
        ({"age": [1, None, 2]}, {}, InvalidInput, "Row 1, column 'age'.*drop_missing"),
        ({"age": [1, np.inf]}, {}, InvalidInput, "Row 1, column 'age'"),
        ({"age": [1, "two"]}, {"columns": "age"}, InvalidInput, "mixes numbers and text"),
        ({"a": ["x", "y"]}, {"columns": "a", "metric": "manhattan"}, InvalidInput, "not numbers"),
        ({"a": [[1], [2]]}, {"columns": "a"}, InvalidInput, "holds lists"),
        ({"age": [1]}, {}, Infeasible, "2"),
    ],
)
def test_bad_frames_are_explained(table, arguments, error, message):
    with pytest.raises(error, match=message):
        anonymize(pd.DataFrame(table) if isinstance(table, dict) else table, 2, **arguments)


def test_padding_that_the_header_shares_is_layout(cli):
    Path("in.csv").write_text("x, zip\n1, 007\n3, 008\n")
    assert cli("anonymize in.csv --min-size 2 --columns x --out out.csv").code == 0
    assert cells("out.csv") == [["x", "zip"], ["2", "007"], ["2", "008"]]
