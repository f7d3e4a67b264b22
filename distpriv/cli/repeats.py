"""What it means to give a flag more than once.

Lists add up, a flag that names one column may not name two, and otherwise the last value wins.
The placeholder that `--help` shows for a flag says which of these it is.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click

from distpriv.model.errors import InvalidInput, listed
from distpriv.runs.job import KEYS, NUMERAL

# In these lists the place of a name gives its meaning, so leaving one out would change the others'.
POSITIONAL_LISTS = ("--edges", "--pairs")


class Flag(click.Option):
    """An option whose repeated values are merged by the rule for its placeholder."""

    def __init__(self, declarations: Sequence[str], **settings: Any) -> None:
        if merge := MERGES.get(settings.get("metavar", "")):
            settings.update(multiple=True, callback=partial(_merged, merge))
        super().__init__(declarations, **settings)


def _merged(
    merge: Callable[[str, list[str]], Any],
    context: click.Context,
    flag: click.Parameter,
    values: tuple[str, ...],
) -> Any:
    """Return None if the flag is not given, its value if there is one, and else their merger."""
    if len(set(values)) > 1:
        return merge(flag.opts[0], list(values))
    return values[0] if values else None


def _all_names(flag: str, values: list[str]) -> tuple[str, ...]:
    """Join several lists of names. Repeats are dropped, unless a name's place has a meaning."""
    names = [name for value in values for name in KEYS["columns"].checked(value, flag)]
    return tuple(names if flag in POSITIONAL_LISTS else dict.fromkeys(names))


def _one_column(flag: str, values: list[str]) -> str:
    """Return the one column that all values name, or raise InvalidInput.

    Whoever names two columns means both, so to use the last alone would break a promise.
    """
    if len(names := list(dict.fromkeys(values))) > 1:
        raise InvalidInput(
            f"{flag} takes one column, but is given {listed(names)}. Choose one, or combine them "
            "into one column of the table."
        )
    return values[-1]


def _number_or_one_column(flag: str, values: list[str]) -> str:
    """Return the last value, unless two different columns are among the values."""
    if names := [value for value in values if not _is_number(value)]:
        _one_column(flag, names)
    return values[-1]


def _number_or_all_counts(flag: str, values: list[str]) -> str:
    """Join lists such as a=2. A number replaces what came before, and a list replaces it."""
    lists: list[str] = []
    for value in values:
        lists = [] if _is_number(value) else [*lists, value]
    return ",".join(lists) or values[-1]


def _is_number(value: str) -> bool:
    return bool(NUMERAL.fullmatch(value.strip()))


# How repeated values are merged, by the flag's placeholder.
MERGES: dict[str, Callable[[str, list[str]], Any]] = {
    "A,B": _all_names,
    "COLUMN": _one_column,
    "ATTRIBUTE": _one_column,
    "N|COLUMN": _number_or_one_column,
    "N|A=N,B=N": _number_or_all_counts,
}
