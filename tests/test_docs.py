"""The examples in the README, the manual and the docstrings show what the program prints.

In shown output, `...` stands for anything, such as a time. With REFRESH_DOCS=1, output that has
changed is rewritten instead of failing, and the README's picture is drawn again.
"""

import doctest
import importlib
import os
import re
import shlex
import shutil
import subprocess
from difflib import get_close_matches
from pathlib import Path

import pytest

import distpriv

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
REFRESH = bool(os.environ.get("REFRESH_DOCS"))

BLOCK = re.compile(r"^```(?P<language>\w+) ?(?P<file>.*)\n(?P<text>(?s:.*?))^```$", re.MULTILINE)
EXAMPLES = {
    "console": re.compile(
        r"^\$ distpriv (?P<input>(.*\\\n)*.*)\n(?P<shown>((?!\$ ).*\n)*)", re.MULTILINE
    ),
    "pycon": re.compile(r"^>>> (?P<input>.*)\n(?P<shown>((?!>>> ).*\n)*)", re.MULTILINE),
}
QUICK_START = re.compile(r"bin/distpriv (?P<input>.*)\n```\n\n```text\n(?P<shown>(?s:.*?))```")


def read(page):
    return page.read_text("utf-8")


def matches(shown, printed):
    return doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)


def refreshed(shown, printed):
    """Of an excerpt, only the lines that are no longer printed give way, each to the most alike."""
    lines, excerpt = printed.splitlines() or [""], ""
    for line in shown.splitlines():
        if not any(matches(line, new) for new in lines):
            start, cut, _ = line.partition(" ...")
            alike = [new for new in lines if new.split()[:1] == line.split()[:1]] or lines
            words = get_close_matches(start, alike, n=1, cutoff=0)[0].split(" ")
            line = " ".join(words[: start.count(" ") + 1] if cut else words) + cut
        excerpt += f"{line}\n"
    return excerpt if "..." in shown and matches(excerpt, printed) else printed


def compare(page, results):
    """Takes each example's match in the page with what it printed, in the page's order."""
    text = read(page)
    stale = [(x, printed) for x, printed in results if not matches(x["shown"], printed)]
    if REFRESH and stale:
        for example, printed in reversed(stale):
            start, end = example.span("shown")
            text = text[:start] + refreshed(example["shown"], printed) + text[end:]
        page.write_text(text, "utf-8")
    elif stale:
        reports = [f"{x['input']}\nshows\n{x['shown']}but prints\n{out}" for x, out in stale]
        pytest.fail("\n".join([*reports, "If that is right, run this test with REFRESH_DOCS=1."]))


def run_command(cli, example, *more):
    answer = cli("", *shlex.split(example["input"].replace("\\\n", " "), comments=True), *more)
    assert bool(answer.code) == ("Error:" in example["shown"]), f"{example['input']}\n{answer.err}"
    # Whether there are lines of progress depends on the clock.
    return re.sub(r"(?m)^Round \d+, .*\n", "", answer.err) + answer.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_print_what_it_shows(page, tmp_path, cli, capsys):
    for table in (Path(distpriv.__file__).parent / "data").glob("*.csv"):
        shutil.copy(table, tmp_path)
    text, names, results = read(page), {"__name__": "__main__"}, []
    for block in BLOCK.finditer(text):
        language = block["language"]
        if block["file"]:
            Path(block["file"]).write_text(block["text"], "utf-8")
        elif language == "python":
            exec(compile(block["text"], page.name, "exec"), names)
        elif language == "pycon":
            for example in EXAMPLES[language].finditer(text, *block.span("text")):
                capsys.readouterr()
                exec(compile(example["input"], page.name, "single"), names)
                results.append((example, capsys.readouterr().out))
        elif language == "console":
            for example in EXAMPLES[language].finditer(text, *block.span("text")):
                printed = run_command(cli, example)
                results += [(example, printed)] * bool(example["shown"])
    compare(page, results)


def test_the_first_command_prints_what_the_readme_shows(cli, tmp_path):
    example = QUICK_START.search(read(README))
    # The result does not depend on the workers, and Ray takes seconds to start.
    compare(README, [(example, run_command(cli, example, "--workers", 0))])
    assert cli("report hubs").code == 0
    if REFRESH and (browser := shutil.which("chromium")):
        flags = "--headless --no-sandbox --disable-background-networking --hide-scrollbars"
        picture = ["--window-size=1100,908", f"--screenshot={ROOT / 'docs/report.png'}"]
        report = (tmp_path / "hubs/report.html").as_uri()
        subprocess.run([browser, *flags.split(), *picture, report], check=True)


def test_a_refresh_keeps_an_excerpt_short():
    shown, printed = "...\nradius 2 ...\nratio 1.5\n", "points 9\nradius 3 (mean 1)\nratio 1.25\n"
    assert not matches(shown, printed)
    assert refreshed(shown, printed) == "...\nradius 3 ...\nratio 1.25\n"
    assert refreshed("ratio 1.5\n", printed) == printed


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", read(page)))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_anchors_and_paths_exist(page):
    text = BLOCK.sub("", read(page))
    links = re.findall(r"\]\((?!https?:)([^)]+)", text)
    assert [link for link in links if not leads_somewhere(link, page)] == []
    files = re.findall(r"`((?:\w+/)+\w+\.py)", text)
    homes = (ROOT, ROOT / "distpriv")
    assert [name for name in files if not any((home / name).exists() for home in homes)] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in read(README)] == []


def test_the_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("distpriv/**/*.py"), *ROOT.glob("deploy/*")]
    for source in [*sources, *ROOT.glob("cluster_configs/*")]:
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", read(source)):
            assert leads_somewhere(link, README), f"{source.name} names {link}"


def test_the_examples_in_docstrings_run():
    sources = [path for path in (ROOT / "distpriv").rglob("*.py") if ">>> " in read(path)]
    assert sources
    for source in sources:
        name = ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        assert doctest.testmod(importlib.import_module(name)).failed == 0, name
