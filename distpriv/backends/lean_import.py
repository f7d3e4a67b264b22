"""Imports igraph without its plots, in processes that are ours alone."""

import sys
from importlib import import_module


def import_igraph_alone() -> None:
    """Import igraph while Matplotlib is hidden from it.

    Where Matplotlib is installed, igraph takes a second to import it for plots we never draw.
    """
    if "matplotlib" not in sys.modules:
        sys.modules["matplotlib"] = None  # type: ignore[assignment]
        try:
            import_module("igraph")
        finally:
            del sys.modules["matplotlib"]
