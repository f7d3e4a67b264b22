"""What a reader decided or left out is always said."""

import warnings

from distpriv.model.errors import DistprivWarning


def note(*messages: str) -> None:
    """Notes end up in logs, so they give counts, rows and names of columns, but no cells."""
    for message in messages:
        warnings.warn(message, DistprivWarning, stacklevel=2)
