"""Gaps, strata, households, diversity and shuffling, recounted on the released table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from table_support import SURVEYS, refusal, release, release_command, saved

from distpriv import Infeasible, InvalidInput, Problem, VerificationFailed, anonymize, solve
from distpriv.anonymization import release as releasing
from distpriv.anonymization.features import features_of

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

CODES = "--missing-codes 999,-9,-8"


def survey(seed, n=240):
    rng = np.random.default_rng(seed)
    home = np.sort(rng.integers(0, n // 2, n))
    table = pd.DataFrame(
        {
            "home": home,
            "region": np.array(["north", "south", "?"])[home % 3],
            "age": rng.integers(18, 80, n).astype(float),
            "pay": rng.normal(50, 9, n),
            "job": rng.choice(["clerk", "nurse", "smith"], n),
            "born": pd.Timestamp("1960-01-01") + pd.to_timedelta(rng.integers(0, 9000, n), "D"),
            "illness": rng.choice(["flu", "gout", "none", "?"], n, p=[0.4, 0.2, 0.2, 0.2]),
        }
    )
    table.loc[rng.random(n) < 0.1, "age"] = 999
    for name in ("pay", "job", "born"):
        table.loc[rng.random(n) < 0.05, name] = None
    return table


def test_strata_keep_their_means(cli):
    summary = release(cli, SURVEYS / "wages.csv", "--strata region").summary
    table = pd.read_csv("o.csv")
    assert table.value_counts().min() >= 3
    assert table.groupby("region")["wage"].mean().round(2).tolist() == [4466.67, 2955.56]
    assert summary["columns"] == ["wage", "hours"]


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev", "haversine", "gower"])
def test_the_bound_with_strata_is_that_of_the_hardest_stratum(metric):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(0, 60, (16, 2)), columns=["lat", "lon"])
    table.iloc[:4] = [[0, 0], [0, 0], [60, 60], [60, 60]]  # so that Gower's ranges agree
    table["part"] = ["a", "b"] * 8
    optimum = max(
        solve(Problem(rows[["lat", "lon"]], min_size=3, metric=metric), method="exact").radius
        for _, rows in table.groupby("part")
    )
    summary = anonymize(table, 3, strata="part", metric=metric, scale="none").attrs
    assert summary["lower_bound"] <= optimum * (1 + 1e-9)
    assert summary["radius"] == pytest.approx(optimum)


@pytest.mark.parametrize(("levels", "is_exact"), [(2, True), (63, True), (90, False)])
def test_features_never_stretch_gowers_distance(levels, is_exact):
    problem = Problem(pd.DataFrame({"kind": [f"k{x}" for x in range(levels)]}), metric="gower")
    points = features_of(problem).points
    distances = np.abs(points[:, None] - points).sum(axis=2)[~np.eye(levels, dtype=bool)]
    assert 0.25 <= distances.min() <= distances.max() == 1
    assert (distances.min() == 1) == is_exact


def test_a_small_stratum_is_named_or_charged_to_the_outliers(cli):
    source = saved((SURVEYS / "wages.csv").read_text() + "isle,4100,30\nisle,4000,31\n")
    answer = release_command(cli, source, "--strata region --outliers 1 --out o.csv")
    assert (answer.code, "'isle'" in answer.err, "--outliers 2" in answer.err) == (3, True, True)
    released = release(cli, source, "--strata region --outliers 2")
    assert (released.values("region"), released.summary["outliers"]) == (["coast", "hills"], 2)
    assert "isle" not in released.notes + repr(released.summary)


def test_a_stratum_is_spelled_in_one_way(cli):
    source = saved("r,x\na ,1\na,2\na,3\n-9,4\n,5\n-8,6\n")
    released = release(cli, source, f"--strata r --columns x --keep-missing {CODES}")
    assert released.rows == [["a", "2"]] * 3 + [["", "5"]] * 3


def test_households_count_once(cli):
    released = release(cli, SURVEYS / "households.csv", "--person household")
    groups = pd.read_csv("o.csv").groupby(["rent", "floor_m2"])["household"].unique()
    assert [list(homes) for homes in groups] == [
        [f"H0{i + j}" for j in range(3)] for i in (1, 4, 7)
    ]
    assert released.summary["risk_before"]["unique_rows"] == 22
    assert released.summary["risk_after"]["largest_risk"] == 1 / 3


def test_a_person_may_have_the_number_of_a_code():
    table = pd.DataFrame({"who": [997, 998, 999], "age": [20, 30, 40]})
    assert anonymize(table, 3, person="who", missing_codes=999)["age"].tolist() == [30] * 3


@pytest.mark.parametrize("source", [f"survey.csv {CODES}", "survey.sav"])
def test_codes_are_gaps_and_are_never_averaged(cli, source):
    name, _, codes = source.partition(" ")
    released = release(cli, SURVEYS / name, f"--keep-missing {codes}")
    table, before = pd.read_csv("o.csv"), pd.read_csv(SURVEYS / "survey.csv")
    assert len(table) == 20 and table.value_counts(dropna=False).min() >= 3
    assert table["age"].dropna().between(21, 68).all()
    assert table["income"].dropna().between(1800, 5900).all()
    assert table["income"].isna().equals(before["income"] < 0)
    had_gap, has_gap = before["age"] == 999, table["age"].isna()
    assert released.summary["filled_cells"] == {"age": (had_gap & ~has_gap).sum(), "income": 0}
    assert released.summary["blanked_cells"] == {"age": (~had_gap & has_gap).sum(), "income": 0}
    assert len(release(cli, SURVEYS / name, f"--drop-missing {codes}").rows) == 14
    assert pd.read_csv("o.csv").mean().tolist() == pytest.approx([44.4286, 3964.29], 1e-5)


def test_other_spellings_of_a_code_are_gaps_too(cli):
    source = saved('pay\n1000\n2000\n3000\n9999.0\n"9,999"\nrefused\n')
    released = release(cli, source, "--columns pay --keep-missing --missing-codes 9999,refused")
    assert released.values("pay") == ["2000", ""]
    table = pd.DataFrame({"age": ["20", "30", "?", "?"], "n": 1})
    ages = anonymize(table, 2, "age", keep_missing=True, missing_codes="?")["age"]
    assert ages.fillna(0).tolist() == [25, 25, 0, 0]


def test_a_lone_answer_is_blanked_and_shows_in_no_figure():
    table = pd.DataFrame({"age": [20, 21, 22, 23], "pay": [None, None, 98765, None]})
    released = anonymize(table, 2, keep_missing=True)
    assert released["pay"].isna().all() and released.attrs["blanked_cells"]["pay"] == 1
    assert "98765" not in repr(released.attrs)


def test_one_large_household_does_not_outvote_the_gaps_of_two_others():
    table = pd.DataFrame({"home": [*"aaabc"], "age": range(5), "pay": [987] * 3 + [None] * 2})
    assert anonymize(table, 3, person="home", keep_missing=True)["pay"].isna().all()


def test_gaps_give_way_to_the_other_rules():
    table = pd.DataFrame({"age": [20, 22, 24, 26, 28], "pay": [1, 2, 3, None, None]})
    released = anonymize(table, 2, keep_missing=True, max_clusters=1)
    assert released.drop_duplicates().to_numpy().tolist() == [[24, 2]]


@pytest.mark.parametrize("person", [None, "home"])
@pytest.mark.parametrize(
    ("columns", "more"),
    [
        (["age", "pay"], {}),
        (["age", "pay"], {"aggregate": "range", "outliers": 3, "objective": "squared"}),
        (["age", "pay", "job", "born"], {"aggregate": "median"}),
    ],
)
def test_every_promise_holds_with_all_the_others(person, columns, more):
    table = survey(len(more)).assign(row=range(240))
    released = anonymize(
        table,
        4,
        columns,
        strata="region",
        person=person,
        sensitive="illness",
        min_diversity=3,
        keep_missing=True,
        missing_codes=[999, "?"],
        shuffle=True,
        effort="low",
        **more,
    )
    truth = table.loc[released["row"]].reset_index(drop=True)
    assert released["illness"].equals(truth["illness"])
    assert released["region"].fillna("?").equals(truth["region"])
    released["group"] = released.groupby([*columns, "region"], dropna=False).ngroup()
    assert released.groupby("group")[person or "row"].nunique().min() >= 4
    assert released.groupby(person or "row")["group"].nunique().max() == 1
    answered = released[released["illness"] != "?"].groupby("group")["illness"].nunique()
    assert answered.min() == 3 and len(answered) == released["group"].nunique() > 9
    summary = released.attrs
    assert (
        table[person or "row"].nunique() - released[person or "row"].nunique()
        == summary["outliers"]
    )
    assert 0 < summary["lower_bound"] <= summary["radius"]


def test_a_gap_or_another_spelling_is_no_sensitive_value():
    table = pd.DataFrame({"age": [1, 2, 3, 4], "illness": ["flu", None, "Flu", "flu "]})
    with pytest.raises(Infeasible, match=r"2 distinct values of 'illness'.* has 4 and 1"):
        anonymize(table, 2, sensitive="illness", min_diversity=2, keep_missing=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"person": "home"}, "belongs to 1 person"),
        ({"person": "split"}, "rows of one person"),
        ({"sensitive": "home", "min_diversity": 2}, "1 sensitive value"),
        ({"strata": "side"}, "occurs 1 time"),
        ({"strata": "side", "drop": "side"}, "occurs 1 time"),
    ],
)
def test_a_wrong_grouping_is_never_released(monkeypatch, options, message):
    def in_pairs(*arguments):
        return replace(group(*arguments), labels=np.array([0, 0, 1, 1]))

    group = releasing.group
    monkeypatch.setattr(releasing, "group", in_pairs)
    table = pd.DataFrame(
        {"x": [1, 2, 7, 8], "home": [*"aabb"], "split": [*"abbc"], "side": [*"abab"]}
    )
    with pytest.raises(VerificationFailed, match=message):
        anonymize(table, 2, "x", **options)


def test_no_seed_repeats_a_shuffle(cli):
    table = pd.DataFrame({"x": np.arange(40.0), "row": range(40)}, index=np.arange(40) * 1000)
    first, second = (anonymize(table, 4, "x", shuffle=True, effort="low") for _ in range(2))
    assert first["row"].tolist() != second["row"].tolist()
    assert first.index.equals(pd.RangeIndex(40))
    assert first.sort_values("row").to_numpy().tolist() == (
        anonymize(table, 4, "x", effort="low").to_numpy().tolist()
    )
    released = release(cli, saved(table.to_csv(index=False)), "--columns x --shuffle")
    assert released.values("row") != list(map(str, range(40)))
    assert "'row' restores the order" in released.notes


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--min-diversity 2", "needs sensitive"),
        ("--strata regoin", "Did you mean 'region'"),
        ("--sensitive wage --columns wage,hours", "not replaced"),
        ("--sensitive wage --drop wage", "sensitive and dropped"),
        ("--person region --strata region", "another role"),
        ("--person hours --strata region", "must stay together"),
        ("--keep-missing --drop-missing", "Give one"),
        ("--report r.txt", ".html"),
    ],
)
def test_options_that_clash_are_refused(cli, flags, message):
    assert message in refusal(cli, SURVEYS / "wages.csv", flags)


def test_a_row_of_nobody_is_refused():
    table = pd.DataFrame({"who": ["a", "b", None], "age": [20, 30, 40]})
    with pytest.raises(InvalidInput, match="Row 2, column 'who'"):
        anonymize(table, 2, person="who", keep_missing=True)


def test_the_report_has_the_figures_and_nothing_of_one_row(cli):
    ages, pays = [20, 20, 23, 60, 62, 64, 987], [100, 100, 130, 300, 350, 310, 76543]
    table = pd.DataFrame({"<b>age": ages, "pay": pays, "illness": [*"aaaabbz"]})
    flags = "--sensitive illness --outliers 1 --report r.html"
    summary = release(cli, saved(table.to_csv(index=False)), flags).summary
    keys = ("unique_rows", "largest_risk", "expected_risk", "groups_with_one_value")
    assert [summary["risk_before"][key] for key in keys] == pytest.approx([5, 1, 6 / 7, 6])
    assert [summary["risk_after"][key] for key in keys] == pytest.approx([0, 1 / 3, 1 / 3, 1])
    pay, kept = summary["statistics"]["pay"], table[:6]
    assert (pay["mean_before"], pay["mean_after"]) == pytest.approx((215, 215))
    assert pay["sd_before"] == pytest.approx(kept["pay"].std())
    assert pay["distribution_distance"] == pytest.approx(1 / 3)
    change = 1 - kept["pay"].corr(kept["<b>age"])
    assert summary["correlations"]["largest_change"] == pytest.approx(change)
    page = Path("r.html").read_text("utf-8").partition("</style>")[2]
    assert "33.3%" in page and "85.7%" in page and "&lt;b&gt;age" in page
    assert [text for text in ("<b>age", "987", "76543", "76,543", "350") if text in page] == []
    anonymize(table, 3, sensitive="illness", outliers=1, report="python.html")
    assert Path("python.html").read_text("utf-8").endswith(page.partition("<h1>")[2])
