"""Warns of codes that a release takes at face value, which weakens its promise or its sense."""

import re
from typing import Any

import numpy as np

from distpriv.columns.column import Column
from distpriv.columns.reader import RawColumn
from distpriv.columns.suspects import likely_categories, likely_codes_among_categories
from distpriv.columns.table import Table
from distpriv.columns.variables import PLAIN_NUMBER
from distpriv.io.notes import note
from distpriv.model.errors import listed

# Words for a gap that are not also answers, as "none" is.
NO_ANSWER = re.compile(
    r"na|n/a|#n/a|n\.a\.|nan|null|\?+|\.[a-z]?|-+|missing|unknown|refused|declined|dk"
    r"|(don['’]?t|do not) know|no (answer|response)|prefer not to (say|answer)"
    r"|not (answered|applicable|asked|known|recorded|stated)|k\. ?a\.|keine angabe",
    re.IGNORECASE,
)


def warn_of_averaged_codes(chosen: list[RawColumn]) -> None:
    """Note the columns whose numbers seem to name categories, as a mean of those says nothing."""
    names = [
        column.name
        for column in chosen
        if column.kind == "number"
        and column.numeric_values is not None
        and likely_categories(column.name, column.numeric_values)
    ]
    if names:
        note_averaged_codes(names, f"name them in {chosen[0].table.option('categorical')}")


def note_averaged_codes(names: list[str], advice: str) -> None:
    """Note that these columns, if any, look like codes. `advice` is what to do if they are."""
    if names:
        note(
            f"Replaced as amounts, but they look like codes: {listed(names, len(names))}. If they "
            f"are categories, {advice}."
        )


def warn_of_counted_gaps(column: Column, table: Table, counted_as: str, is_released: bool) -> None:
    """Note the values that seem to mean "no answer", but count towards the variety of a group.

    `column` has the released rows only. Its values are quoted only if it goes out with them.
    """
    suspects = _likely_gaps(column, table)
    if suspects:
        quoted = f" ({', '.join(suspects)})" if is_released else ""
        note(
            f'Column {column.name!r} has values that look like "no answer"{quoted}, but count as '
            f"{counted_as}, so a group may give its one real answer away. If they are gaps, name "
            f"them in {table.option('missing_codes')}."
        )


def _likely_gaps(column: Column, table: Table) -> list[str]:
    """Return the values that are codes or words for a gap, or are labelled with such words."""
    values = {_number_or_word(value) for value in set(column.values[~column.missing])}
    words = {value for value in values if isinstance(value, str)}
    gap_words = set(filter(NO_ANSWER.fullmatch, words))
    numbers = np.array(sorted(values - words), float)
    codes = set(likely_codes_among_categories(numbers, beside_words=bool(words - gap_words)))
    labels = table.variable(column.position).value_labels
    labelled = {_number_or_word(x) for x, text in labels.items() if NO_ANSWER.fullmatch(text)}
    suspects = codes | gap_words | (labelled & values)
    return sorted(x if isinstance(x, str) else f"{x:.15g}" for x in suspects)


def _number_or_word(value: Any) -> Any:
    """Return a value as a float if it spells a number, and else as text."""
    return float(value) if PLAIN_NUMBER.fullmatch(str(value)) else str(value)
