"""Compiles the search for centres in a process of its own, while a private Ray is starting.

Ray's start leaves a core idle, and on a first run every actor would later compile the same
kernels. They find them in the cache instead. Nothing depends on this process's success.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from distpriv.backends.compiled import is_on_disk
from distpriv.backends.lean_import import import_igraph_alone
from distpriv.cluster.session import import_path
from distpriv.improve.centers.annealing import anneal
from distpriv.improve.centers.search import CenterSearch
from distpriv.improve.polish import polish_within_radius
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool, usable_cores
from distpriv.model.problem import Problem
from distpriv.rules.translation import instance_of

# Smaller clusters would be polished by the search for members, which few such jobs need.
TOY_SIZE = 100


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Compile in another process meanwhile, if there is a second core and the cache is cold."""
    with ExitStack() as stack:
        if usable_cores() > 1 and not is_on_disk(anneal):
            with suppress(OSError):
                stack.callback(stack.enter_context(_start_compiler()).kill)
        yield


def _start_compiler() -> subprocess.Popen[bytes]:
    """Run this module in a silent process of its own."""
    command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    environment = os.environ | import_path()
    return subprocess.Popen(command, env=environment, stdin=silent, stdout=silent, stderr=silent)


def improve_a_toy() -> None:
    """Run the later steps of a search on a tiny problem, which compiles their kernels.

    The actors will be busy with the kernels of the first steps.
    """
    rng, effort, line = np.random.default_rng(0), Effort(), np.arange(TOY_SIZE)[:, None]
    centers, labels = np.arange(2), np.arange(TOY_SIZE) % 2
    sizes: dict[str, Any] = {"min_size": TOY_SIZE // 2, "max_clusters": 2}
    # A matrix needs no kernels for its distances, so the largest kernel is ready soonest.
    table = instance_of(Problem(abs(line - line.T), metric="precomputed", **sizes))
    search = CenterSearch(table, centers, float(TOY_SIZE), effort, rng)
    for with_limits in (True, False):
        search.run(with_limits)
    points = instance_of(Problem(line**2, **sizes))
    polish_within_radius(points, points.clustering(centers, labels), effort, 0, InProcessPool())


if __name__ == "__main__":
    import_igraph_alone()
    improve_a_toy()
