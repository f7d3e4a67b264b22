"""The examples in the README, the manual and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import re
import shlex
import shutil
from pathlib import Path

import pytest

import distpriv

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [
    page
    for page in PAGES
    if re.search("^```(python|console)", page.read_text("utf-8"), re.MULTILINE)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, cli):
    for example in (Path(distpriv.__file__).parent / "data").glob("*.csv"):
        shutil.copy(example, tmp_path)
    names = {"__name__": "__main__"}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title.strip():
            Path(title.strip()).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ distpriv (.*)", text.replace("\\\n", " "), re.MULTILINE):
                answer = cli("", *shlex.split(line, comments=True))
                assert answer.code == 0, f"{line}\n{answer.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_exist(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    files = re.findall(r"`((?:\w+/)+\w+\.py)", text)
    homes = (ROOT, ROOT / "distpriv")
    assert [name for name in files if not any((home / name).exists() for home in homes)] == []


def test_the_examples_in_docstrings_run():
    sources = [
        path for path in (ROOT / "distpriv").rglob("*.py") if ">>> " in path.read_text("utf-8")
    ]
    assert sources
    for source in sources:
        name = ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        assert doctest.testmod(importlib.import_module(name)).failed == 0, name
