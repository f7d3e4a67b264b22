"""What a reader decided or left out is always said."""

import warnings

from distpriv.model.errors import DistprivWarning


def note(message: str) -> None:
    warnings.warn(message, DistprivWarning, stacklevel=2)


def listed(names: list[str] | tuple[str, ...], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.40}" for name in names[:most]) + more
