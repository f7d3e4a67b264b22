"""`submit`, `status`, `stop` and `fetch`, through Ray's own client, against mock dashboards."""

import io
import json
import shutil
import signal
import threading
import zipfile
from contextlib import ExitStack, chdir, redirect_stdout
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from distpriv.cli import on_cluster

JOB = "input: line.csv\nout: run\nmin_size: 3\nworkers: 0\n"
RELEASED = Path(__file__).parents[1] / "fixtures/format-1/submitted"


class Dashboard(HTTPServer):
    """Answers as Ray's does. Without a token of its own, it refuses requests that carry one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.token = f"http://127.0.0.1:{self.server_port}", "right"
        self.requests, self.uploads, self.log = [], {}, ""
        self.job = {"status": "SUCCEEDED"}
        self.answers = {}

    def answer(self, method, path, token, body):
        self.requests.append(f"{method} {path}")
        if (method, path) in self.answers:
            return self.answers[method, path]
        if token != self.token:
            return 403 if token and self.token else 401, "Unauthorized"
        if path == "/api/version":
            return 200, {"version": "4", "ray_version": "2.61.0"}
        if path.startswith("/api/packages/"):
            self.uploads[path.rpartition("/")[2]] = body
            return 200 if method == "PUT" else 404, ""
        if path == "/api/jobs/":
            self.working_dir = json.loads(body)["runtime_env"]["working_dir"].rpartition("/")[2]
            return 200, {"job_id": "job1", "submission_id": "job1"}
        if self.job is None:
            return 404, "Job job1 does not exist"
        return 200, {
            "logs": {"logs": self.log},
            "stop": {"stopped": True},
            "job1": {"type": "SUBMISSION", "entrypoint": "python", **self.job},
        }[path.rpartition("/")[2]]

    def run_the_job(self, folder):
        zipfile.ZipFile(io.BytesIO(self.uploads[self.working_dir])).extractall(folder)
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        with chdir(folder), redirect_stdout(io.StringIO()) as log:
            on_cluster.main()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        shutil.rmtree(folder)
        self.log = log.getvalue()


class Handler(BaseHTTPRequestHandler):
    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        token = self.headers.get("Authorization", "").removeprefix("Bearer ") or None
        code, content = self.server.answer(self.command, self.path, token, body)
        self.send_response(code)
        self.end_headers()
        self.wfile.write((content if isinstance(content, str) else json.dumps(content)).encode())

    do_GET = do_PUT = do_POST = respond

    def log_message(self, *details):
        pass


@pytest.fixture
def dashboards(cli, tmp_path, monkeypatch):
    Path("line.csv").write_text("x\n0\n1\n2\n10\n11\n12\n")
    Path("job.yaml").write_text(JOB)
    for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "right")
    with ExitStack() as stack:
        servers = [stack.enter_context(Dashboard()) for _ in range(2)]
        for server in servers:
            threading.Thread(target=server.serve_forever, args=[0.01]).start()
            stack.callback(server.shutdown)
        yield servers


@pytest.fixture
def dashboard(dashboards):
    return dashboards[0]


@pytest.fixture
def submit(cli, dashboard):
    return lambda: cli("submit job.yaml --no-wait --address", dashboard.url)


@pytest.mark.parametrize("variable", ["RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"])
def test_the_typed_address_wins_in_every_command(dashboards, submit, cli, variable, monkeypatch):
    typed, other = dashboards
    monkeypatch.setenv(variable, other.url)
    assert submit().code == 0
    typed.run_the_job("node")
    assert cli("status job.yaml --json").json == {"submission": "job1", "status": "succeeded"}
    assert cli("stop job.yaml").code == 0
    assert cli("fetch job.yaml --json").json["radius"] == 1
    assert cli("verify run").code == 0
    assert "POST /api/jobs/job1/stop" in typed.requests
    assert other.requests == []


@pytest.mark.parametrize(
    ("theirs", "variables", "message"),
    [
        (None, {"RAY_AUTH_TOKEN": "any"}, "has no token authentication, so"),
        (None, {}, "has no token authentication, so"),
        ("right", {"RAY_AUTH_TOKEN": "wrong"}, "refuses this machine's token"),
        ("right", {}, "no token here"),
        ("right", {"RAY_AUTH_MODE": "disabled"}, "RAY_AUTH_MODE is disabled here"),
    ],
)
def test_each_trouble_with_tokens_has_its_message(
    dashboard, submit, theirs, variables, message, monkeypatch
):
    dashboard.token = theirs
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    answer = submit()
    assert (answer.code, message in answer.err, dashboard.uploads) == (2, True, {}), answer.err
    if theirs is None:
        monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
        assert submit().code == 0


@pytest.mark.parametrize(
    ("request_", "reply", "message"),
    [
        (("GET", "/api/version"), (404, ""), "no Ray dashboard at {}: it answers 404"),
        (("GET", "/api/version"), (200, "<html>"), "another kind of server"),
        (("POST", "/api/jobs/"), (500, "Traceback.\n" * 99 + "No agent"), "No agent"),
    ],
)
def test_other_refusals_do_not_blame_the_token(dashboard, submit, request_, reply, message):
    dashboard.answers[request_] = reply
    answer = submit()
    assert answer.code == 2
    assert message.format(dashboard.url) in answer.err
    assert "token" not in answer.err.lower()


@pytest.mark.parametrize("command", ["status", "stop", "fetch"])
def test_a_forgotten_job_is_named(dashboard, submit, cli, command):
    submit()
    dashboard.job = None
    answer = cli(f"{command} job.yaml")
    assert (answer.code, "knows no job job1 (404)" in answer.err) == (2, True)


def test_a_job_that_never_started_gives_rays_reason(dashboard, submit, cli):
    submit()
    reason = "runtime_env setup failed: no space left"
    dashboard.job = {"status": "FAILED", "message": reason}
    assert cli("status job.yaml --json").json["reason"] == reason
    answer = cli("fetch job.yaml")
    assert (answer.code, reason in answer.err) == (1, True)


def test_a_folder_is_shipped_with_all_its_parts(dashboard, submit, cli):
    for name in ("parts/a.csv", "parts/venv/b.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy("line.csv", name)
    Path("job.yaml").write_text(JOB.replace("line.csv", "parts"))
    assert submit().code == 0
    dashboard.run_the_job("node")
    assert cli("fetch job.yaml").code == 0
    assert len(Path("run/labels.csv").read_text().splitlines()) == 1 + 12


def test_results_that_cannot_be_uploaded_are_fetched(dashboard, submit, cli, monkeypatch):
    def refuse(*details):
        raise OSError("the bucket is full")

    monkeypatch.setattr(MemoryFileSystem, "put_file", refuse)
    monkeypatch.setattr("distpriv.io.storage.remote.RETRY_WAITS", (0,))
    Path("job.yaml").write_text(JOB.replace("run", "memory://full/run"))
    submit()
    dashboard.run_the_job("node")
    answer = cli("fetch job.yaml")
    assert answer.code == 1
    assert answer.err.endswith("the bucket is full.\nThe results are kept in job-job1.\n")
    assert cli("verify job-job1").code == 0


def test_a_job_that_the_first_release_submitted_is_fetched(dashboard, cli):
    ticket = json.loads((RELEASED / "ticket.json").read_text())
    Path("job.yaml.ticket").write_text(json.dumps(ticket | {"address": dashboard.url}))
    dashboard.log = (RELEASED / "log.txt").read_text()
    answer = cli("fetch job.yaml")
    assert (answer.code, answer.err) == (0, "")
    assert "radius       1" in answer.out
    assert cli("verify run").code == 0
