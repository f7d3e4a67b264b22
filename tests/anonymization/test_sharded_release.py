"""A release that is made block by block keeps the promises of an ordinary one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from shard_support import sharded_job, small, towns, write_parts

from distpriv import DistprivWarning, InvalidInput, VerificationFailed
from distpriv.anonymization import block_release
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.sharded import anonymize_shards

PEOPLE = towns(2_000).assign(serial=np.arange(2_000))


def released(frame, folder, drop=("weight",), recipe=None, **keys):
    job = sharded_job(write_parts(frame, folder / "in"), folder / "out", **{"min_size": 6} | keys)
    return anonymize_shards(job, recipe or Recipe(), drop, sizes=small())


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
    assert not parquet.read_schema(path).metadata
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
    ["--strata kind", "--sensitive kind", "--colors kind", "--outliers 3", "--report r.html"],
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


@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
def test_nested_dictionaries_carry_nothing_of_rows_that_are_left_out(tmp_path):
    words, ends = pa.array(["hidden", *["plain"] * 59]).dictionary_encode(), list(range(61))
    nested = {
        "struct": pa.StructArray.from_arrays([words], ["word"]),
        "list": pa.ListArray.from_arrays(ends, words),
        "large": pa.LargeListArray.from_arrays(ends, words),
        "map": pa.MapArray.from_arrays(ends, pa.array(["key"] * 60), words),
    }
    table = pa.table({"x": [None, *range(59)], "y": range(60), **nested})
    parquet.write_table(table, source := tmp_path / "in.parquet")
    job = sharded_job(source, tmp_path / "out", min_size=5, drop_missing=True)
    anonymize_shards(job, Recipe(), ())
    (path,) = (tmp_path / "out").iterdir()
    assert b"hidden" not in path.read_bytes()
    assert (
        parquet.read_table(path).select(nested).to_pylist() == table[1:].select(nested).to_pylist()
    )


def test_numbers_that_a_gap_turns_into_text_do_not_go_out_by_default(cli):
    PEOPLE[["x", "y"]][:60].assign(age=[*range(59), "?"]).to_csv("in.csv", index=False)
    line = "anonymize in.csv --sharded --min-size 5 --effort low --out out"
    assert "Not stored as numbers: 'age'" in cli(line).err and not Path("out").exists()
    assert cli(line, "--drop", "age").code == 0
