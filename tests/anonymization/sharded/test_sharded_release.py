"""A release that is made block by block keeps the promises of an ordinary one."""

import shutil
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.stats import chi2_contingency, chisquare
from shard_support import sharded_job, small, towns, write_parts

from distpriv import DistprivWarning, Infeasible, InvalidInput, VerificationFailed
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.sharded import anonymize_shards, block_release
from distpriv.anonymization.sharded.shuffling import shuffle_parts
from distpriv.shards.pool import InProcessShardPool
from distpriv.shards.storage import part_name

PEOPLE = towns(2_000).assign(serial=np.arange(2_000))


def released(frame, folder, drop=("weight",), recipe=None, on_round=None, **keys):
    if frame is not None:
        write_parts(frame, folder / "in")
    job = sharded_job(folder / "in", folder / "out", **{"min_size": 6} | keys)
    return anonymize_shards(job, recipe or Recipe(), drop, on_round, sizes=small())


def test_every_row_gets_its_groups_mean_and_little_more_is_lost_than_in_memory(tmp_path, cli):
    with pytest.warns(DistprivWarning, match="nearly every row: 'serial'"):
        summary = released(PEOPLE, tmp_path)
    release = pd.read_parquet("out").sort_values("serial", ignore_index=True)
    assert summary["files"] == 4 and list(release) == ["x", "y", "kind", "serial"]
    assert release["kind"].tolist() == PEOPLE["kind"].tolist()
    groups = PEOPLE[["x", "y"]].groupby([release["x"], release["y"]])
    assert groups.size().min() == summary["rarest_combination"] == 6
    assert np.allclose(groups.transform("mean"), release[["x", "y"]])
    errors = ((release[["x", "y"]] - PEOPLE[["x", "y"]]) ** 2).mean() / PEOPLE[["x", "y"]].var(
        ddof=0
    )
    assert summary["information_loss"] == pytest.approx(100 * errors.mean())
    in_memory = cli("anonymize in --columns x,y --min-size 6 --effort low --out r.csv --json").json
    assert summary["information_loss"] < 1.1 * in_memory["information_loss"]
    assert 0 < summary["lower_bound"] <= in_memory["radius"]


def test_a_spark_timestamp_in_the_year_9999_passes_through(tmp_path):
    until = pa.repeat(datetime(9999, 12, 31), 100)
    table = pa.table({"x": np.arange(100.0), "y": np.zeros(100), "until": until})
    (tmp_path / "in").mkdir()
    spark = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(table, tmp_path / "in/part.parquet", **spark)
    released(None, tmp_path, ())
    assert parquet.read_table(tmp_path / "out")["until"].to_pylist() == until.to_pylist()


def test_equal_rows_fill_several_blocks_and_a_twin_column_is_named(tmp_path):
    ages = np.minimum(np.arange(2_000) // 4, 60)
    frame = pd.DataFrame({"x": ages, "y": 0, "code": [f"c{age}" for age in ages]})
    with pytest.warns(DistprivWarning, match="'code' tells each row's original 'x'"):
        summary = released(frame, tmp_path, (), Recipe("range"))
    release = pd.read_parquet(tmp_path / "out")
    assert summary["files"] == 4 and release.value_counts(["x", "y"]).min() >= 6
    ends = release["x"].str.strip("[]").str.split(", ", expand=True).astype(int)
    assert release["code"].str[1:].astype(int).between(ends[0], ends[1]).all()


def test_nothing_of_dropped_columns_rows_or_labels_is_in_the_files(tmp_path, cli):
    frame = PEOPLE[:300].assign(kind=pd.Categorical(["hidden", *PEOPLE["kind"][1:300]]))
    frame.loc[0, "x"], frame.index = np.nan, [f"hidden {row}" for row in range(300)]
    frame.rename(columns={"weight": "hidden"}).to_parquet("in.parquet")
    line = "anonymize in.parquet --sharded --columns x,y --min-size 5 --effort low --drop hidden"
    answer = cli(line, "--drop-missing", "--shuffle", "--out", "out")
    assert answer.code == 0 and "299 rows, each combination at least 5 times" in answer.out
    (path,) = Path("out").iterdir()
    assert b"hidden" not in path.read_bytes() and not path.stat().st_mode & 0o077
    assert parquet.read_schema(path).metadata == {b"distpriv": b"release"}
    assert not pd.read_parquet(path)["serial"].is_monotonic_increasing
    assert "--overwrite" in cli(line, "--out", "out").err
    Path("out/thesis.txt").touch()
    assert "no sharded release" in cli(line, "--out", "out", "--overwrite").err


def test_a_block_that_fails_the_audit_stops_the_whole_release(tmp_path, monkeypatch):
    search, solved = block_release.run_search, []

    def spoil_the_third(problem, settings):
        solved.append(solution := search(problem, settings))
        return (
            replace(solution, labels=np.arange(problem.n_points)) if len(solved) == 3 else solution
        )

    monkeypatch.setattr(block_release, "run_search", spoil_the_third)
    with pytest.raises(VerificationFailed, match="Nothing is released"):
        released(PEOPLE, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize(
    "flags",
    ["--person kind", "--sensitive kind", "--colors kind", "--outliers 3", "--report r.html"],
)
def test_an_option_that_blocks_cannot_keep_is_refused(cli, flags):
    answer = cli(f"anonymize in --sharded --min-size 5 --out out {flags}")
    assert answer.code == 2 and f"does not take {flags.split()[0][2:]}" in answer.err


@pytest.mark.parametrize(
    ("source", "out"),
    [("in/**/*.parquet", "in/old"), ("in/old", "in/../in/old"), ("link", "in/old")],
)
def test_a_release_never_reads_the_folder_that_it_replaces(tmp_path, source, out):
    write_parts(PEOPLE[:60], tmp_path / "in")
    (tmp_path / "in/old").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "in/old")
    PEOPLE[:60].to_parquet(tmp_path / "in/old/part-000000.parquet")
    job = sharded_job(tmp_path / source, tmp_path / out, min_size=5, overwrite=True)
    with pytest.raises(InvalidInput, match="input"):
        anonymize_shards(job, Recipe(), ())
    assert pd.read_parquet(tmp_path / "in/old").equals(PEOPLE[:60])


@pytest.mark.parametrize("pattern", ["in/**/*.parquet", "in/[ab]/*"])
def test_a_release_is_not_read_beside_its_input_or_another_release(cli, pattern):
    write_parts(PEOPLE[["x", "y"]][:60], Path("in/raw"))
    line = "--sharded --min-size 5 --effort low --out"
    for name in "ab":
        assert cli(f"anonymize in/raw {line} in/{name}").code == 0
    answer = cli(f"anonymize {pattern} {line} out")
    assert answer.code == 2 and "in/a/part-000000.parquet is part of an earlier" in answer.err
    assert cli(f"anonymize in/a {line} out").code == 0


def test_a_file_does_not_come_in_twice_by_a_link(tmp_path):
    source = write_parts(PEOPLE[:60], tmp_path / "in")
    (source / "latest.parquet").symlink_to(source / "part-2.parquet")
    with pytest.raises(InvalidInput, match=r"part-2\.parquet are the same file"):
        released(None, tmp_path)


def interrupt(state):
    if state.stage.startswith("grouping, part 3"):
        raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore:Original rows remain")
def test_a_release_resumes_with_the_blocks_that_are_left_or_have_changed(
    tmp_path, monkeypatch, cli
):
    drop, changed = ("weight", "serial"), PEOPLE.copy()
    with pytest.warns(DistprivWarning, match="rows remain in"), pytest.raises(KeyboardInterrupt):
        released(PEOPLE, tmp_path, drop, on_round=interrupt)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".out.unfinished", "in"]
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.glob(".out*/**/*"))
    with pytest.raises(InvalidInput, match="Pass --resume"):
        released(None, tmp_path, drop)
    with pytest.raises(InvalidInput, match="min_size was 6 and is now 7"):
        released(None, tmp_path, drop, resume=True, min_size=7)
    with pytest.raises(InvalidInput, match="other data"):
        released(None, tmp_path, (*drop, "kind"), resume=True)

    changed.loc[(PEOPLE["x"] + PEOPLE["y"]).idxmin(), "kind"] = "moved"
    shutil.rmtree(tmp_path / "in")
    whole, search, searched = (
        released(changed, tmp_path / "whole", drop),
        block_release.run_search,
        [],
    )
    monkeypatch.setattr(block_release, "run_search", lambda *x: searched.append(x) or search(*x))
    summary = released(changed, tmp_path, drop, resume=True)
    assert len(searched) == 2 and summary | {"seconds": 0} == whole | {"seconds": 0}
    assert pd.read_parquet("out").equals(pd.read_parquet("whole/out"))
    assert len(list(Path("out").iterdir())) == 4 and not Path(".out.unfinished").exists()
    assert "add --sharded" in cli("anonymize in --min-size 5 --out r.csv --resume").err


@pytest.mark.filterwarnings("ignore:Original rows remain")
def test_a_release_resumes_with_no_block_that_its_records_do_not_vouch_for(tmp_path):
    drop, staging = ("weight", "serial"), tmp_path / ".out.unfinished"
    with pytest.warns(DistprivWarning, match="rows remain in"), pytest.raises(KeyboardInterrupt):
        released(PEOPLE, tmp_path, drop, on_round=interrupt)
    (staging / "job.msgpack").rename(tmp_path / "aside")
    with pytest.raises(InvalidInput, match="lost the record of its settings"):
        released(None, tmp_path, drop, resume=True, min_size=7)

    (tmp_path / "aside").rename(staging / "job.msgpack")
    PEOPLE[["x", "y", "kind"]][:500].to_parquet(staging / "parts/part-000000.parquet")
    released(None, tmp_path, drop, resume=True)
    sizes = pd.read_parquet(tmp_path / "out").value_counts(["x", "y"])
    assert sizes.min() == 6 and sizes.sum() == len(PEOPLE)


@pytest.mark.parametrize("drop", [("weight",), ("weight", "kind")])
@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
def test_no_group_crosses_a_stratum(tmp_path, drop):
    kinds = np.where(PEOPLE.index < 140, "small " + (PEOPLE.index % 20).astype(str), PEOPLE["kind"])
    frame = PEOPLE.assign(kind=np.where(PEOPLE.index == 500, kinds + " ", kinds))
    summary = released(frame, tmp_path, drop, Recipe(strata="kind"))
    release = pd.read_parquet(tmp_path / "out").sort_values("serial", ignore_index=True)
    assert "kind" in drop or release["kind"].tolist() == kinds.tolist()
    groups = release.assign(kind=kinds).groupby(["x", "y"])["kind"]
    assert groups.size().min() == 6 and groups.nunique().max() == 1
    assert (
        summary["files"] == 5
        and summary["radius"] / 2.5 < summary["lower_bound"] <= summary["radius"]
    )
    with pytest.raises(Infeasible, match="fall short: 'small 0'"):
        released(None, tmp_path, drop, Recipe(strata="kind"), min_size=8, overwrite=True)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
def test_nested_dictionaries_carry_nothing_of_rows_that_are_left_out(tmp_path, shuffle):
    words, ends = pa.array(["hidden", *["plain"] * 59]).dictionary_encode(), list(range(61))
    nested = {
        "struct": pa.StructArray.from_arrays([words], ["word"]),
        "list": pa.ListArray.from_arrays(ends, words),
        "large": pa.LargeListArray.from_arrays(ends, words),
        "map": pa.MapArray.from_arrays(ends, pa.array(["key"] * 60), words),
    }
    table = pa.table({"x": [None, *range(59)], "y": range(60), "serial": range(60), **nested})
    parquet.write_table(table, source := tmp_path / "in.parquet")
    job = sharded_job(source, tmp_path / "out", min_size=5, drop_missing=True)
    anonymize_shards(job, Recipe(shuffle=shuffle), ())
    (path,) = (tmp_path / "out").iterdir()
    assert b"hidden" not in path.read_bytes()
    release = parquet.read_table(path).sort_by("serial")
    assert release.select(nested).to_pylist() == table[1:].select(nested).to_pylist()


def test_numbers_that_a_gap_turns_into_text_do_not_go_out_by_default(cli):
    PEOPLE[["x", "y"]][:60].assign(age=[*range(59), "?"]).to_csv("in.csv", index=False)
    line = "anonymize in.csv --sharded --min-size 5 --effort low --out out"
    assert "Not stored as numbers: 'age'" in cli(line).err and not Path("out").exists()
    assert cli(line, "--drop", "age").code == 0


# A fair shuffle fails a test of this level once in a billion runs.
CHANCE = 1e-9


@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
def test_a_shuffled_rows_place_tells_neither_its_input_position_nor_a_dropped_stratum(tmp_path):
    frame, drop = PEOPLE.sort_values("x").assign(serial=np.arange(2_000)), ("weight", "kind")
    releases = []
    for name, shuffle in (("plain", False), ("first", True), ("second", True)):
        summary = released(frame, tmp_path / name, drop, Recipe(strata="kind", shuffle=shuffle))
        releases.append(pd.read_parquet(tmp_path / name / "out"))
        paths = sorted((tmp_path / name / "out").iterdir())
        assert [path.name for path in paths] == [f"part-00000{at}.parquet" for at in range(4)]
        assert summary["files"] == 4 and not (tmp_path / name / ".out.unfinished").exists()
        assert all(parquet.read_schema(x).metadata == {b"distpriv": b"release"} for x in paths)
    plain, first, second = releases
    assert not first.equals(second)
    assert first.sort_values("serial", ignore_index=True).equals(
        plain.sort_values("serial", ignore_index=True)
    )
    for secret in (frame["kind"].to_numpy(), np.arange(2_000) // 250):
        tables = (pd.crosstab(x.index // 250, secret[x["serial"]]) for x in (plain, first))
        told, hidden = (chi2_contingency(table).pvalue for table in tables)
        assert told < CHANCE < hidden


class RetryingPool(InProcessShardPool):
    """Ray repeats a task whose output is lost, after a part of that output has been used."""

    def regroup(self, scatter, gather, shared, tasks, keys):
        for key in range(keys):
            yield gather(shared, key, [scatter(shared, task)[key] for task in tasks])


def test_every_order_is_equally_likely_even_if_tasks_are_repeated(tmp_path):
    source, out, orders = str(tmp_path), str(tmp_path / "out"), Counter()
    for index, rows in enumerate([[0, 1], [2]]):
        parquet.write_table(pa.table({"row": rows}), part_name(source, index))
    for _ in range(240):
        assert sum(shuffle_parts(RetryingPool(), source, out, 2)) == 3
        parts = (parquet.ParquetFile(part_name(out, index)).read() for index in range(2))
        orders[tuple(pa.concat_tables(parts)["row"].to_pylist())] += 1
    assert len(orders) == 6 and all(sorted(order) == [0, 1, 2] for order in orders)
    assert chisquare(list(orders.values())).pvalue > CHANCE


@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
def test_an_interrupted_shuffle_releases_nothing_and_resumes_with_each_row_once(
    tmp_path, monkeypatch
):
    def midway(state):
        if state.stage.startswith("shuffling, part 2"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        released(PEOPLE, tmp_path, recipe=Recipe(shuffle=True), on_round=midway)
    assert not (tmp_path / "out").exists()
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.glob(".out*/**/*"))
    with pytest.raises(InvalidInput, match="shuffle was True"):
        released(None, tmp_path, resume=True)
    monkeypatch.delattr(block_release, "run_search")
    released(None, tmp_path, recipe=Recipe(shuffle=True), resume=True)
    release = pd.read_parquet(tmp_path / "out")
    assert sorted(release["serial"]) == list(range(2_000))
    assert release.value_counts(["x", "y"]).min() == 6
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_the_columns_that_look_like_codes_are_those_of_a_release_in_memory(tmp_path, cli):
    steps = np.arange(2_000)
    frame = PEOPLE[["x"]].assign(q1=1 + steps % 2, HomeZip=10_000 + steps % 7, rooms=1 + steps % 3)
    # Only one block has a fraction, and that makes amounts of the whole column.
    frame["score"] = np.where(steps == 0, 1.5, 1 + steps % 2)
    with pytest.warns(DistprivWarning, match="look like codes: 'q1', 'HomeZip'\\. .*--strata"):
        assert released(frame, tmp_path, (), columns=None)["files"] > 1
    in_memory = cli("anonymize in --min-size 6 --effort low --out r.csv")
    assert "look like codes: 'q1', 'HomeZip'. " in in_memory.err
