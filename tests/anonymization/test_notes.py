"""A release's notes are the same in the terminal, the summary and the report."""

import html
import warnings
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from table_support import release, saved

from distpriv import anonymize

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

AGES = [21, 22, 23, 61, 62, 63]
TWINS = pd.DataFrame({"serial": range(12), "age": sorted([20, 21, 40, 41] * 3)}).eval(
    "birth_year = 2024 - age"
)
DIVERSE = "--columns age --sensitive hiv --min-diversity 2"


def reported():
    return html.unescape(Path("r.html").read_text())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--min-size 6", "'birth_year' tells each row's original 'age'"),
        ("", "different in nearly every row: 'serial'"),
        ("--shuffle", "'serial' restores the order"),
        ("--person serial", "links the rows"),
        ("--min-size 1 --person birth_year", "Some groups have one person"),
    ],
)
def test_the_report_and_the_summary_have_every_note(cli, flags, words):
    released = release(
        cli, saved(TWINS.to_csv(index=False)), f"--columns age --report r.html {flags}"
    )
    said = [line.removeprefix("Note: ") for line in released.notes.splitlines()]
    assert words in released.notes and released.summary["notes"] == said
    assert all(note in reported() for note in said)


def test_a_frame_has_its_notes_although_warnings_are_off(cli):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first, second = (anonymize(TWINS, 6, "age", report="r.html").attrs for _ in range(2))
    assert first["notes"] == second["notes"] and len(first["notes"]) == 2
    assert all(note in reported() for note in first["notes"])


def test_a_name_in_a_note_stays_text(cli):
    anonymize(TWINS.rename(columns={"serial": "<script>"}), 6, "age", report="r.html")
    assert "<script>" not in Path("r.html").read_text()


def test_the_report_does_not_say_where_the_input_is(cli):
    Path("clinic").mkdir()
    release(cli, saved("age\n88\n89\n90+\n", "clinic/in.csv"), "--report r.html")
    assert "'age' of in.csv has 1 limit" in reported() and "clinic" not in reported()


def test_a_sharded_release_has_its_notes_in_the_summary(cli):
    TWINS.to_parquet("in.parquet")
    answer = cli("anonymize in.parquet --columns age --min-size 6 --sharded --out o --json")
    assert any("'birth_year' tells" in note for note in answer.json["notes"])


def test_a_suspected_code_of_a_replaced_column_stays_in_the_terminal(cli):
    source = saved("pay\n" + "\n".join(map(str, [*AGES, 99999])))
    released = release(cli, source, "--report r.html")
    assert "has 99999, likely" in released.notes
    assert "likely code(s)" in reported()
    assert "99999" not in reported() + str(released.summary["notes"])


@pytest.mark.parametrize(
    ("answers", "suspects"),
    [
        ("1 1 -9 0 1 0", "-9"),
        ("1 1 -9 1 1 -9", "-9"),
        ("1 1 -1 0 1 0", "-1"),
        ("1 1 9 2 1 8", "8, 9"),
        ("1 1 99 2 1 2", "99"),
        ("yes yes -9 no yes no", "-9"),
        ("yes yes Refused no yes ?", "?, refused"),
        ("1 2 3 1 2 3", None),
        ("5 6 7 8 9 6", None),
        ("-2 -1 0 1 2 0", None),
        ("95 97 99 98 96 80", None),
        ("flu none gout flu none gout", None),
    ],
)
def test_a_code_for_no_answer_that_counts_as_a_sensitive_value(cli, answers, suspects):
    source = saved(pd.DataFrame({"age": AGES, "hiv": answers.split()}).to_csv(index=False))
    notes = [x for x in release(cli, source, DIVERSE).summary["notes"] if "no answer" in x]
    assert len(notes) == bool(suspects)
    assert all(f"({suspects})" in note and "--missing-codes" in note for note in notes)


def test_a_declared_code_needs_no_note(cli):
    source = saved(pd.DataFrame({"age": AGES, "hiv": [1, 1, -9, 0, 1, 0]}).to_csv(index=False))
    released = release(cli, source, f"{DIVERSE} --missing-codes -9 --keep-missing")
    assert "no answer" not in released.notes
    assert "count as colours" in release(cli, source, "--colors hiv --min-colors 2").notes
    assert "-9" not in release(cli, source, "--colors hiv --min-colors 2 --drop hiv").notes


def test_a_label_shows_that_a_code_is_no_answer(cli):
    table = pd.DataFrame({"age": AGES, "hiv": [1, 1, 3, 2, 1, 2]})
    labels = {"hiv": {1: "yes", 2: "no", 3: "Don't know"}}
    pyreadstat.write_sav(table, "in.sav", variable_value_labels=labels)
    assert '"no answer" (3)' in release(cli, "in.sav", DIVERSE).notes


def test_codes_that_are_averaged(cli):
    codes = {"q1": [1, 2, 1, 2, 2, 1], "HomeZip": [94110, 94110, 60614, 10027, 30303, 10027]}
    source = saved(pd.DataFrame({"age": AGES, **codes}).to_csv(index=False))
    (note,) = release(cli, source).summary["notes"]
    assert "look like codes: 'q1', 'HomeZip'" in note and "--categorical" in note
    released = release(cli, source, "--categorical q1,HomeZip")
    assert "look like codes" not in released.notes and set(released.values("q1")) <= {"1", "2"}
