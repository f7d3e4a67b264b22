import json
from dataclasses import dataclass

import pytest

from distpriv.cli import execute


@dataclass(frozen=True)
class Answer:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `distpriv` in this process, in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISTPRIV_DEBUG", raising=False)

    def run(line, *more):
        capsys.readouterr()
        code = execute([*line.split(), *map(str, more)])
        return Answer(code, *capsys.readouterr())

    return run


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and processes side by side must give a test the same name."""
    return argname if isinstance(val, bytes) else None
