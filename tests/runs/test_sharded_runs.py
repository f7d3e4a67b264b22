"""Sharded runs as files: what is read and refused, resuming, `verify` and `report`."""

import gzip
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from shard_support import labels_in, small, solved, towns, write_parts

from distpriv import DistprivWarning, Infeasible, InvalidInput, solve_dataset
from distpriv.runs import memory
from distpriv.runs.job import Job
from distpriv.runs.sharded_directory import RunFolder
from distpriv.shards.source import Source
from distpriv.solver import memory as search_memory

TOWNS = towns()
RULES = {"min_size": 450, "max_clusters": 8, "colors": "kind", "min_per_color": 10}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sharded")
    solved(write_parts(TOWNS, folder / "in"), folder / "run", **RULES)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return Path(shutil.copytree(finished / "run", tmp_path / "run"))


def test_the_directory_is_private_and_is_verified_and_reported(finished, run, cli):
    names = ["centers.csv", "labels", "shards.msgpack", "summary.json"]
    assert sorted(path.name for path in run.iterdir()) == names
    assert not any(path.stat().st_mode & 0o077 for path in run.rglob("*"))
    answer = cli("verify run --json").json
    assert answer["verified"] and answer["points"] == 4_000 and not answer["bound_rechecked"]
    assert cli("report run").code == 0
    assert f"4,000 points in {answer['clusters']} clusters" in (run / "report.html").read_text()
    assert cli("report run --aggregates-only").code == 0
    assert "is sharded" in cli("export run --graphml g.graphml").err
    assert "sharded run" in cli("solve example:penguins --out run --overwrite").err


def test_a_report_counts_all_rows_where_it_draws_a_sample(tmp_path, monkeypatch, cli):
    monkeypatch.setattr("distpriv.shards.labelling.SAMPLED_ROWS", 100)
    summary = solved(write_parts(TOWNS, tmp_path / "in"), tmp_path / "run", **RULES)
    assert cli("report run").code == 0
    page = Path("run/report.html").read_text()
    assert "from a sample of" in page
    for cluster, size in enumerate(pd.read_csv("run/centers.csv")["size"]):
        assert f"Cluster {cluster}: {size:,} points within" in page
    assert set(re.findall(r"mean distance ([\d.]+)", page)) == {f"{summary['mean_distance']:.4g}"}
    assert "total weight" not in page and "share of all weight" not in page


def test_a_longitude_that_comes_first_is_pointed_out(tmp_path):
    source = write_parts(TOWNS[:60].rename(columns={"x": "lon", "y": "lat"}), tmp_path / "in")
    with pytest.warns(DistprivWarning, match="takes 'lon' as the latitude"):
        solved(source, tmp_path / "run", columns="lon,lat", metric="haversine", max_clusters=2)


def relabel(run, change):
    path = run / "labels/part-000001.parquet"
    change(pd.read_parquet(path)).to_parquet(path, index=False)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda run: relabel(run, lambda x: x.assign(cluster=0)), "points, fewer than min_size"),
        (lambda run: relabel(run, lambda x: x.assign(cluster=-1)), "are in no cluster"),
        (lambda run: relabel(run, lambda x: x.assign(cluster=8)), "is in cluster 8"),
        (lambda run: relabel(run, lambda x: x[1:]), "part-000001.parquet does not give"),
        (lambda run: relabel(run, lambda x: x.assign(cluster=x["cluster"].values[::-1])), "."),
        (lambda run: (run / "labels/part-000002.parquet").unlink(), "000002.parquet is missing"),
        (lambda run: (run / "labels/part-000002.parquet").write_text("x"), "000002.parquet"),
        (lambda run: edit(run / "centers.csv", "\n0,", "\n0,1"), "centers.csv"),
        (lambda run: edit(run / "summary.json", '"points": 4', '"points": 5'), "summary.json"),
    ],
)
def test_verify_catches_an_edit(run, cli, damage, words):
    damage(run)
    answer = cli("verify run")
    assert answer.code == 1 and words in answer.err


def test_a_run_resumes_after_any_step_to_the_same_labels(finished, tmp_path, cli):
    source, out, seen = finished / "in", tmp_path / "run", []
    for stage in ("first", "measuring", "labelling, part 2"):

        def interrupt(state, stage=stage):
            if state.stage.startswith(stage):
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            solved(source, out, None, interrupt, resume=True, **RULES)
        assert not [*out.rglob("*.parquet"), *out.glob("summary.json")]
        assert "unfinished" in cli("verify run").err
    with pytest.raises(InvalidInput, match="min_size was 450 and is now 400"):
        solved(source, out, resume=True, **RULES | {"min_size": 400})
    with pytest.raises(InvalidInput, match="--resume"):
        solved(source, out, **RULES)
    summary = solved(source, out, None, seen.append, resume=True, **RULES)
    assert {state.stage.split(",")[0] for state in seen} == {"reading", "counting", "labelling"}
    assert labels_in(out).equals(labels_in(finished / "run"))
    assert solved(source, out, resume=True, **RULES) == summary


def test_a_file_that_changes_is_named_and_the_earlier_results_stay(run, tmp_path, cli):
    source = write_parts(TOWNS, tmp_path / "in")

    def change(state):
        if state.stage.startswith("summarising"):
            TOWNS[:1_333].to_parquet(source / "part-2.parquet", row_group_size=700, index=False)

    with pytest.raises(InvalidInput, match=r"part-2\.parquet has changed"):
        solved(source, run, None, change, overwrite=True, **RULES)
    assert cli("verify run").code == 0


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-99]), "Cannot read"),
        (lambda path: path.write_bytes(b"PAR1" + bytes(999) + path.read_bytes()[1_003:]), "Cannot"),
        (lambda path: TOWNS.rename(columns={"y": "z"}).to_parquet(path), "has the columns"),
        (lambda path: TOWNS.assign(y="secret").to_parquet(path), "needs numbers"),
        (lambda path: TOWNS.assign(y=TOWNS["y"].shift(-1)).to_parquet(path), "3,999 is missing"),
        (lambda path: TOWNS.assign(x=float("inf")).to_parquet(path), "must lie between"),
    ],
)
def test_a_bad_file_is_named(tmp_path, cli, spoil, words):
    spoil(write_parts(TOWNS, tmp_path / "in") / "part-1.parquet")
    answer = cli("solve in --sharded --columns x,y --max-clusters 3 --out run")
    assert answer.code == 2 and "part-1.parquet" in answer.err and words in answer.err
    assert not Path("run").exists()


def test_text_is_read_packed_and_partitioned_and_its_faults_quote_no_cell(tmp_path, cli):
    for kind, part in TOWNS[:200].groupby("kind"):
        Path(f"in/kind={kind}").mkdir(parents=True)
        text = part[["x", "y"]].to_csv(index=False)
        Path(f"in/kind={kind}/0.csv.gz").write_bytes(gzip.compress(text.encode()))
    line = "solve in --sharded --colors kind --min-per-color 9 --effort low --json --out"
    assert cli(line, "run").json["points"] == 200
    for text in ("x,y\n1,2\n3,secret\n", "x,y\n1,2\n3,4,secret\n"):
        Path("in/kind=west/1.csv").write_text(text)
        answer = cli(line, "other")
        assert answer.code == 2 and "1.csv" in answer.err and "secret" not in answer.err
    Path("notes.csv").write_text("x,y,note\n" + '1,2,"a\n3,4,b"\n' * 500)
    with pytest.raises(InvalidInput, match="line break within quotes"):
        solved("notes.csv", "other", small(shard_rows=10), max_clusters=2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out o --metric precomputed", "a matrix"),
        ("--out o --edges x,y", "a network"),
        ("--out o --method exact", "method=exact"),
        ("--out o --locations sites.csv", "locations"),
        ("--out o --capacity weight", "a column for capacity"),
        ("--out o --columns x,z", "no column 'z'"),
        ("--out in/o", "a part of the input"),
        ("", "needs --out"),
    ],
)
def test_what_cannot_be_sharded_is_refused_by_name(tmp_path, cli, flags, words):
    write_parts(TOWNS[:9], tmp_path / "in")
    answer = cli(f"solve in --sharded {flags}")
    assert answer.code == 2 and words in answer.err


def test_a_job_file_may_name_uris(tmp_path, cli):
    pytest.importorskip("fsspec")
    source, out = write_parts(TOWNS[:200], tmp_path / "in"), tmp_path / "run"
    job = f"input: {source.as_uri()}/part-*\nout: {out.as_uri()}\nsharded: yes\ncolumns: x,y\n"
    Path("job.yaml").write_text(job + "min_size: 50\neffort: low\n")
    assert cli("run job.yaml --json").json == json.loads((out / "summary.json").read_text())
    assert cli("run job.yaml").code == 2 and cli("run job.yaml --overwrite").code == 0
    assert cli("verify run").code == 0
    TOWNS[:201].iloc[134:].to_parquet(source / "part-2.parquet", index=False)
    assert "part-2.parquet has changed" in cli("verify run").err
    with pytest.raises(InvalidInput, match="use solve"):
        solve_dataset(TOWNS, "other")


def test_a_run_that_would_not_fit_says_so_before_it_reads(tmp_path, cli, monkeypatch):
    write_parts(TOWNS, tmp_path / "in")
    for module in (memory, search_memory):
        monkeypatch.setattr(module, "usable_memory", lambda: 700_000)
    monkeypatch.setattr("distpriv.runs.runner.input_table", pytest.fail)
    for command in ("solve in", "anonymize in --min-size 5 --out release.csv"):
        answer = cli(command)
        assert answer.code == 2 and "GiB" in answer.err and "--sharded" in answer.err


def test_a_file_that_surely_fits_is_not_opened_for_an_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(Source, "open", pytest.fail)
    memory.check_input_fits(Job(input=str(write_parts(TOWNS, tmp_path / "in"))))


def test_a_sharded_job_takes_the_workers_that_fit_or_is_refused(tmp_path, cli, monkeypatch):
    source = write_parts(TOWNS[["x", "y"]], tmp_path / "in")
    monkeypatch.setattr(memory, "usable_cores", lambda: 64)
    monkeypatch.setattr(memory, "usable_memory", lambda: 2**30)
    assert memory.block_workers(4_000, 2, None, True) == 2
    answer = cli("anonymize in --sharded --min-size 5 --workers 3 --out out")
    assert "block of 4,000 rows needs about 1.2 GiB" in answer.err and "--workers 2" in answer.err
    monkeypatch.setattr(memory, "usable_memory", lambda: 2**29)
    with pytest.raises(InvalidInput, match=r"summary of 256 rows needs about 0\.6 GiB"):
        solved(source, "run", max_clusters=3)


def test_an_infeasible_run_leaves_earlier_results_and_no_checkpoint(finished, run):
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    with pytest.raises(Infeasible):
        solved(finished / "in", run, overwrite=True, **RULES | {"min_size": 5_000})
    assert {path: path.read_bytes() for path in run.rglob("*") if path.is_file()} == before
    assert solved(finished / "in", run, resume=True, **RULES)["points"] == 4_000


def test_a_resumed_run_that_proves_infeasible_does_not_block_the_corrected_one(finished, tmp_path):
    source, out, too_large = finished / "in", tmp_path / "run", RULES | {"min_size": 5_000}
    begin = RunFolder.begin

    def interrupt(folder, identity):
        begin(folder, identity)
        folder.save("some step", {})
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "begin", interrupt)
        solved(source, out, **too_large)
    assert (out / "checkpoint.msgpack").exists()
    with pytest.raises(Infeasible):
        solved(source, out, resume=True, **too_large)
    assert solved(source, out, **RULES)["points"] == 4_000
