"""What a submitted job runs: `distpriv run` in the shipped folder, then its results to the log."""

import contextlib
import io
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from types import FrameType

from distpriv.cli import execute
from distpriv.cluster import log_channel
from distpriv.io.storage.remote import rescuing_into
from distpriv.runs.submission import INPUTS, JOB_FILE, KEY_FILE, OUT


def main() -> int:
    """Run the shipped job, write its encrypted results to the log, and return its exit code."""
    # `distpriv stop` sends SIGTERM, and should keep the best clustering so far as Ctrl-C does.
    signal.signal(signal.SIGTERM, _as_interrupt)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    key = Path(KEY_FILE).read_text()
    with tempfile.TemporaryDirectory() as scratch:
        # Work in a copy: each node on this machine replaces the shipped folder when it unpacks it.
        for name in filter(os.path.isdir, (INPUTS, OUT)):
            shutil.copytree(name, Path(scratch, name))
        shutil.copy(JOB_FILE, scratch)
        out, errors = Path(scratch, OUT), _ErrorCatcher()
        with (
            contextlib.chdir(scratch),
            contextlib.redirect_stdout(io.StringIO()) as summary,
            contextlib.redirect_stderr(errors),
            rescuing_into(out),
        ):
            code = execute(["run", JOB_FILE, "--json"])
        report = {"code": code, "summary": summary.getvalue(), "error": errors.getvalue()}
        for line in log_channel.wrap(report, out, key):
            print(line, flush=True)
    return code


def _as_interrupt(number: int, frame: FrameType | None) -> None:
    """Handle a signal as if it were Ctrl-C.

    This calls the handler itself, as Ray starts its processes with SIGINT blocked.
    """
    handler = signal.getsignal(signal.SIGINT)
    assert callable(handler)
    handler(signal.SIGINT, frame)


class _ErrorCatcher(io.StringIO):
    """A standard error that passes progress on to the log, but holds errors back.

    An error may quote a cell, so it is sent encrypted with the results.
    """

    def write(self, text: str) -> int:
        """Keep an error message, and pass any other text on to standard error."""
        if text.startswith("Error: "):
            return super().write(text)
        return os.write(2, text.encode())


if __name__ == "__main__":
    sys.exit(main())
