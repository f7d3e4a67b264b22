"""Reads SPSS and Stata files, with their labels and missing codes."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from distpriv.columns.frames import frame_table
from distpriv.columns.table import Table
from distpriv.columns.variables import Variable
from distpriv.io.decoding import iconv_name
from distpriv.io.limits import check_cells, check_unpacked
from distpriv.io.surveys.times import as_times, time_format
from distpriv.model.errors import InvalidInput, require_extra

# Before version 13, Stata's files start with a version, a byte order and a fixed byte.
SIGNATURES = {"SPSS": rb"\$FL[23]@\(#\)", "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"}


def survey_format(data: bytes) -> str | None:
    """Return "SPSS" or "Stata" if the data begins like such a file, and else None."""
    return next((name for name, signature in SIGNATURES.items() if re.match(signature, data)), None)


def read_survey(data: bytes, source: str, encoding: str | None) -> Table:
    """Read an SPSS or Stata file as a table with a codebook.

    Stata's missing values .a to .z make their column text, in which they are spelled so.

    Among dates and times, every missing code becomes a plain gap.
    """
    format_name, pyreadstat = survey_format(data), require_extra("pyreadstat", "surveys")
    read = pyreadstat.read_sav if format_name == "SPSS" else pyreadstat.read_dta
    options = {"encoding": iconv_name(encoding), "disable_datetime_conversion": True}
    try:
        _, meta = read(io.BytesIO(data), metadataonly=True, **options)
        rows = meta.number_rows or 0
        check_cells(source, rows * meta.number_columns)
        check_unpacked(source, len(data), rows * meta.number_columns * 8)
        frame, meta = read(io.BytesIO(data), user_missing=True, **options)
        variables = {name: _variable(meta, name, format_name == "Stata") for name in frame.columns}
        times = _time_columns(frame, variables)
    except InvalidInput:
        raise
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        raise InvalidInput(
            f"Cannot read the {format_name} file {source}: {error}. It may be damaged or, if it is "
            "old, need --encoding."
        ) from None
    if frame.empty:
        raise InvalidInput(f"{source} has no rows.")
    for name, letters in meta.missing_user_values.items():
        frame[name] = frame[name].replace({letter: f".{letter}" for letter in letters})
    return _survey_table(frame, source, variables, times)


def _survey_table(
    frame: Any, source: str, variables: dict[str, Variable], times: dict[str, pa.ChunkedArray]
) -> Table:
    """Return the frame as a table, with `times` in place of the numbers that stand for them.

    Those numbers and their missing codes move to `stored_times`, so they can be written back.
    """
    table = frame_table(frame, source, "command")
    # A column without a single answer has lost its type.
    typed = [x.cast(pa.float64()) if pa.types.is_null(x.type) else x for x in table.columns]
    stored = {at: (typed[at], variables[x]) for at, x in enumerate(table.names) if x in times}
    for name in times:
        variables[name] = replace(
            variables[name], value_labels={}, missing_codes=(), missing_ranges=()
        )
    return replace(
        table,
        columns=tuple(map(times.get, table.names, typed)),
        stored_numbers=table.stored_numbers.difference(stored),
        stored_times=stored,
        variables=variables,
    )


def _time_columns(frame: Any, variables: dict[str, Variable]) -> dict[str, pa.ChunkedArray]:
    """Return the columns whose display format makes them dates or times, converted, by name."""
    columns = {}
    for name, variable in variables.items():
        if stored := time_format(variable.display_format):
            cells = frame[name]
            letters = cells.isin([code[1:] for code in variable.missing_codes])
            numbers = cells.mask(letters).to_numpy(float, na_value=np.nan)
            numbers = np.where(variable.missing_numbers(numbers), np.nan, numbers)
            columns[name] = pa.chunked_array([as_times(numbers, stored)])
    return columns


def _variable(meta: Any, name: str, is_stata: bool) -> Variable:
    """Return a column's codebook entry from pyreadstat's metadata."""
    ranges = [(limits["lo"], limits["hi"]) for limits in meta.missing_ranges.get(name, ())]
    codes = [low for low, _ in ranges if isinstance(low, str)]
    codes += [f".{letter}" for letter in meta.missing_user_values.get(name, ())]
    labels = {
        f".{value}" if is_stata and isinstance(value, str) else value: label
        for value, label in meta.variable_value_labels.get(name, {}).items()
    }
    return Variable(
        meta.column_names_to_labels.get(name),
        labels,
        tuple(codes),
        tuple((low, high) for low, high in ranges if not isinstance(low, str)),
        meta.variable_measure.get(name, "unknown"),
        meta.original_variable_types.get(name),
    )
