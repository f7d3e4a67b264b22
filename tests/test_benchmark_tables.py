"""The benchmarks' runner and its table writer, on suites that measure nothing."""

import importlib
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest

BENCHMARKS = Path(__file__).parent / "benchmarks"
PAGE = (
    "Before.\n<!-- a -->\nold a\n<!-- /a -->\nBetween.\n<!-- ab -->\nold ab\n<!-- /ab -->\nAfter.\n"
)
# Starts when its input is closed, so that all start together.
WRITER = """
import pathlib, sys, pages
folder, machine, *suites = sys.argv[1:]
print(flush=True)
sys.stdin.read()
for suite in suites:
    assert pages.publish(pathlib.Path(folder), pages.Table(suite, "table", "idle", machine))
"""
Load = Callable[[str], ModuleType]


def markers(*names: str) -> str:
    return "".join(f"<!-- {name} -->\n<!-- /{name} -->\n" for name in names)


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path / "page.md"


@pytest.fixture
def runner(load, page, tmp_path, monkeypatch):
    """Runs the functions given as suites of those names."""
    catalog, run = load("catalog"), load("run")
    monkeypatch.setattr(run, "COPIES", tmp_path / "copies")
    monkeypatch.setattr(load("harness"), "options", load("harness").Options())

    def start(*flags, **suites):
        monkeypatch.setattr(catalog.Suite, "load", lambda suite: suites[suite.name])
        for name in suites:
            monkeypatch.setitem(catalog.SUITES, name, catalog.Suite(name, "", 60))
        return run.main([*suites, "--docs", str(page.parent), *flags])

    return start


def test_figures_show_their_median_and_range(load):
    writer = load("table_writer")
    assert writer.spread([3.14159, 1.0, 1234.56]) == "3.14 (1–1,235)"
    assert writer.spread([2.001, 2.002]) == "2"
    assert writer.spread([writer.Precise(11.41523)]) == "11.415"
    assert writer.spread([20, 21]) == "20.5 (20–21)"
    assert writer.spread([-2.0, -1.0, 3.0]) == "-1 (-2 to 3)"
    assert writer.spread([-1e-14, 0.0]) == "0"
    assert writer.spread([float("inf")]) == "∞"
    assert writer.spread(["x", "y", "x"]) == "x / y"


def test_one_seed_is_enough_to_miss_a_target_or_lose_a_case(load):
    writer = load("table_writer")
    rows = [
        writer.Row("job", {"Seconds": 1.0}, {"2 s": True, "1 GiB": True}, {"loss": False}),
        writer.Row("a|b", {"Loss": 7}),
        writer.Row("job", {"Seconds": 3.0}, {"2 s": False, "1 GiB": True}, {"loss": True}),
    ]
    assert writer.block("Settings.", rows).splitlines() == [
        "Settings.",
        "",
        "Targets: (a) 2 s; 1 GiB.",
        "",
        "| Job | Seconds | Loss | Shortfall |",
        "|---|---|---|---|",
        "| job (a) | 2 (1–3) |  | **Missed: 2 s. Lost: loss.** |",
        r"| a\|b |  | 7 |",
    ]


@pytest.mark.parametrize(
    ("targets", "legend", "marks"),
    [
        ([{"x": True}], "x.", [""]),
        ([{"x": True, "y": False}, {"x": True, "y": True}], "x; y.", ["", ""]),
        ([{"x": True}, {"x": False}, {"an answer": False}], "x.", ["", "", ""]),
        ([{"x": True}, {}, {"x": True}], "(a) x.", ["(a)", "", "(a)"]),
        ([{"x": True}, {"y": True}], "(a) x. (b) y.", ["(a)", "(b)"]),
        (
            [{"y": True}, {"x": True}, {"x": True}],
            "x. In marked rows instead: (a) y.",
            ["(a)", "", ""],
        ),
    ],
)
def test_targets_stand_once_and_each_row_can_be_told_its_own(
    load: Load, targets: list[dict[str, bool]], legend: str, marks: list[str]
) -> None:
    writer = load("table_writer")
    rows = [writer.Row(f"job{n}", {"N": n}, own) for n, own in enumerate(targets)]
    text = writer.block(None, rows)
    assert text.startswith(f"Targets: {legend}\n")
    assert re.findall(r"job\d (\(\w\))?", text) == marks
    assert text.count("Missed") == sum(not all(own.values()) for own in targets)


def test_a_column_is_said_once_only_if_every_row_has_the_same(load: Load) -> None:
    writer = load("table_writer")
    rows = [writer.Row(str(n), {"Ratio": 1, "N": n, "GiB": 2}) for n in range(3)]
    text = writer.block(None, [*rows, writer.Row("3", {"Ratio": 1, "N": 3})])
    assert text.startswith("In every row, Ratio is 1.\n\n| Job | N | GiB |\n")
    assert writer.block("Settings.", []) == "Settings."
    assert writer.block(None, [writer.Row("job", {}, {"x": True})]).endswith("| job | none |")


def test_only_the_suites_own_table_is_replaced(load: Load, page: Path) -> None:
    pages = load("pages")
    for text in ("a much longer table", r"\1"):
        assert pages.publish(page.parent, pages.Table("a", text, "one run", "2 cores"))
    assert not pages.publish(page.parent, pages.Table("c", "no markers", "one run", "2 cores"))
    assert page.read_text() == PAGE.replace(
        "old a\n", "\n\\1\n\n<sub>`a`: one run; 2 cores.</sub>\n\n"
    )


def test_a_machine_is_described_once_for_all_pages_while_a_table_names_it(
    load: Load, page: Path
) -> None:
    pages, other = load("pages"), page.with_name("other.md")
    other.write_text(markers("c", "machines"))

    def machines_after(suite: str, machine: str) -> list[str]:
        assert pages.publish(page.parent, pages.Table(suite, "table", "idle", machine))
        return re.findall(r"- Machine (.*)", other.read_text())

    assert machines_after("a", "slow") == machines_after("c", "slow") == ["A: slow."]
    assert machines_after("c", "fast") == ["A: slow.", "B: fast."]
    assert "`a`: idle, machine A." in page.read_text() and "slow" not in page.read_text()
    assert machines_after("a", "fast") == ["B: fast."]
    assert machines_after("ab", "new") == ["A: new.", "B: fast."]
    assert sorted(path.name for path in page.parent.iterdir()) == ["other.md", "page.md"]


def test_processes_that_write_at_once_lose_no_table(load: Load, tmp_path: Path) -> None:
    suites = {name: [f"{name}{number}" for number in range(40)] for name in "xyz"}
    (tmp_path / "one.md").write_text(markers(*suites["x"], *suites["y"], "machines"))
    (tmp_path / "two.md").write_text(markers(*suites["z"]))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": BENCHMARKS}
    writers = [
        subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, name, *own], **pipes)
        for name, own in suites.items()
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.close()
    for writer in writers:
        with writer:
            assert writer.wait() == 0
    text = "".join(path.read_text() for path in tmp_path.glob("*.md"))
    machines = dict(load("pages").DESCRIBED.findall(text))
    signed = re.findall(r"`(\w+)`: idle, machine (\w)", text)
    expected = {suite: name for name, own in suites.items() for suite in own}
    assert {suite: machines[letter] for suite, letter in signed} == expected


def test_a_table_states_its_settings_seeds_and_origin(load, runner, page):
    harness = load("harness")

    def suite(data):
        """The settings."""
        harness.report("job", {"Seed": harness.options.seed}, harness.within(3, 2))

    assert runner(a=suite) == 1
    text = page.read_text("utf-8")
    assert "The settings.\n" in text and "| job | 1 (0–2) | **Missed: 2 s.** |" in text
    assert re.search(r"3 seeds, .*commit.*, \d{4}-\d\d-\d\d, (idle|busy).* GiB.* numba \d", text)
    assert runner("--seeds", "1", "--pace", "40", a=suite) == 0
    assert re.search(r"Targets: 4 s.*one run.*pace 40 s", page.read_text("utf-8"), re.DOTALL)


def test_an_interrupted_run_keeps_the_seeds_that_ended(load, runner, page):
    harness = load("harness")

    def suite(data):
        harness.report("job", {"Seed": harness.options.seed})
        if harness.options.seed == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runner(a=suite, ab=suite)
    text = page.read_text("utf-8")
    assert "(0–1)" in text and "2 seeds" in text and "old ab" in text
    copy = (page.parent / "copies/a.md").read_text("utf-8")
    assert "(0–2)" in copy and "broke off" in copy


def test_a_suite_that_fails_keeps_its_table_and_lets_the_next_run(load, runner, page, capsys):
    def fine(data):
        load("harness").report("job", "text")

    assert runner(a=lambda data: (data / "absent").read_text(), ab=fine) == 1
    assert "old a\n" in page.read_text("utf-8") and "old ab" not in page.read_text("utf-8")
    assert "fetch.py" in capsys.readouterr().err


def test_picked_rows_stay_off_the_page_and_an_unfinished_job_is_a_miss(
    load, runner, page, tmp_path
):
    harness = load("harness")

    def measure(name, job):
        raise harness.Unfinished("over 1 s")

    assert runner("--rows", "^b", a=lambda _: harness.for_each({"ab": 1, "ba": 2}, measure)) == 1
    copy = (tmp_path / "copies/a.md").read_text("utf-8")
    assert "| ba | **Missed: an answer (over 1 s).** |" in copy and "| ab |" not in copy
    assert page.read_text() == PAGE


def test_a_suite_too_long_for_the_time_left_is_skipped(runner, page):
    assert runner("--minutes", "2", a=lambda _: pytest.fail("it ran")) == 0


def test_the_suites_for_ray_fill_their_page(
    load: Load, runner: Callable[..., int], page: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    parallel = load("parallel")

    def timed(points: None, job: dict, settings: dict) -> SimpleNamespace:
        return SimpleNamespace(seconds=5 + 80 / settings["workers"], labels=[0])

    monkeypatch.setattr(parallel, "plane", lambda n: None)
    monkeypatch.setattr(parallel, "timed", timed)
    monkeypatch.setattr(parallel, "_sweep_seconds", lambda n, workers: (32 / workers, [2.0] * 16))
    sizing = page.with_name("sizing.md")
    sizing.write_text(markers("actors", "sweep"))
    assert runner(actors=parallel.actors, sweep=parallel.sweep) == 0
    text = sizing.read_text("utf-8")
    assert "| 1,000,000 points | 85 | 45 | 1.89 |" in text
    assert "| 50,000 points | 32 | 16 | 2 | 16 | 1 | 2 | 0 | 16 | 4 | 2 |" in text
    assert page.read_text() == PAGE


def test_every_suite_exists_and_every_marker_names_one_with_settings(load):
    suites, pages = load("catalog").SUITES, load("pages")
    functions = {name: suite.load() for name, suite in suites.items()}
    text = "".join(page.read_text("utf-8") for page in load("run").DOCS.glob("*.md"))
    marked = re.findall(r"<!-- (\w+) -->", text)
    assert marked == re.findall(r"<!-- /(\w+) -->", text) == list(dict.fromkeys(marked))
    marked.remove(pages.MACHINES)
    assert marked and all(functions[name].__doc__ for name in marked)
    assert set(pages.NAMED.findall(text)) == set(dict(pages.DESCRIBED.findall(text)))
