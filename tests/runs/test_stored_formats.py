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
    3: "points.csv --id name --columns x,y --max-clusters 12 --min-clusters 10 --min-size 14 "
    "--strata side --borders borders.csv",
}
CLUSTERS = {1: 4, 2: 4, 3: 12}


@pytest.fixture(params=JOBS)
def version(request, cli):
    shutil.copytree(FIXTURES / f"format-{request.param}", ".", dirs_exist_ok=True)
    return request.param


def test_a_finished_run_still_opens(cli, version):
    summary = cli("verify finished --json").json
    assert (summary["format"], summary["clusters"]) == (version, CLUSTERS[version])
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


@pytest.fixture
def areas_job(cli):
    """Format 2 took another point than the centroid for an area, and found no borders."""
    shutil.copytree(FIXTURES / "format-2-areas", ".", dirs_exist_ok=True)
    return "solve areas.geojson --id area --min-size 7 --json"


@pytest.mark.parametrize(("run", "more"), [("finished", ""), ("by-income", "--columns income")])
def test_a_finished_run_on_polygons_still_opens(cli, areas_job, run, more):
    assert cli(f"{areas_job} {more} --out {run} --resume").json["format"] == 2
    for command in (f"verify {run}", f"report {run}", f"export {run} --geopackage map.gpkg"):
        assert cli(command).code == 0
    assert "belongs to other" in cli(f"{areas_job} {more} --connected --out {run} --resume").err


def test_a_checkpoint_on_polygons_resumes_on_its_own_points(cli, areas_job):
    old = cli("verify finished --json").json
    resumed = cli(f"{areas_job} --out unfinished --resume").json
    assert resumed["radius"] == old["radius"]
    assert resumed["disconnected_clusters"] is not None
    assert cli("verify unfinished").code == 0
    assert cli(f"{areas_job} --out unfinished --resume").json == resumed
    fresh = cli(f"{areas_job} --out fresh --resume").json
    assert fresh["radius"] != old["radius"]
    assert cli(f"{areas_job} --out fresh --resume").json == fresh


def test_a_sweep_on_polygons_resumes_on_its_own_points(cli, areas_job):
    shutil.copytree("finished", "sweep/run-0000")
    job = "{input: areas.geojson, id: area, min_size: 7, out: sweep, sweep: {seed: [0, 1]}}"
    Path("job.yaml").write_text(job)
    assert cli("run job.yaml --resume").code == 0
    first, second = (cli(f"verify sweep/run-000{x} --json").json for x in (0, 1))
    assert (first["format"], first["radius"]) == (2, second["radius"])
