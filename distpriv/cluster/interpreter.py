"""Tells a submitted job which Python runs Ray, as the `python` on a node's PATH may be another."""

import os
import sys


def announce() -> None:
    """Put this interpreter's path in the environment. Ray calls this as a setup hook."""
    os.environ["DISTPRIV_PYTHON"] = sys.executable
