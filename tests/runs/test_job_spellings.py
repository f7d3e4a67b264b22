"""A job file means the same however it was typed."""

from pathlib import Path

import pytest

from distpriv import InvalidInput
from distpriv.runs.job_file import read_job_file

JOB = "input: a.csv\nout: b\nmetric: manhattan\nmin_size: 10\nfair: true\ntime_limit: 0.5\n"


@pytest.fixture
def job_of(tmp_path):
    def read(text, encoding="utf-8"):
        Path(tmp_path, "job.yaml").write_text(text, encoding)
        return read_job_file(tmp_path / "job.yaml").job

    return read


@pytest.mark.parametrize(
    "text",
    [
        JOB.replace("manhattan", "Manhattan").replace("true", "YES"),
        JOB.replace("10", '"10"').replace("0.5", "5e-1"),
        JOB.replace("10", "010"),
        JOB.replace(": ", ":\xa0"),
        f"```yaml\n{JOB}```\n",
    ],
)
def test_other_spellings_give_the_same_job(job_of, text):
    assert job_of(text) == job_of(JOB)


def test_names_stay_text(job_of):
    job = job_of(f"{JOB}columns: [NO, 007, 1.50]\nsheet: 2024\nmin_per_color: {{NO: 2}}\n")
    assert (job.columns, job.sheet, job.min_per_color) == (("NO", "007", "1.50"), "2024", {"NO": 2})


def test_what_cannot_be_read_says_why(job_of):
    with pytest.raises(InvalidInput, match="Save it as UTF-8"):
        job_of(f"# Задание\n{JOB}", "cp1251")
    with pytest.raises(InvalidInput, match="time_limit must be a number"):
        job_of(JOB.replace("0.5", "1:30"))
