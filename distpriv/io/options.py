"""What a caller knows about a file before it is read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. An option that is None is found out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    sheet: str | None = None
    # The columns that the user has named, which show where the header is.
    named: tuple[str, ...] = ()
    # A matrix of distances, which may have labels or be a triangle.
    is_matrix: bool = False
    # The user has chosen columns to cluster by, so a layer's geometry only draws the map.
    by_attributes: bool = False
    # The header will be published as it stands, so it must not be a guess.
    for_release: bool = False
    # A list of vertices or sites, which may be a single line without a header.
    is_list: bool = False
    # A file of our own, of which no row may be skipped.
    verbatim: bool = False
