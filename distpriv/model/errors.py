"""The errors and the warning that distpriv raises."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class DistprivError(Exception):
    """Base of every error that distpriv raises on purpose."""


class InvalidInput(DistprivError, ValueError):
    """The data or an argument cannot be used. The message says what to change."""


class Infeasible(DistprivError):
    """No clustering meets the constraints. The message gives their numbers."""


class NotFound(DistprivError):
    """The search ended with neither a clustering nor a proof. The message says what to try."""


class VerificationFailed(DistprivError):
    """A solution violates its problem. The message names the violation."""


class DistprivWarning(UserWarning):
    """The job runs, but may not be what was meant."""


class QuotingNote(str):
    """A note that quotes a value. Reports and summaries get the wording `shareable` instead."""

    shareable: str

    @classmethod
    def of(cls, text: str, shareable: str) -> "QuotingNote":
        """Return the note `text`, with the wording that quotes nothing."""
        note = cls(text)
        note.shareable = shareable
        return note


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the choice nearest to `word`, or "" if none is near."""
    by_letters = {_letters(choice): choice for choice in choices}
    nearest = get_close_matches(_letters(str(word)), by_letters, n=1)
    return f" Did you mean {by_letters[nearest[0]]!r}?" if nearest else ""


def _letters(name: str) -> str:
    """Return the name without its case and separators, so that visit_date is Visit Date."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def listed(names: list[str] | tuple[str, ...], most: int = 12) -> str:
    """Return the names for a message: quoted, shortened, and only the first `most` of them."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.40}" for name in names[:most]) + more


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InvalidInput(
            f"This needs {module}, which is not installed. Add distpriv's extra {extra!r}: "
            f'pip install ".[{extra}]" in a clone{_without_a_clone(extra)}'
        ) from error


def _without_a_clone(extra: str) -> str:
    """Return the end of the advice on an extra: the command that installs its packages.

    It names them one by one, since an index may hold another project called distpriv.
    """
    from importlib.metadata import PackageNotFoundError, requires

    try:
        lines = [line.partition(";") for line in requires("distpriv") or ()]
    except PackageNotFoundError:  # as in a job that was shipped to a cluster
        lines = []
    packages = [
        f'"{name.strip()}"' for name, _, marker in lines if extra in re.split("['\"]", marker)
    ]
    return f", or anywhere: pip install {' '.join(packages)}" if packages else "."


def exit_code(error: BaseException) -> int:
    """Return 2 for bad input, 3 for infeasible constraints, 4 for a fruitless search, else 1."""
    codes = {InvalidInput: 2, Infeasible: 3, NotFound: 4}
    return next((code for kind, code in codes.items() if isinstance(error, kind)), 1)
