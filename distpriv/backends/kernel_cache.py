"""Keeps compiled kernels on disk, each in a file that is named after what went into it.

Numba's own cache misses a change in a callee from another file, is bound to the path of the source,
and numbers its files through an index that processes compiling at the same time can mix up.
"""

import os
import pickle
import secrets
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from distpriv.backends.kernel_digest import code_digest, digest, reaches_recursion, type_text

# Set where the package is a copy that is thrown away after the job.
SHIPPED = "DISTPRIV_SHIPPED"
# Builds of other code stay this long, as two versions may take turns on one cluster.
OTHER_BUILDS_SECONDS = 7 * 24 * 3600


def cache_folders() -> list[Path]:
    """Return the folders of the cache. All are read, and the first that can be is written."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "distpriv")]
    folders = [] if SHIPPED in os.environ else [Path(__file__).parent / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # a user without a home
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "distpriv"))
    return folders


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one kernel, with the methods that a Numba dispatcher calls.

    A file that cannot be used costs a compilation, and nothing worse.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel for these argument types, or None."""
        rtsys.initialize(context)  # the rest of Numba's start is needed only to compile
        name = self._file_name(signature, context.codegen())
        for folder in cache_folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return CompileResult._rebuild(context, *pickle.loads((folder / name).read_bytes()))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a compiled kernel, unless it would not work in another process."""
        if result.lifted or result.library.has_dynamic_globals:  # it holds addresses
            return
        if reaches_recursion(self._function):  # once loaded, Numba's recursive calls can crash
            return
        name, content = self._file_name(signature, result.codegen), result._reduce()
        for folder in cache_folders():
            with suppress(OSError):
                _write_whole(folder / name, serialize.dumps(content))
                self._drop_other_builds(folder)
                return

    def has_build(self) -> bool:
        """Whether the present code of the kernel is stored, for any argument types."""
        with suppress(OSError):
            return any(any(folder.glob(f"{self._build}-*.nbc")) for folder in cache_folders())
        return False

    @cached_property
    def _build(self) -> str:
        """The start of a file's name, which tells this code and these tools from all others.

        It is worked out at the first call, when the callees further down the file exist.
        """
        tools = sys.implementation.cache_tag, numba.__version__, np.__version__
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        return f"{self._name}-{digest([code_digest(self._function), tools, settings])}"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Return the name of the file for these argument types on this processor."""
        return f"{self._build}-{digest([*map(type_text, signature), codegen.magic_tuple()])}.nbc"

    def _drop_other_builds(self, folder: Path) -> None:
        """Delete the old files that other code of this kernel has left."""
        for path in folder.glob(f"{self._name}-*"):
            with suppress(OSError):
                age = time.time() - path.stat().st_mtime
                if age > OTHER_BUILDS_SECONDS and not path.name.startswith(self._build):
                    path.unlink()


def _write_whole(path: Path, content: bytes) -> None:
    """Write a file so that no other process sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
