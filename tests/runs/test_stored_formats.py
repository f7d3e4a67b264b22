"""Runs and checkpoints as earlier versions wrote them. The fixtures are never regenerated."""

import shutil
from pathlib import Path

import igraph
import pytest

from distpriv.io.database import read_query
from distpriv.runs.packing import unpack

FIXTURES = Path(__file__).parents[1] / "fixtures"
JOBS = {
    1: "points.csv --min-size 9 --max-clusters 4 --colors kind --min-per-color 2",
    2: "points.csv --point-weights people --min-size least --max-clusters 4 --colors kind "
    "--min-colors 2 --fixed-centers exists --max-radius 60 --objective distance "
    "--opening-cost rent --outliers 1.5",
}


@pytest.fixture(params=JOBS)
def version(request, cli):
    shutil.copytree(FIXTURES / f"format-{request.param}", ".", dirs_exist_ok=True)
    return request.param


def test_a_finished_run_still_opens(cli, version):
    summary = cli("verify finished --json").json
    assert (summary["format"], summary["clusters"]) == (version, 4)
    assert cli(f"solve {JOBS[version]} --out finished --resume --json").json["format"] == version
    assert cli("report finished").code == 0
    assert "mean distance" in Path("finished/report.html").read_text()
    assert cli("export finished --graphml run.graphml --database runs.lbug").code == 0
    value = pytest.approx(summary["objective_value"])
    assert igraph.Graph.Read_GraphML("run.graphml")["objective_value"] == value
    stored = read_query("runs.lbug", "MATCH (r:DistprivRun) RETURN r.objective_value AS value")
    assert stored["value"].tolist() == [value]


def test_a_checkpoint_still_resumes(cli, version):
    saved = unpack("checkpoint", Path("unfinished/checkpoint.msgpack").read_bytes(), "")["state"]
    summary = cli(f"solve {JOBS[version]} --out unfinished --resume --json").json
    assert summary["stopped"] is None
    assert summary["lower_bound"] >= saved["bound"]["value"]
    assert summary["objective_bound"] >= saved.get("objective_bound", 0)
    if summary["objective"] == "radius":
        assert summary["radius"] <= saved["best"]["radius"]
    trace = unpack("run", Path("unfinished/state.msgpack").read_bytes(), "")["solution"]["trace"]
    assert [step[:6] for step in trace[: len(saved["trace"])]] == [x[:6] for x in saved["trace"]]
    assert cli("verify unfinished").code == 0
