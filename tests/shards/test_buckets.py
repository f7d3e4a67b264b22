"""Sharded runs and releases in a bucket, on an S3 server that the tests start on loopback."""

import json
import logging
from itertools import count

import pandas as pd
import pytest
from shard_support import sharded_job, small, solved, towns, write_parts

from distpriv import DistprivWarning, InvalidInput, VerificationFailed
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.sharded import anonymize_shards, block_release
from distpriv.shards import storage

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")

TOWNS = towns(1_500)[["x", "y"]]
PARTS = [f"part-00000{at}.parquet" for at in range(3)]
NUMBERS = count()


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    nowhere = str(tmp_path_factory.mktemp("aws") / "none")
    variables = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": nowhere,
        "AWS_SHARED_CREDENTIALS_FILE": nowhere,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
            patch.delenv(name, raising=False)
        for name, value in variables.items():
            patch.setenv(name, value)
        # These outrank any settings that the user has for fsspec.
        endpoint = {"endpoint_url": variables["AWS_ENDPOINT_URL"]}
        patch.setattr("fsspec.config.conf", {"s3": endpoint})
        patch.setattr(logging.getLogger("werkzeug"), "disabled", True)
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(**endpoint, use_listings_cache=False)
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture
def bucket(s3, tmp_path):
    """Its folder `in` holds the towns, as does the local one."""
    s3.mkdir(name := f"bucket-{next(NUMBERS)}")
    for path in write_parts(TOWNS, tmp_path / "in").iterdir():
        s3.put_file(str(path), f"{name}/in/{path.name}")
    return f"s3://{name}"


def written(s3, bucket):
    keys = (path.partition("/")[2] for path in s3.find(bucket))
    return [key for key in keys if not key.startswith("in/")]


def table_at(s3, folder):
    parts = (pd.read_parquet(path, filesystem=s3) for path in s3.find(folder))
    return pd.concat(parts, ignore_index=True)


def release(bucket, out="out", recipe=None, on_round=None, **keys):
    job = sharded_job(f"{bucket}/in", f"{bucket}/{out}", min_size=6, **keys)
    return anonymize_shards(job, recipe or Recipe(), (), on_round, sizes=small())


def test_a_run_in_a_bucket_has_the_labels_of_one_on_disk(s3, bucket, tmp_path, cli):
    rules = {"min_size": 300, "max_clusters": 4}
    solved(tmp_path / "in", tmp_path / "run", **rules)
    for again in (False, True):
        summary = solved(f"{bucket}/in/*.parquet", f"{bucket}/run", overwrite=again, **rules)
    assert json.loads(s3.cat(f"{bucket}/run/summary.json")) == summary
    assert table_at(s3, f"{bucket}/run/labels").equals(pd.read_parquet("run/labels"))
    assert not [key for key in written(s3, bucket) if "/." in key or key.endswith(".part")]
    s3.get(f"{bucket}/run", "fetched", recursive=True)
    assert cli("verify fetched").code == 0


@pytest.mark.parametrize("out", ["out", "deep/out [1]"])
def test_a_release_in_a_bucket_is_that_on_disk_and_leaves_nothing_else(s3, bucket, tmp_path, out):
    release(tmp_path)
    release(bucket, out)
    assert written(s3, bucket) == [f"{out}/{name}" for name in PARTS]
    assert table_at(s3, f"{bucket}/{out}").equals(pd.read_parquet(tmp_path / "out"))
    with pytest.raises(InvalidInput, match="--overwrite"):
        release(bucket, out)
    release(bucket, out, Recipe(shuffle=True), overwrite=True)
    assert written(s3, bucket) == [f"{out}/{name}" for name in PARTS]


def test_a_release_needs_a_folder_within_the_bucket(bucket):
    with pytest.raises(InvalidInput, match="a folder within"):
        release(bucket, "")


def test_a_release_makes_no_bucket_for_a_mistyped_name(s3, bucket):
    job = sharded_job(f"{bucket}/in", "s3://mistyped/out", min_size=6)
    with pytest.raises(InvalidInput, match="bucket does not exist"):
        anonymize_shards(job, Recipe(), ())
    assert not s3.exists("mistyped")


def test_a_release_that_is_cut_off_says_where_original_rows_remain(s3, bucket, monkeypatch):
    move = storage.move_file

    def move_all_but_the_last(system, source, target):
        if target.endswith(f"/out/{PARTS[-1]}"):
            raise ConnectionError("The line is down")
        move(system, source, target)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "move_file", move_all_but_the_last)
        with (
            pytest.warns(DistprivWarning, match=rf"rows remain in {bucket}/\.out\.unfinished"),
            pytest.raises(InvalidInput, match="The line is down"),
        ):
            release(bucket)
    with pytest.raises(InvalidInput, match=rf"rows remain in {bucket}/\.out\.unfinished"):
        release(bucket)
    release(bucket, resume=True)
    assert written(s3, bucket) == [f"out/{name}" for name in PARTS]
    assert len(table_at(s3, f"{bucket}/out")) == len(TOWNS)


def test_rows_that_may_not_be_deleted_are_named(bucket, monkeypatch):
    remove = storage.remove_folder

    def forbidden(name):
        if name.endswith(".unfinished") and storage.exists(name):
            raise PermissionError("Access Denied")
        remove(name)

    monkeypatch.setattr(storage, "remove_folder", forbidden)
    with pytest.warns(DistprivWarning, match="rows remain in"), pytest.raises(PermissionError):
        release(bucket)


def test_a_release_that_fails_its_audit_leaves_nothing(s3, bucket, monkeypatch):
    audit, blocks = block_release.check_rarest, count()

    def fail_the_second(*arguments):
        if next(blocks):
            raise VerificationFailed("Nothing is released.")
        return audit(*arguments)

    monkeypatch.setattr(block_release, "check_rarest", fail_the_second)
    with pytest.raises(VerificationFailed):
        release(bucket)
    assert written(s3, bucket) == []


@pytest.mark.parametrize("way", ["--out o.parquet", "--out o --sharded"])
@pytest.mark.parametrize("source", ["in", "in/", "in/**/*.parquet"])
def test_parts_in_a_bucket_are_read_as_on_disk(s3, bucket, cli, source, way):
    s3.cp_file(f"{bucket}/in/part-0.parquet", f"{bucket}/in/_temporary/0/part-0.parquet")
    s3.call_s3("put_object", Bucket=bucket.removeprefix("s3://"), Key="in/")
    line = f"anonymize {bucket}/{source} --min-size 50 --effort low --overwrite --json {way}"
    assert cli(line).json["rows_released"] == len(TOWNS)
    s3.pipe(f"{bucket}/in/_delta_log/00000000000000000000.json", b"{}")
    assert "Delta Lake" in cli(line).err
