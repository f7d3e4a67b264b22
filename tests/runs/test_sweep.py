"""Job files and sweeps, in this process."""

from pathlib import Path

import pandas as pd
import pytest

from distpriv.runs import sweep

LINE = "x\n0\n1\n2\n10\n11\n12\n"
SWEEP = "input: line.csv\nout: runs\nsweep:\n  min_size: [3, 7, 6]\n"


@pytest.fixture
def run(cli):
    Path("jobs").mkdir()
    Path("jobs/line.csv").write_text(LINE)

    def run_text(text, flags=""):
        Path("jobs/job.yaml").write_text(text)
        return cli(f"run jobs/job.yaml {flags}")

    return run_text


def test_paths_are_relative_to_the_job_file(run, cli):
    text = "input: line.csv\nout: result\nmin_size: 3\ncolumns: [x]\ntime_limit: 1e3\n"
    assert run(text, "--json").json["radius"] == 1
    assert cli("verify jobs/result").code == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min-size: 3", "Did you mean 'min_size'"),
        ("min_size: three", "has no column 'three'"),
        ("min_size: 2.5", "min_size must be a whole number"),
        ("min_size: [2, 3]", "under sweep"),
        ("fair: maybe", "fair must be"),
        ("seed: 1\nseed: 2", "repeats the key 'seed'"),
        ("sweep: {min_size: [2, 0]}", "min_size"),
        ("sweep: {max_clusters: [2, x]}", "max_clusters"),
        ("sweep: {workers: [1, 2]}", "same for all"),
        ("sweep: {seed: 4}", "list of values"),
        ("seed: &a 1\nprobes: *a", "Aliases"),
        ("seed: !!python/object/apply:os.getpid []", "constructor"),
        ("seed: [", "line 3"),
    ],
)
def test_a_wrong_job_file_is_refused_before_any_work(run, text, message):
    answer = run(f"input: line.csv\nout: result\n{text}")
    assert answer.code == 2
    assert message in answer.err
    assert not Path("jobs/result").exists()


def test_a_failed_job_stops_no_other(run, cli):
    assert run(SWEEP).code == 3
    table = pd.read_csv("jobs/runs/sweep.csv")
    assert table["status"].tolist() == ["done", "infeasible", "done"]
    assert table["radius"].dropna().tolist() == [1, 10]
    assert cli("verify", f"jobs/runs/{table['directory'][2]}").code == 0
    assert run(SWEEP).code == 2


def test_each_input_is_loaded_once_and_resuming_redoes_only_what_is_missing(run, monkeypatch):
    def counted(name):
        original = getattr(sweep, name)
        monkeypatch.setattr(sweep, name, lambda *a, **k: calls.append(name) or original(*a, **k))

    calls = []
    counted("load_input")
    counted("run_search")
    Path("jobs/other.csv").write_text(LINE + "13\n")
    text = "input: ['*.csv', gone.csv]\nout: runs\nsweep: {min_size: [2, 3]}"
    assert run(text).code == 2
    assert (calls.count("load_input"), calls.count("run_search")) == (3, 4)
    calls.clear()
    Path("jobs/gone.csv").write_text(LINE)
    text = text.replace("'*.csv'", "line.csv, other.csv")
    assert [row["status"] for row in run(text, "--resume --json").json["jobs"]] == ["done"] * 6
    assert calls.count("run_search") == 2


def test_inputs_and_outputs_may_be_uris(run):
    import fsspec

    memory = fsspec.filesystem("memory")
    memory.pipe_file("/bucket/line.csv", LINE.encode())
    text = "input: memory://bucket/line.csv\nout: memory://bucket/out\nmin_size: 3"
    first = run(text, "--json").json
    names = sorted(Path(name).name for name in memory.find("/bucket/out"))
    assert names == ["centers.csv", "labels.csv", "state.msgpack", "summary.json"]
    assert run(text).code == 2
    assert run(text, "--resume --json").json == first
