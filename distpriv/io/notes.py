"""Tells the user what a reader decided or left out."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from distpriv.model.errors import DistprivWarning, QuotingNote

_recorded: ContextVar[list[str] | None] = ContextVar("recorded notes", default=None)


def note(*messages: str) -> None:
    """Give each message as a warning, and record it for the run's summary.

    Notes end up in logs, so they give counts, rows and names of columns, but no cells.
    """
    recorded = _recorded.get()
    for message in messages:
        shareable = message.shareable if isinstance(message, QuotingNote) else message
        if recorded is not None and shareable not in recorded:
            recorded.append(shareable)
        warnings.warn(str(message), DistprivWarning, stacklevel=2)


@contextmanager
def recorded_notes() -> Iterator[list[str]]:
    """Yield a list that gains each note given inside, once, whether or not warnings are shown."""
    notes: list[str] = []
    token = _recorded.set(notes)
    try:
        yield notes
    finally:
        _recorded.reset(token)
