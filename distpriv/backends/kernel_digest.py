"""A digest of everything that Numba builds into a kernel's machine code.

That is the kernel's bytecode, the constants that it reads, and the same for all that it calls, in
whichever file. Paths, line numbers and comments are no part of it.
Our extensions of Numba are.
"""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

from distpriv.backends import by_reference, parts

# The functions that are compiled from their own bytecode, with Numba's options for each.
COMPILED: dict[Any, dict[str, Any]] = {}


def code_digest(kernel: Any) -> str:
    """Return a digest that changes whenever the kernel must be compiled again."""
    extensions = [_source_digest(module) for module in (by_reference, parts)]
    return digest([extensions, *(_own_part(each)[0] for each in (kernel, *_callees(kernel)))])


def reaches_recursion(kernel: Any) -> bool:
    """Whether the kernel, or anything that it calls, is recursive."""
    return any(function in _callees(function) for function in _callees(kernel))


def digest(value: object) -> str:
    """Return a short hash of a value's `repr`."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


def type_text(kind: Any) -> str:
    """Return an argument's type in full. Numba's name for a named tuple leaves out its fields."""
    if isinstance(kind, by_reference.Reference):
        return f"&{type_text(kind.target)}"
    if isinstance(kind, types.BaseTuple):
        named = _text(kind.instance_class, []) if isinstance(kind, types.BaseNamedTuple) else ""
        return f"{named}({', '.join(map(type_text, kind))})"
    return repr(kind)


def _callees(function: FunctionType) -> list[FunctionType]:
    """Return the compiled functions that this one calls, directly or not, in a fixed order."""
    reached = list(dict.fromkeys(_own_part(function)[1]))
    for caller in reached:
        reached += [other for other in dict.fromkeys(_own_part(caller)[1]) if other not in reached]
    return reached


@cache
def _own_part(function: FunctionType) -> tuple[str, list[FunctionType]]:
    """Return the digest of one function without its callees, and those that it calls directly.

    It is remembered, as Numba too reads a function's globals only once.
    """
    values = [
        function.__module__,
        function.__qualname__,
        COMPILED[function],
        function.__code__,
        function.__defaults__,
        *(cell.cell_contents for cell in function.__closure__ or ()),
        *_globals_read(function.__code__, function.__globals__),
    ]
    callees: list[FunctionType] = []
    return digest([_text(value, callees) for value in values]), callees


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the values of `name` and of `module.name`, wherever the code reads one."""
    value = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield (value := namespace.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            yield (value := getattr(value, step.argval, None))
        elif step.opname != "EXTENDED_ARG":
            value = None
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant, namespace)


def _text(value: Any, callees: list[FunctionType]) -> str:
    """Describe a value in the same way in every process, and note the callees among its parts."""
    value = inspect.unwrap(value) if callable(value) else value
    pieces: Any
    if isinstance(value, FunctionType) and value in COMPILED:
        callees.append(value)
        pieces = [value.__module__, value.__qualname__]
    elif isinstance(value, FunctionType):  # Numba has an overload for it, which stands beside it
        pieces = [value.__module__, value.__qualname__, _source_digest(inspect.getmodule(value))]
    elif isinstance(value, CodeType):
        pieces = [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names]
        pieces += [value.co_varnames, value.co_argcount]
    elif isinstance(value, ModuleType):
        pieces = [value.__name__]
    elif isinstance(value, type) and issubclass(value, Enum):
        pieces = list(value)
    elif isinstance(value, type):
        pieces = [repr(value), getattr(value, "_fields", 0), getattr(value, "_field_defaults", 0)]
    elif isinstance(value, tuple):
        pieces = [type(value), *value]
    elif isinstance(value, frozenset):
        pieces = sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        pieces = [value.dtype, value.shape, value.tobytes()]
    elif inspect.isbuiltin(value):
        pieces = [value.__module__, value.__qualname__]
    else:
        return repr(value)
    return f"[{', '.join(_text(part, callees) for part in pieces)}]"


@cache
def _source_digest(module: ModuleType) -> str:
    """Return a digest of a module's source, or its name if the source cannot be read."""
    try:
        return digest(inspect.getsource(module))
    except (OSError, TypeError):
        return repr(module)
