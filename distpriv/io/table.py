"""A table from any supported file, with every cell as it was written."""

from functools import partial
from pathlib import Path

from distpriv.io import binary
from distpriv.io.archives import ZIP
from distpriv.io.decoding import as_utf8
from distpriv.io.delimited import split_text
from distpriv.io.layout import table_in
from distpriv.io.options import ReadOptions
from distpriv.io.parts import read_parts
from distpriv.io.sources import STANDARD_INPUT, read_bytes, shown_name
from distpriv.io.survey_input import read_survey, survey_format
from distpriv.model.columns.table import Table
from distpriv.model.errors import InvalidInput

TAR_MARK = slice(257, 263)


def read_table(source: str, options: ReadOptions) -> Table:
    """Read a file, whose kind is told by its content, or a folder of them."""
    if source != STANDARD_INPUT and Path(source).is_dir():
        return read_parts(Path(source), partial(_read_file, options=options))
    table = _read_file(source, options)
    if not table.names or not len(table):
        raise InvalidInput(f"{table.source} has no rows.")
    return table


def _read_file(source: str, options: ReadOptions) -> Table:
    data, name = read_bytes(source), shown_name(source)
    if data.startswith(b"PAR1"):
        table = binary.read_parquet(data, name)  # as one part of several, it may be empty
        return Table(name, tuple(table.column_names), tuple(table.columns))
    if data.startswith(b"\x93NUMPY"):
        return Table.of(name, binary.read_array(data, name), has_header=False)
    if survey_format(data):
        return read_survey(data, name, options.encoding)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(f"{name} is an old or encrypted workbook. Save it as xlsx or CSV.")
    if data[TAR_MARK] in (b"ustar\0", b"ustar ") and b"\0" in data[:100]:
        raise InvalidInput(f"{name} is a tar archive. Unpack it, and name one file or a folder.")
    if data.startswith(ZIP):
        from distpriv.io.workbook import read_workbook

        return table_in(read_workbook(data, name, options), name, options)
    return table_in(split_text(as_utf8(data, name, options.encoding), name, options), name, options)
