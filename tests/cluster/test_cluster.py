"""A real cluster on loopback: a head without CPUs, and two worker nodes."""

import os
import shutil
import socket
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import igraph
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest
from shard_support import labels_in, sharded_job, small, solved, towns, write_parts

import distpriv
from distpriv import BaseAlgorithm, InvalidInput, Problem, solve
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.sharded import anonymize_shards
from distpriv.cluster.pools import open_pool
from distpriv.cluster.session import private_environment, ray_environment, ray_session
from distpriv.model.pool import WorkLost
from distpriv.runs.sharded import run_sharded
from distpriv.runs.sharded_check import verify_sharded_run
from distpriv.runs.sharded_directory import STAGED_COPY
from distpriv.search.settings import Settings
from distpriv.solver.run import run_search

POINTS = np.random.default_rng(0).random((300, 2))
PROBLEM = Problem(POINTS, min_size=30, max_clusters=9)
NODE = {"num_cpus": 1, "object_store_memory": 100 * 2**20, "resources": {"TPU": 0}}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    variables = private_environment(tmp_path_factory.mktemp("home"))
    variables["XDG_CACHE_HOME"] = str(cache := tmp_path_factory.mktemp("cache"))
    # As when Ray was started from an environment that is not activated.
    variables |= {"PATH": os.defpath, "PYTHONPATH": str(Path(__file__).parent)}
    with ray_environment(variables):
        from ray.cluster_utils import Cluster

        port = free_port()
        head = NODE | {"num_cpus": 0, "include_dashboard": True, "dashboard_port": port}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        try:
            cluster.url, cluster.cache = f"http://127.0.0.1:{port}", cache
            for _ in range(2):
                cluster.add_node(**NODE)
            yield cluster
        finally:
            cluster.shutdown()


@pytest.fixture(scope="module")
def in_process():
    return solve(PROBLEM, workers=0)


class Sabotaged:
    """A pool whose first improving probe does something to its actor before it works."""

    def __init__(self, pool, marker, mishap):
        self.pool, self.marker, self.mishap = pool, marker, mishap

    def map(self, work, shared, tasks):
        def sabotaged(shared, task):
            if getattr(task, "best", None) is not None and not marker.exists():
                mishap(marker)
            return work(shared, task)

        marker, mishap = self.marker, self.mishap
        return self.pool.map(sabotaged, shared, tasks)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_labels_do_not_depend_on_the_workers(cluster, in_process, workers, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{free_port()}")  # the argument wins
    solution = solve(PROBLEM, workers=workers, address=cluster.address)
    assert np.array_equal(solution.labels, in_process.labels)
    assert solution.lower_bound == in_process.lower_bound


def test_networks_fairness_blocks_of_groups_and_summaries_run_on_actors(cluster):
    many = np.random.default_rng(1).random((60_000, 2))
    jobs = [
        (
            Problem(igraph.Graph.Lattice([9, 9], circular=False), min_size=9, max_clusters=5),
            "normal",
        ),
        (Problem(POINTS[:60], max_clusters=4, colors=np.arange(60) % 3, fair=True), "normal"),
        (Problem(many, min_size=5), "low"),
        (Problem(np.vstack([many, many + 1]), min_size=10_000, max_clusters=8), "low"),
    ]
    with open_pool(2, cluster.address) as pool:
        for problem, effort in jobs:
            on_ray = run_search(problem, Settings(effort=effort), pool=pool)
            assert np.array_equal(on_ray.labels, solve(problem, effort=effort, workers=0).labels)


def test_an_actor_killed_mid_probe_changes_nothing(cluster, in_process, tmp_path):
    def die(marker):
        marker.touch()
        os.kill(os.getpid(), 9)

    with open_pool(2, cluster.address) as pool:
        solution = run_search(PROBLEM, Settings(), pool=Sabotaged(pool, tmp_path / "died", die))
    assert (tmp_path / "died").exists()
    assert np.array_equal(solution.labels, in_process.labels)
    assert [replace(step, seconds=0) for step in solution.trace] == [
        replace(step, seconds=0) for step in in_process.trace
    ]


def test_a_lost_node_changes_nothing_and_a_new_one_is_taken_up(cluster, in_process):
    def replace_the_nodes(state):
        if state.round == 3:
            for node in list(cluster.worker_nodes):
                cluster.remove_node(node)
            for _ in range(2):
                cluster.add_node(**NODE)

    solution = run_search(PROBLEM, Settings(address=cluster.address), on_round=replace_the_nodes)
    assert np.array_equal(solution.labels, in_process.labels)


def test_shards_give_the_same_labels_from_a_dataset_and_after_losses(cluster, tmp_path):
    frame, rules, mishaps = (
        towns(),
        {"min_size": 490, "max_clusters": 8, "probes": 1},
        ["summarising", "counting"],
    )
    solved(write_parts(frame, tmp_path / "in"), tmp_path / "here", **rules)

    def sabotage(state):
        if mishaps and state.stage.startswith(mishaps[0]):
            node = next(iter(cluster.worker_nodes))
            if mishaps.pop(0) == "summarising":
                raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
                for worker in raylet.children():
                    if "agent" not in str(worker.cmdline()).lower():
                        worker.kill()
            else:
                cluster.remove_node(node, allow_graceful=False)

    with ray_session(None, cluster.address):
        import ray.data

        dataset = ray.data.from_pandas([frame[at : at + 900] for at in range(0, 4_000, 900)])
        job = sharded_job(tmp_path / "run" / STAGED_COPY, tmp_path / "run", workers=None, **rules)
        try:
            run_sharded(job, sabotage, dataset, small())
        finally:
            cluster.add_node(**NODE)
        assert not dataset.context.execution_options.preserve_order
    assert not mishaps
    assert labels_in(tmp_path / "run").equals(labels_in(tmp_path / "here"))
    assert verify_sharded_run((tmp_path / "run").rename(tmp_path / "moved")).summary["shards"] == 4


def test_a_dataset_may_mix_pandas_and_arrow_and_its_faults_are_named(cluster, tmp_path):
    frame = towns(90)
    blocks = [frame[:20], pa.table(frame[20:50].to_dict("list")), frame[50:]]
    with ray_session(None, cluster.address):
        import ray.data

        from distpriv.cluster.data import write_dataset

        write_dataset(ray.data.from_blocks(blocks), None, str(tmp_path / "mixed"), 40)
        broken = ray.data.from_blocks(blocks).map_batches(lambda batch: 1 / 0)
        with pytest.raises(InvalidInput, match="ZeroDivisionError"):
            write_dataset(broken, None, str(tmp_path / "broken"), 40)
        clashing = ray.data.from_blocks([*blocks, frame.assign(kind=1)])
        with pytest.raises(InvalidInput, match="kind"):
            write_dataset(clashing, None, str(tmp_path / "clashing"), 40)
    assert pd.read_parquet(tmp_path / "mixed").to_dict("list") == frame.to_dict("list")


def test_rays_shuffle_gives_the_same_release(cluster, tmp_path):
    source = write_parts(towns(1_000)[["x", "y"]], tmp_path / "in")
    for name, where in (("here", {}), ("there", {"workers": 2, "address": cluster.address})):
        job = sharded_job(source, tmp_path / name, min_size=5, **where)
        assert anonymize_shards(job, Recipe(), (), sizes=small())["files"] == 2
    assert pd.read_parquet(tmp_path / "here").equals(pd.read_parquet(tmp_path / "there"))


def test_errors_come_through_and_retries_are_bounded(cluster, monkeypatch):
    def first_points(points, locations, max_clusters):
        return range(max_clusters)

    monkeypatch.setattr("distpriv.cluster.actors.ATTEMPTS", 2)
    with open_pool(2, cluster.address) as pool:
        with pytest.raises(InvalidInput, match="min_size"):
            list(pool.map(lambda points, size: Problem(points, min_size=size), POINTS, [0]))
        with pytest.raises(WorkLost, match="2 actors"):
            list(pool.map(lambda shared, task: os._exit(1), None, [0]))
        settings = Settings("paper", BaseAlgorithm(first_points, 2))
        on_ray = run_search(PROBLEM, settings, pool=pool)
    assert np.array_equal(on_ray.labels, run_search(PROBLEM, settings).labels)


def test_a_submitted_job_runs_on_both_nodes_and_comes_back(cluster, cli):
    np.save("points.npy", POINTS)
    job = "input: points.npy\nout: runs\nmax_clusters: 9\nmethod: paper\nworkers: 2\n"
    Path("job.yaml").write_text(job + "sweep: {min_size: [20, 25, 30, 999]}")
    answer = cli("submit job.yaml --address", cluster.url)
    assert answer.code == 3, answer.err
    assert "on 2 node(s)" in answer.err
    assert pd.read_csv("runs/sweep.csv")["status"].tolist() == ["done"] * 3 + ["infeasible"]
    assert cli("verify runs/run-0002").code == 0
    labels = pd.read_csv("runs/run-0002/labels.csv")["cluster"]
    assert np.array_equal(labels, solve(PROBLEM, method="paper").labels)
    assert cli("submit job.yaml --address", cluster.url).code == 2


def test_a_sharded_job_is_submitted_with_uris(cluster, cli, tmp_path):
    source = write_parts(pd.DataFrame(POINTS, columns=["x", "y"]), tmp_path / "in")
    job = "sharded: true\nmax_clusters: 9\neffort: low\nworkers: 1\n"
    Path("job.yaml").write_text(job + "input: in\nout: run")
    assert "as URIs" in cli("submit job.yaml --address", cluster.url).err
    Path("job.yaml").write_text(job + f"input: {source.as_uri()}\nout: {tmp_path.as_uri()}/run")
    assert cli("submit job.yaml --json --address", cluster.url).json["points"] == 300
    assert cli("verify run").code == 0


def test_a_second_submission_compiles_nothing(cluster, cli):
    def kernels_after(points):
        np.save("points.npy", points)
        assert cli("submit job.yaml --overwrite --address", cluster.url).code == 0
        return {path: path.stat().st_mtime_ns for path in cluster.cache.rglob("*.nbc")}

    Path("job.yaml").write_text("input: points.npy\nout: run\nmethod: paper\nmax_clusters: 9")
    first = kernels_after(POINTS)
    assert first
    assert kernels_after(POINTS[::-1]) == first


def test_the_shipped_package_wins_over_an_installed_one(cluster, cli, monkeypatch):
    copy = Path(shutil.copytree(distpriv.__path__[0], "copy", ignore=lambda *_: ["__pycache__"]))
    (copy / "cli/on_cluster.py").write_text("print('from the copy')")
    Path("job.yaml").write_text("input: example:penguins\nout: run")
    monkeypatch.setattr("distpriv.runs.submission.distpriv", SimpleNamespace(__path__=[copy]))
    assert "from the copy" in cli("submit job.yaml --address", cluster.url).err


def test_a_job_can_be_left_asked_about_stopped_and_fetched(cluster, cli):
    np.save("points.npy", POINTS)
    seeds = list(range(2_000))
    job = "input: points.npy\nout: runs\neffort: low\nmax_clusters: 9\nworkers: 0\n"
    Path("job.yaml").write_text(job + f"sweep: {{seed: {seeds}}}")
    assert cli("submit job.yaml --no-wait --json --address", cluster.url).json["submission"]
    assert "not been fetched" in cli("submit job.yaml --address", cluster.url).err

    from distpriv.cluster.jobs_api import jobs_client
    from distpriv.runs.submission import Ticket

    with jobs_client(cluster.url) as client:
        while "run-0001" not in client.log(Ticket.load(Path("job.yaml")).submission):
            assert cli("status job.yaml --json").json["status"] in ("pending", "running")
            time.sleep(0.5)
    assert cli("stop job.yaml").code == 0
    assert cli("fetch job.yaml").code == 130
    assert cli("status job.yaml --json").json["status"] == "stopped"
    assert cli("verify runs/run-0000").code == 0


def test_an_unreachable_or_refusing_cluster_is_explained(cluster, cli, monkeypatch):
    Path("job.yaml").write_text("input: example:penguins\nout: run\ndrop_missing: true")
    for line in ("submit job.yaml --address", "run job.yaml --address"):
        answer = cli(line, f"127.0.0.1:{free_port()}")
        assert (answer.code, "Cannot reach" in answer.err) == (2, True)
    assert "no Ray dashboard" in cli("submit job.yaml --address", cluster.address).err
    assert "distpriv submit" in cli("run job.yaml --address", cluster.url.split("//")[1]).err
    for variables, message in (
        ({"RAY_AUTH_TOKEN": "wrong"}, "refuses this machine's token"),
        ({}, "no token here"),
        ({"RAY_AUTH_MODE": "disabled"}, "RAY_AUTH_MODE is disabled here"),
    ):
        monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        for line, address in (("submit", cluster.url), ("run", cluster.address)):
            answer = cli(f"{line} job.yaml --address", address)
            assert (answer.code, message in answer.err) == (2, True), answer.err
