"""`distpriv solve` and `verify`: summaries, exit codes, and run directories that lose nothing."""

import errno
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distpriv
from distpriv.runs import runner
from distpriv.runs.job import KEYS

TOWN = "name,x,y,kind\n" + "".join(
    f"p{i},{x},{y},{'ab'[i % 2]}\n"
    for i, (x, y) in enumerate([(0, 0), (0, 1), (1, 0), (1, 1), (9, 9), (9, 8), (8, 9), (8, 8)])
)
SOLVE = "solve town.csv --min-size 4 --out run"
CROWD = "solve crowd.npy --min-size 30 --max-clusters 9 --json"


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    (tmp_path / "town.csv").write_text(TOWN)
    np.save(tmp_path / "crowd.npy", np.random.default_rng(0).random((300, 2)))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_run_directory_holds_the_answer(cli):
    summary = cli(f"{SOLVE} --json").json
    assert (summary["radius"], summary["lower_bound"], summary["factor"]) == (2**0.5, 2**0.5, 2)
    assert json.loads(Path("run/summary.json").read_text()) == summary
    labels, centers = pd.read_csv("run/labels.csv"), pd.read_csv("run/centers.csv")
    assert list(labels) == ["row", "cluster"]
    assert labels.groupby("cluster")["row"].agg(set).sort_values(
        key=lambda s: s.map(min)
    ).tolist() == [{0, 1, 2, 3}, {4, 5, 6, 7}]
    assert list(centers) == ["cluster", "location", "size", "radius", "x", "y"]
    assert centers["x"].tolist() == pd.read_csv("town.csv")["x"][centers["location"]].tolist()
    assert {path.stat().st_mode & 0o077 for path in [Path("run"), *Path("run").iterdir()]} == {0}
    Path("town.csv").unlink()
    assert cli("verify --json", Path("run").rename("moved")).json["bound_rechecked"]


def test_every_python_argument_that_can_be_typed_is_a_key():
    arguments = {
        *inspect.signature(distpriv.Problem).parameters,
        *inspect.signature(distpriv.solve).parameters,
    }
    assert arguments - set(KEYS) == {"points", "problem", "base"}


@pytest.mark.parametrize(
    ("flags", "radius"),
    [
        ("--colors kind --min-per-color a=2,b=2", 2**0.5),
        ("--colors kind --fair", 1),
        ("--colors kind --fair-tolerance 0.2 --min-size 4", 2**0.5),
        ("--min-size 3 --outliers 2 --metric manhattan", 1),
        ("--min-size 4 --scale range --metric chebyshev", 1 / 9),
        ("--min-size 4 --metric gower --columns kind", 0),
        ("--locations sites.csv --capacity room --max-clusters 2", 8 * 2**0.5),
        ("--max-clusters 2 --capacity 4 --method exact", 2**0.5),
    ],
)
def test_constraints_reach_the_solver_and_the_directory(cli, flags, radius):
    Path("sites.csv").write_text("Y;X;room\n0;0;5\n9;9;3\n")
    assert cli(f"solve town.csv {flags} --out run --json").json["radius"] == pytest.approx(radius)
    assert cli("verify run").code == 0


def test_a_matrix_may_have_labels(cli):
    Path("times.csv").write_text(",a,b,c\na,0,1,5\nb,1,0,4\nc,5,4,0\n")
    assert (
        cli("solve times.csv --metric precomputed --min-size 3 --out run --json").json["radius"]
        == 4
    )
    assert cli("verify run").code == 0


def test_rows_that_are_left_out_keep_the_numbering(cli):
    Path("town.csv").write_text(TOWN.replace("p1,0,1", "p1,,1"))
    assert (
        cli("solve town.csv --min-size 3 --drop-missing --out run --json").json["rows_left_out"]
        == 1
    )
    assert pd.read_csv("run/labels.csv")["row"].tolist() == [0, 2, 3, 4, 5, 6, 7]
    centers = pd.read_csv("run/centers.csv")
    assert np.array_equal(
        centers[["x", "y"]], pd.read_csv("town.csv").loc[centers["location"], ["x", "y"]]
    )
    assert cli("verify run").code == 0


def test_text_in_the_results_stays_text(cli):
    Path("odd.csv").write_text("=A1,n\n=cmd(),-1\n=cmd(),-1\n")
    assert cli("solve odd.csv --metric gower --min-size 2 --out run").code == 0
    header, row = Path("run/centers.csv").read_text().splitlines()
    assert (header.split(",")[4], row.split(",")[4:]) == ("'=A1", ["'=cmd()", "-1.0"])
    assert cli("verify run").code == 0


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve twon.csv", 2, "Did you mean 'town.csv'"),
        ("solve town.csv --min-size 0", 2, "min_size"),
        ("solve town.csv --min-size many", 2, "--min-size"),
        ("solve town.csv --method best", 2, "auto, paper, exact"),
        ("solve town.csv --resume", 2, "needs out"),
        ("solve town.csv --fair", 2, "colors"),
        ("solve town.csv --out town.csv", 2, "Cannot make the folder"),
        ("solve town.csv --min-size 9 --out run", 3, "8"),
        ("solve town.csv --weight x", 2, "--point-weights"),
        ("solve job.yaml", 2, "distpriv run"),
        ("verify sweep", 2, "sweep/run-0000"),
        ("export sweep --graphml nowhere/run.graphml", 2, "nowhere is no folder"),
        ("verify nowhere", 2, "no run directory"),
        ("slove", 2, "slove"),
    ],
)
def test_failures_have_a_code_and_a_message(cli, line, code, message):
    Path("job.yaml").write_text("# Towns\ninput: town.csv\nmin_size: 4\n")
    Path("sweep").mkdir()
    Path("sweep/sweep.csv").touch()
    answer = cli(line)
    assert (answer.code, answer.out) == (code, "")
    assert message in answer.err
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("solve town.csv", "--min-size 4"),
        ("solve globe.csv --min-size 4", "--metric haversine"),
        ("solve globe.csv --min-size 4", "--metric euclidean"),
    ],
)
def test_a_forgotten_flag_is_noted_until_it_is_given(cli, line, remedy):
    Path("globe.csv").write_text(TOWN.replace("x,y", "lon,lat"))
    flag = remedy.split()[0]
    assert flag in cli(line).err
    assert flag not in cli(f"{line} {remedy}").err


def test_help_groups_the_flags_and_keeps_its_example_whole(cli):
    shown = cli("solve --help").out
    assert shown.index("Rules and") < shown.index("--min-size") < shown.index("What to cluster")
    assert "--min-size 50 --max-clusters 20" in cli("--help").out


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("labels.csv", lambda table: table.assign(cluster=[0] * 7 + [1]), "min_size"),
        ("labels.csv", lambda table: table[:-1], "7 rows"),
        ("labels.csv", lambda table: table.assign(cluster=table["cluster"] + 0.5), "cluster"),
        ("centers.csv", lambda table: table.assign(x=5), "gives x as 5"),
        ("centers.csv", lambda table: table.assign(size=9), "size"),
    ],
)
def test_verify_catches_an_edited_table(cli, name, change, message):
    cli(SOLVE)
    change(pd.read_csv(f"run/{name}")).to_csv(f"run/{name}", index=False)
    answer = cli("verify run")
    assert answer.code == 1
    assert message in answer.err


def test_verify_catches_an_edited_summary(cli):
    summary = cli(f"{SOLVE} --json").json
    Path("run/summary.json").write_text(json.dumps(summary | {"lower_bound": 3}))
    assert cli("verify run").code == 1


def test_earlier_results_survive_everything_but_a_finished_overwrite(cli, monkeypatch):
    cli(SOLVE)
    Path("run/notes.txt").write_text("mine")
    before = contents("run")
    assert cli(SOLVE).code == 2
    assert cli("solve town.csv --min-size 9 --out run --overwrite").code == 3
    assert cli("solve run/centers.csv --out run --overwrite").code == 2

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        answer = cli("solve town.csv --min-size 2 --out run --overwrite")
    assert (answer.code, "No space left" in answer.err) == (1, True)
    assert contents("run") == before
    assert cli("solve town.csv --min-size 2 --out run --overwrite --json").json["radius"] == 1
    assert contents("run")["notes.txt"] == b"mine"


def test_a_writer_killed_between_two_files_leaves_a_whole_run(cli):
    cli(SOLVE)
    cli("solve town.csv --min-size 2 --out run/.written")
    Path("run/.written/labels.csv").replace("run/labels.csv")
    assert cli("verify run --json").json["min_size"] == 2


def test_a_killed_driver_resumes_to_the_same_labels(cli):
    kill_in_round_four = (
        "import os, sys; from distpriv.runs.job import Job;"
        "from distpriv.runs.runner import run_job;"
        "run_job(Job('crowd.npy', min_size=30, max_clusters=9, out='run'),"
        "lambda state: state.round == 4 and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", kill_in_round_four], check=False).returncode == -9
    saved = Path("run/checkpoint.msgpack").read_bytes()
    assert "--resume" in cli("verify run").err
    assert "seed was 0" in cli(f"{CROWD} --out run --resume --seed 1").err
    assert "other data" in cli(f"{CROWD} --out run --resume --scale zscore").err
    Path("run/checkpoint.msgpack").write_bytes(saved[:-1] + bytes([saved[-1] ^ 1]))
    assert "damaged" in cli(f"{CROWD} --out run --resume").err
    Path("run/checkpoint.msgpack").write_bytes(saved)

    resumed = cli(f"{CROWD} --out run --resume").json
    cli(f"{CROWD} --out whole --resume")
    assert contents("run")["labels.csv"] == contents("whole")["labels.csv"]
    assert cli(f"{CROWD} --out run --resume").json == resumed


def test_a_checkpoint_spares_the_rounds_that_it_holds(cli, monkeypatch):
    rounds = []

    def save_and_interrupt(path, job, state):
        save(path, job, state)
        rounds.append(state.round)
        if state.round == 3:
            raise KeyboardInterrupt

    save = runner.save_checkpoint
    monkeypatch.setattr(runner, "save_checkpoint", save_and_interrupt)
    assert cli(f"{CROWD} --out run").json["stopped"] == "interrupt"
    assert cli("verify run").code == 0
    assert cli(f"{CROWD} --out run --resume").json["stopped"] is None
    assert rounds == list(range(1, len(rounds) + 1))


def test_help_and_import_load_nothing_heavy():
    check = (
        "import sys, distpriv.cli; distpriv.cli.execute(['--help']);"
        "assert not {'numpy', 'ray', 'pandas', 'sklearn'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_a_mistyped_command_gets_a_suggestion(cli):
    answer = cli("slove town.csv")
    assert (answer.code, "Did you mean 'solve'?" in answer.err) == (2, True)
