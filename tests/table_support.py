"""Tables as people save them, and a short way to release one."""

import csv
from dataclasses import dataclass
from pathlib import Path

SAMPLES = Path(__file__).parent / "fixtures" / "tables"
SURVEYS = SAMPLES.parent / "planning"
CLEAN = [["22", "110"]] * 3 + [["62", "310"]] * 3


@dataclass(frozen=True)
class Released:
    header: list[str]
    rows: list[list[str]]
    notes: str
    summary: dict

    def values(self, name):
        """The distinct values of a column, in order."""
        return list(dict.fromkeys(row[self.header.index(name)] for row in self.rows))


def release_command(cli, source, flags):
    return cli(f"anonymize --min-size 3 --effort low --overwrite --json {flags}", source)


def release(cli, source, flags=""):
    answer = release_command(cli, source, f"--out o.csv {flags}")
    summary = answer.json
    with Path("o.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return Released(header, rows, answer.err, summary)


def refusal(cli, source, flags=""):
    answer = release_command(cli, source, f"--out refused.csv {flags}")
    assert answer.code == 2, answer.err
    assert not Path("refused.csv").exists()
    return answer.err


def saved(content, name="in.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name
