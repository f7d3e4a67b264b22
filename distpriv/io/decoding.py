"""From a file's bytes to UTF-8 text."""

import codecs
import re
from contextlib import suppress

from distpriv.io.notes import note
from distpriv.model.errors import InvalidInput

# Control characters that no text table has.
CONTROL = re.compile("[\x01-\x08\x0e-\x19]|^\0")
# UTF-16 shows in any line. Accents may be rare, so a code page needs far more text to show.
UTF16_SAMPLE_BYTES, CODE_PAGE_SAMPLE_BYTES = 2000, 1 << 22
BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_utf8(data: bytes, source: str, encoding: str | None) -> bytes:
    """Return a file's text in UTF-8, without byte-order mark, padding or Markdown fence.

    Text that is not Unicode is read as Windows-1252, with a note, if it looks Western.
    """
    if encoding is None and data.isascii() and b"\0" not in data:
        return _without_fence(data.rstrip(b"\x1a"))
    stated = next((name for bom, name in BYTE_ORDER_MARKS if data.startswith(bom)), None)
    name = stated or encoding or _guess_encoding(data, source)
    try:
        text = data.decode(name)
    except LookupError:
        raise InvalidInput(f"There is no encoding {name!r}. Try utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InvalidInput(
            f"Line {line} of {source} is not {name} text. Mend it, or name the file's --encoding."
        ) from None
    # Fixed-width exports pad their text with NULs. Files that are no text have other controls too.
    if "\0" in text and CONTROL.search(text):
        raise InvalidInput(f"{source} is not a text table. If it is, name its --encoding.")
    return _without_fence(text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "").encode())


def _without_fence(text: bytes) -> bytes:
    """Return text that was copied from Markdown without the code fence around it.

    The first line is left empty, so that line numbers stay right.
    """
    if opening := re.match(rb"```\w*(?=[\r\n])", text):
        return text[opening.end() :].rstrip().removesuffix(b"```")
    return text


def iconv_name(encoding: str | None) -> str | None:
    """Return the name that iconv has for one of Python's encodings.

    GDAL and ReadStat decode with iconv, which lacks some of Python's names, such as latin-1.
    """
    try:
        name = encoding and codecs.lookup(encoding).name
    except LookupError:
        return encoding
    if not name or name.startswith("mac"):
        return "macintosh" if name == "mac-roman" else encoding
    return name.removesuffix("-sig").replace("_", "-")


def _guess_encoding(data: bytes, source: str) -> str:
    """Return the encoding of text that has no byte-order mark, or refuse to guess."""
    start = data[:UTF16_SAMPLE_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4:  # in UTF-16, every other byte of ASCII text is zero
        return "utf-16-be" if even > odd else "utf-16-le"
    with suppress(UnicodeError):
        data.decode()
        return "utf-8"
    sample = data[:CODE_PAGE_SAMPLE_BYTES]
    if _is_damaged_utf8(sample):
        return "utf-8"
    if b"\0" in data or not _looks_western(sample):
        raise InvalidInput(
            f"{source} is neither Unicode nor Western European text. If it is a text table, "
            "name its code page, as in --encoding cp1251."
        )
    note(f"{source} is not UTF-8; read as cp1252. If letters look wrong, pass --encoding.")
    return "cp1252"


def _is_damaged_utf8(sample: bytes) -> bool:
    """Whether this is UTF-8 with stray bytes. Code pages almost never form its pairs of bytes."""
    tolerant = sample.decode(errors="replace")
    stray = tolerant.count("\ufffd")
    well_formed = len(tolerant) - len(tolerant.encode("ascii", "ignore")) - stray
    return well_formed > 0 and well_formed >= stray


def _looks_western(sample: bytes) -> bool:
    """Whether bytes beyond ASCII mostly come singly, as accents do, and not as whole words."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    return 2 * sum(length for length in runs if length > 2) <= sum(runs)
