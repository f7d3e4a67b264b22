"""Runs a function in a process of its own, for its peak memory and so that a cap can end it."""

import multiprocessing
import os
import re
import resource
import sys
import traceback
from contextlib import suppress
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

import psutil

# What the libraries' files took in the warm process. A fork counts them only as it touches them.
_mapped_before_fork = 0


class Unfinished(Exception):
    """The job raised an error, died, or ran over its cap."""


def isolated(function, *arguments, cap=None, warm=False):
    """A warm process is a fork of one that has solved before, and starts in milliseconds.

    A cold one pays for its own imports, and is not charged with our memory if it is a peer's.
    """
    context = _warm_context() if warm else multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(sender, function, arguments))
    process.start()
    sender.close()
    try:
        if not receiver.poll(cap):
            raise Unfinished(f"over {cap:g} s")
        error, value = receiver.recv()
    except EOFError:
        process.join()
        raise Unfinished(f"died with code {process.exitcode}") from None
    else:
        process.join(5)  # time to shut down what it started
    finally:
        _end(process)
        receiver.close()
    if error:
        raise Unfinished(error)
    return value


def peak_gib():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    # Linux carries ru_maxrss over from the process that started this one.
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return (peak + max(_mapped_before_fork - _mapped(), 0)) / 2**30


def note_memory_before_forks():
    global _mapped_before_fork
    _mapped_before_fork = _mapped()


def _mapped():
    return getattr(psutil.Process().memory_info(), "shared", 0)


@cache
def _warm_context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warmed"])
    # Python 3.11 looks for a preloaded module without the script's folder on its path.
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
        forkserver.ensure_running()
    first = context.Process()  # waits for the warm-up, which no cap should count
    first.start()
    first.join()
    return context


def _answer(sender, function, arguments):
    try:
        sender.send((None, function(*arguments)))
    except Exception as error:
        traceback.print_exc()
        sender.send((type(error).__name__, None))


def _end(process):
    if process.is_alive():
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
        process.kill()
    process.join()
