"""Tells which texts look the same, so that ids and categories are compared as people read them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

# Soft hyphens, zero-width spaces, direction marks and byte-order marks, which come with pasted
# text. The joiners are not among them, as they change a Persian or Indic word.
INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
SPACE = re.compile(r"\s")

# It quotes no colour, as notes end up in logs.
JOINED_COLORS = "Some colours differ only in characters that do not show, and count as one."


def id_key(name: str) -> str:
    """Return what two ids share if they look the same: spaces of any kind count as plain ones."""
    if name.isascii() and name.isprintable():
        return name.strip()
    return unicodedata.normalize("NFC", SPACE.sub(" ", INVISIBLE.sub("", name))).strip()


def label_key(label: Any) -> Any:
    """Return `id_key` of a label that is text, and any other label as it is."""
    return id_key(label) if isinstance(label, str) else label


def first_spellings(labels: Iterable[Any]) -> dict[Any, Any]:
    """Return, for each distinct label, the first one that looks the same."""
    first_of: dict[Any, Any] = {}
    return {label: first_of.setdefault(label_key(label), label) for label in dict.fromkeys(labels)}
