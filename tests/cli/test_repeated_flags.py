"""A flag that is given twice: lists add up, two columns are refused, and the last setting wins."""

import re
from importlib import import_module
from pathlib import Path

import pytest
from table_support import refusal, release, saved

from distpriv.cli import COMMANDS
from distpriv.cli.repeats import MERGES, Flag

PEOPLE = "name,zip,sex,ward,age,pay\n" + "".join(
    f"person {i},0410{i},{'FM'[i % 2]},{'AB'[i // 4]},{20 + i * i},{[-8, -9, 5, 7][i % 4]}\n"
    for i in range(8)
)
SOLVE = "solve in.csv --columns age --effort low --json"


@pytest.fixture(autouse=True)
def people(cli):
    saved(PEOPLE)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_merges_its_lists_and_columns(name):
    for flag in import_module(f"distpriv.cli.{name}").command.params:
        if flag.metavar in MERGES or re.search(r"COLUMN|\w,\w", flag.metavar or ""):
            assert isinstance(flag, Flag) and flag.multiple, flag.name


def test_every_dropped_column_is_dropped(cli):
    released = release(cli, "in.csv", "--columns age --drop name --drop zip,sex --drop name,ward")
    assert released.header == ["age", "pay"]
    assert released.summary["dropped_columns"] == ["name", "zip", "sex", "ward"]
    assert "person" not in Path("o.csv").read_text()


def test_columns_and_codes_add_up(cli):
    flags = "--columns age --columns pay,age --missing-codes -8 --missing-codes -9 --drop-missing"
    summary = release(cli, "in.csv", flags).summary
    assert (summary["columns"], summary["rows_left_out"]) == (["age", "pay"], 4)
    assert cli(f"{SOLVE} --columns pay").json["columns"] == ["age", "pay"]


def test_a_name_with_a_comma_stays_whole(cli):
    saved('"a,b",c\n1,2\n3,4\n')
    assert cli('solve in.csv --json --columns "a,b" --columns c').json["columns"] == ["a,b", "c"]


def test_the_ends_of_edges_are_not_merged_into_a_length(cli):
    saved("a,b,c\n1,2,3\n2,3,1\n")
    assert cli("solve in.csv --edges a,b --edges a,c").code == 2
    assert cli("solve in.csv --edges a --edges b --json").json["points"] == 3


@pytest.mark.parametrize("flag", ["--sensitive", "--strata", "--person", "--colors", "--capacity"])
def test_a_release_refuses_two_columns_for_one(cli, flag):
    message = refusal(cli, "in.csv", f"--columns age {flag} sex {flag} ward")
    assert f"{flag} takes one column, but is given 'sex', 'ward'" in message


@pytest.mark.parametrize("flag", ["--point-weights", "--id", "--min-size", "--weight"])
def test_solve_refuses_two_columns_for_one(cli, flag):
    answer = cli(f"{SOLVE} {flag} zip {flag} pay")
    assert (answer.code, f"{flag} takes one column" in answer.err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "key", "value"),
    [
        ("--min-size 2 --min-size 4", "min_size", 4),
        ("--min-size 2 --min-size 4 --min-size 2", "min_size", 2),
        ("--capacity zip --capacity 8", "capacity", 8),
        ("--seed 1 --seed 2", "seed", 2),
        ("--scale range --scale zscore", "scale", "zscore"),
        ("--colors sex --colors sex", "colors", "sex"),
        ("--colors sex --min-per-color F=2 --min-per-color M=1", "min_per_color", {"F": 2, "M": 1}),
        ("--colors sex --min-per-color F=2 --min-per-color 1", "min_per_color", 1),
    ],
)
def test_counts_add_up_and_the_last_setting_wins(cli, flags, key, value):
    assert cli(f"{SOLVE} {flags}").json[key] == value
