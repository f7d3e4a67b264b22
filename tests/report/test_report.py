import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

MARKUP = "<script>alert(1)</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.attributes, self.text = (
            Path(path).read_text(),
            set(),
            set(),
            "",
        )
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def report(cli, solve, flags=""):
    for line in (f"solve {solve} --out run --effort low", f"report run {flags}"):
        answer = cli(line)
        assert answer.code == 0, answer.err
    return Page("run/report.html")


@pytest.fixture
def marked_up(cli):
    rows = [f"{x},{x % 3},{MARKUP if x % 2 else 'plain'}" for x in [*range(20), 987654]]
    Path("in.csv").write_text("\n".join([f"x{MARKUP},y,kind", "5,,plain", *rows]))
    return "in.csv --min-size 5 --colors kind --min-per-color 2 --outliers 1 --drop-missing"


def test_a_report_loads_nothing_and_keeps_text_as_text(cli, marked_up):
    page = report(cli, marked_up)
    assert not page.tags & {"script", "link", "img", "iframe"}
    assert not page.attributes & {"src", "href"}
    assert "url(" not in page.source
    for phrase in (MARKUP, "20 points in", "shows individual records", "Colour shares", "outlier"):
        assert phrase in page.text
    assert re.search(r"left out, counting from 0\s+21\b", page.text)
    assert Path("run/report.html").stat().st_mode & 0o077 == 0


def test_aggregates_only_shows_no_record(cli, marked_up):
    page = report(cli, marked_up, "--aggregates-only")
    assert "Aggregates only" in page.text
    assert "Sizes against the limits" in page.text
    for trace in ("coloured by cluster", "counting from 0", "Widest clusters"):
        assert trace not in page.source


@pytest.mark.parametrize(
    ("solve", "caption"),
    [
        ("example:airports --metric haversine --max-clusters 5", "A map"),
        ("example:airports --columns longitude,latitude --max-clusters 5", "A map"),
        ("example:airports --columns longitude,latitude --scale range --max-clusters 5", "Both"),
        ("example:penguins --drop-missing --min-size 9 --scale zscore", "principal axes"),
        ("example:penguins --drop-missing --min-size 9 --metric gower", "principal axes"),
        ("example:penguins --drop-missing --min-size 9 --columns year", "The one column"),
        ("edges.csv --edges a,b --min-size 2", "pivot scaling"),
        ("matrix.npy --metric precomputed --min-size 2 --capacity 2", "pivot scaling"),
        ("same.npy --min-size 2", "Both"),
        ("same.npy --min-size 9 --outliers 5", "Every point is left out"),
    ],
)
def test_every_kind_of_input_is_drawn(cli, solve, caption):
    Path("edges.csv").write_text("a,b\np,q\nq,r\nx,y\n")
    np.save("matrix.npy", [[1, 5, 2], [2, 6, 2], [7, 1, 3], [8, 2, 3]])
    np.save("same.npy", np.ones((5, 2)))
    page = report(cli, solve)
    assert caption in page.text
    assert not re.search(r"\b(nan|inf)\b", page.source)


def test_the_size_does_not_grow_with_the_points(cli):
    np.save("many.npy", np.random.default_rng(0).random((300_000, 2)))
    page = report(cli, "many.npy --max-clusters 10")
    assert "one stands for its neighbours" in page.text
    assert len(page.source) < 1_200_000


def test_a_sweep_gets_its_curve_and_its_failures(cli):
    job = "input: example:penguins\nout: runs\ndrop_missing: true\neffort: low\nworkers: 0\n"
    Path("job.yaml").write_text(job + "sweep: {min_size: [3, 10, 999]}")
    assert cli("run job.yaml").code == 3
    assert cli("report runs").code == 0
    text = Page("runs/report.html").text
    for phrase in ("The radius against min_size", "2 of 3 jobs", "infeasible: "):
        assert phrase in text


def test_only_a_report_is_replaced_unasked(cli, marked_up):
    report(cli, marked_up)
    assert cli("report run").code == 0
    assert "--overwrite" in cli("report run --out in.csv").err
    assert "no run directory" in cli("report nowhere").err


def test_a_shareable_sweep_names_no_file_and_no_colour(cli):
    for name in ("ann-example.csv", "bo-example.csv"):
        Path(name).write_text("x,kind\n1,rabies\n2,rabies\n4,flu\n")
    Path("job.yaml").write_text(
        "input: '*.csv'\nout: runs\ncolors: kind\nmin_size: 2\n"
        "sweep: {min_per_color: [{rabies: 1}, {rabies: 2}]}\n"
    )
    assert cli("run job.yaml").code == cli("report runs --aggregates-only --out a.html").code == 0
    page = Path("a.html").read_text("utf-8")
    assert "no. 2" in page and "-example" not in page and "rabies" not in page
