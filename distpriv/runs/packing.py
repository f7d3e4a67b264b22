"""The stored form of records: msgpack, with a kind, a format version and a checksum."""

import hashlib
from typing import Any

import msgpack
import numpy as np

from distpriv.model.errors import InvalidInput

FORMAT = 3
ARRAY = 1  # the msgpack extension type


def pack(kind: str, record: dict[str, Any]) -> bytes:
    """Return a record as bytes to store. It may hold scalars, lists, dicts and numeric arrays."""
    body = _encode(record)
    envelope = {"kind": kind, "format": FORMAT, "sha256": hashlib.sha256(body).digest()}
    return _encode({**envelope, "body": body})


def unpack(kind: str, data: bytes, name: object) -> dict[str, Any]:
    """Return the record that `pack` stored as `data`.

    Raises InvalidInput, with the file's `name`, if it is damaged, of another kind or too new.
    """
    try:
        envelope = msgpack.unpackb(data)
        newer = envelope["kind"] == kind and envelope["format"] > FORMAT
        if not newer:
            digest = hashlib.sha256(envelope["body"]).digest()
            if (envelope["kind"], envelope["sha256"]) != (kind, digest) or envelope["format"] < 1:
                raise ValueError("wrong kind or checksum")
            record: dict[str, Any] = msgpack.unpackb(envelope["body"], ext_hook=_decode_array)
            return record
    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
        raise InvalidInput(
            f"{name} is damaged, or is no distpriv {kind}. To start afresh, solve with --overwrite."
        ) from None
    raise InvalidInput(
        f"{name} has format {envelope['format']}, and this distpriv reads up to {FORMAT}. "
        "Install a newer one."
    )


def digest_of(record: dict[str, Any]) -> str:
    """Return the SHA-256 of a record's stored form."""
    return hashlib.sha256(_encode(record)).hexdigest()


def _encode(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_encode_other))


def _encode_other(value: Any) -> Any:
    """Convert what msgpack cannot store: NumPy arrays and scalars, and huge integers."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        parts = [array.dtype.str, array.shape, array.reshape(-1).view(np.uint8).data]
        return msgpack.ExtType(ARRAY, msgpack.packb(parts))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, int):  # beyond 64 bits, as a seed may be
        return str(value)
    raise TypeError(f"Cannot store a {type(value).__name__}.")


def _decode_array(code: int, data: bytes) -> Any:
    """Rebuild an array that `_encode_other` stored."""
    dtype, shape, cells = msgpack.unpackb(data)
    return np.frombuffer(cells, dtype).reshape(shape).copy()
