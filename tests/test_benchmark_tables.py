"""The benchmarks' runner and its table writer, on suites that measure nothing."""

import importlib
import re
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parent / "benchmarks"
PAGE = (
    "Before.\n<!-- a -->\nold a\n<!-- /a -->\nBetween.\n<!-- ab -->\nold ab\n<!-- /ab -->\nAfter.\n"
)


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
        return run.main([*suites, "--page", str(page), *flags])

    return start


def test_figures_show_their_median_and_range(load):
    writer = load("table_writer")
    assert writer.spread([3.14159, 1.0, 1234.56]) == "3.14 (1 to 1,235)"
    assert writer.spread([2.001, 2.002]) == "2"
    assert writer.spread([writer.Precise(11.41523)]) == "11.415"
    assert writer.spread([20, 21]) == "20.5 (20 to 21)"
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
    assert writer.table(rows).splitlines() == [
        "| Job | Seconds | Loss | We lose on | Target |",
        "|---|---|---|---|---|",
        "| job | 2 (1 to 3) |  | **loss** | **Missed: 2 s.** Met: 1 GiB. |",
        r"| a\|b |  | 7 |  |  |",
    ]


def test_only_the_suites_own_table_is_replaced(load, page):
    publish = load("table_writer").publish
    assert publish(page, "a", "a much longer table") and publish(page, "a", r"\1")
    assert not publish(page, "c", "no markers")
    assert page.read_text() == PAGE.replace("old a\n", "\n\\1\n\n")


def test_a_table_states_its_settings_seeds_and_origin(load, runner, page):
    harness = load("harness")

    def suite(data):
        """The settings."""
        harness.report("job", {"Seed": harness.options.seed}, harness.within(3, 2))

    assert runner(a=suite) == 1
    text = page.read_text("utf-8")
    assert "The settings.\n" in text and "| job | 1 (0 to 2) | **Missed: 2 s.** |" in text
    assert re.search(r"3 seeds, .*commit.*, \d{4}-\d\d-\d\d, .* machine.* GiB.* numba \d", text)
    assert runner("--seeds", "1", "--pace", "40", a=suite) == 0
    assert re.search(r"Met: 4 s.*a single run.*pace of 40 s", page.read_text("utf-8"), re.DOTALL)


def test_an_interrupted_run_keeps_the_seeds_that_ended(load, runner, page):
    harness = load("harness")

    def suite(data):
        harness.report("job", {"Seed": harness.options.seed})
        if harness.options.seed == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runner(a=suite, ab=suite)
    text = page.read_text("utf-8")
    assert "(0 to 1)" in text and "2 seeds" in text and "old ab" in text
    copy = (page.parent / "copies/a.md").read_text("utf-8")
    assert "(0 to 2)" in copy and "broke off" in copy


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


def test_every_suite_exists_and_every_marker_names_one_with_settings(load):
    suites = load("catalog").SUITES
    functions = {name: suite.load() for name, suite in suites.items()}
    text = load("run").PAGE.read_text("utf-8")
    marked = re.findall(r"<!-- (\w+) -->", text)
    assert marked == re.findall(r"<!-- /(\w+) -->", text)
    assert marked and all(functions[name].__doc__ for name in marked)
