"""Tells which ids in tables name the same place."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.model.spelling import id_key

# Ids as short as a and A may well be meant to differ in case.
SHORT_ID = 2


def unified_ids(names: Sequence[str], where: str) -> tuple[list[str], Ints]:
    """Return the distinct ids, each as it is first spelled, and each name's index among them.

    Notes tell of spellings that were joined, and of ids that nearly were.
    """
    ids, index_of, codes = list[str](), dict[str, int](), list[int]()
    respelled = None
    for name in names:
        code = index_of.setdefault(id_key(name), len(ids))
        if code == len(ids):
            ids.append(name)
        elif name != ids[code]:
            respelled = respelled or (ids[code], name)
        codes.append(code)
    if respelled:
        note(
            f"Some ids in {where} differ only in characters that do not show, and count as one: "
            f"{respelled[0]!r:.60} and {respelled[1]!r:.60}."
        )
    if similar := _similar_pair(list(index_of)):
        note(
            f"Some ids in {where} differ only in letter case, width, spacing or a final stop, and "
            f"stay apart: {similar[0]!r:.60} and {similar[1]!r:.60}."
        )
    return ids, np.array(codes, np.int64)


def spelled_as(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return the names, with each unknown one replaced by the one known id that looks the same."""
    exact = set(known)
    if exact.issuperset(names):
        return list(names)
    alike: dict[str, str | None] = {}
    for name in exact:
        key = id_key(name)
        alike[key] = None if key in alike else name
    return [name if name in exact else alike.get(id_key(name)) or name for name in names]


def _similar_pair(keys: Sequence[str]) -> tuple[str, str] | None:
    """Return two ids that differ only in case, width, spacing or a final stop, if any do."""
    first_of = dict[str, str]()
    for key in keys:
        plain = " ".join(unicodedata.normalize("NFKC", key).rstrip(".。").split())
        first = first_of.setdefault(plain.casefold() if len(plain) > SHORT_ID else plain, key)
        if first != key:
            return first, key
    return None
