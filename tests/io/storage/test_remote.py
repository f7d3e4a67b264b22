"""A URI as `out`: failed uploads cost nothing, and names are never patterns."""

from pathlib import Path

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from distpriv import DistprivError, DistprivWarning, Infeasible
from distpriv.io.storage import remote

RESULTS = ["centers.csv", "labels.csv", "state.msgpack", "summary.json"]


@pytest.fixture
def storage(cli, monkeypatch):
    """An empty store. `fail(method, n)` makes the next n calls of a method fail."""
    monkeypatch.setattr(MemoryFileSystem, "store", {})
    monkeypatch.setattr(MemoryFileSystem, "pseudo_dirs", [""])
    monkeypatch.setattr(remote, "RETRY_WAITS", (0, 0))
    Path("line.csv").write_text("x\n0\n1\n2\n10\n11\n12\n")

    def fail(method, times):
        original, failures = getattr(MemoryFileSystem, method), iter(range(times))

        def unreliable(*arguments, **options):
            if next(failures, None) is not None:
                raise ConnectionError("timed out")
            return original(*arguments, **options)

        monkeypatch.setattr(MemoryFileSystem, method, unreliable)

    system = MemoryFileSystem(skip_instance_cache=True)
    system.fail = fail
    return system


def names(storage, folder):
    return [Path(path).name for path in storage.find(folder)]


@pytest.mark.parametrize("method", ["put_file", "cp_file", "mv"])
def test_an_upload_that_fails_for_a_while_costs_nothing(storage, cli, method):
    storage.fail(method, 2)
    assert cli("solve line.csv --min-size 3 --workers 0 --out memory://b/run").code == 0
    assert names(storage, "/b/run") == RESULTS
    assert list(Path().iterdir()) == [Path("line.csv")]


@pytest.mark.parametrize(("sweep", "run"), [("", "."), ("sweep: {seed: [1, 2]}", "run-0001")])
def test_results_are_kept_when_the_storage_stays_away(storage, cli, sweep, run):
    storage.fail("put_file", 10**6)
    Path("job.yaml").write_text(f"input: line.csv\nout: memory://b/run\nmin_size: 3\n{sweep}")
    answer = cli("run job.yaml --workers 0")
    (kept,) = Path.cwd().glob("distpriv-results-*")
    assert answer.code == 1
    assert f"timed out. The results are kept in {kept}." in answer.err
    assert kept.stat().st_mode & 0o077 == 0
    assert cli("verify", kept / run).code == 0


def test_a_half_uploaded_file_that_is_gone_since_leaves_nothing(storage):
    with remote.local_folder("memory://b/run") as (folder, publish):
        (folder / "checkpoint.msgpack").write_text("early")
        storage.fail("mv", 1)
        with pytest.warns(DistprivWarning, match="goes on"):
            publish()
        (folder / "checkpoint.msgpack").rename(folder / "state.msgpack")
    assert names(storage, "/b/run") == ["state.msgpack"]


def test_a_failed_upload_hides_no_other_error(storage):
    storage.fail("put_file", 10**6)
    with (
        pytest.warns(DistprivWarning, match="kept in"),
        pytest.raises(Infeasible),
        remote.local_folder("memory://b/run") as (folder, _),
    ):
        (folder / "checkpoint.msgpack").write_text("early")
        raise Infeasible
    assert [path.read_text() for path in Path().glob("distpriv-results-*/*")] == ["early"]


def test_ctrl_c_between_attempts_keeps_the_results(storage, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    storage.fail("put_file", 1)
    monkeypatch.setattr(remote.time, "sleep", interrupt)
    with (
        pytest.raises(DistprivError, match="kept in"),
        remote.local_folder("memory://b/run") as (folder, _),
    ):
        (folder / "labels.csv").write_text("labels")
    assert [path.read_text() for path in Path().glob("distpriv-results-*/*")] == ["labels"]


@pytest.mark.parametrize("name", ["run[1]", "run*", "run?"])
@pytest.mark.parametrize("protocol", ["memory", "file"])
def test_a_name_is_no_pattern(storage, cli, tmp_path, protocol, name):
    line = f"solve line.csv --min-size 3 --workers 0 --out {protocol}://{tmp_path}/{name}"
    with remote.file_system(f"{protocol}://{tmp_path}", "read") as (system, root):
        system.makedirs(f"{root}/run1", exist_ok=True)
        with system.open(f"{root}/run1/labels.csv.part", "wb") as file:
            file.write(b"another job's")
        assert cli(line).code == 0
        assert f"{protocol}://{tmp_path}/{name} already holds" in cli(line).err
        assert cli(line, "--overwrite").code == 0
        assert names(system, f"{root}/{name}") == RESULTS
        assert names(system, f"{root}/run1") == ["labels.csv.part"]
