"""Writes SPSS and Stata files, with the labels and missing codes of their columns."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.table import Table
from distpriv.columns.variables import Variable
from distpriv.io.notes import note
from distpriv.io.storage.files import atomic_draft
from distpriv.io.surveys.times import SPSS_TIMES
from distpriv.model.errors import InvalidInput, listed, require_extra

# The formats' own limits.
SPSS_NAME_BYTES, STATA_NAME_BYTES = 64, 32
STATA_LABEL_LENGTH = 80
# The format of Stata 14 holds so many columns. pyreadstat's default, of 15, is for wider tables,
# and not every edition reads it.
STATA_14_COLUMNS = 32_767
SPSS_DURATION = "TIME11"  # hours of up to five digits
# Reserved words, which no column may be called.
SPSS_WORDS = "all and by eq ge gt le lt ne not or to with"
STATA_WORDS = (
    "_all _b byte _coef _cons double float if in int long _n _pi _pred _rc _skip strl using with"
)
# Stata's integers hold every whole number of 9 digits.
LARGEST_INTEGER = 10**9
STATA_MISSING = re.compile(r"\.[a-z]")
# A float holds every whole number up to this.
LARGEST_EXACT = 2**53
# The formats that are kept. Those of text would tell the length of a cell that is gone.
SPSS_FORMAT = "|".join([r"(F|N|E|Z|COMMA|DOT|DOLLAR|PCT|WKDAY|MONTH)\d.*", *SPSS_TIMES])
STATA_FORMAT = r"%-?(\d+[.,]\d+[efg]c?|21x|[td].*)"


def write_survey(path: Path, table: Table, decimal: str | None) -> None:
    """Write a table for Stata if the path ends in .dta, and else for SPSS."""
    pyreadstat, is_stata = require_extra("pyreadstat", "surveys"), path.suffix.lower() == ".dta"
    names, columns, variables = _legal_names(table.names, is_stata), {}, {}
    # Untouched codes are written as they were stored, not as the gaps that they mean.
    reader = ColumnReader(replace(table, variables={}), decimal)
    convert = _for_stata if is_stata else _for_spss
    for name, raw in zip(names, reader.columns, strict=True):
        variable = _variable_to_write(table.variable(raw.position), raw, name, is_stata)
        values = _values(raw, variable, is_stata)
        columns[name], variables[name] = convert(values, variable)
    if is_stata:
        variables = _with_short_labels(variables)
    options = _codebook_options(columns, variables, is_stata)
    if is_stata:
        options["version"] = 14 if len(columns) <= STATA_14_COLUMNS else 15
    else:
        options["compress"] = path.suffix.lower() == ".zsav"
    write = pyreadstat.write_dta if is_stata else pyreadstat.write_sav
    with atomic_draft(path) as draft:
        try:
            write(pd.DataFrame(columns), draft, **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
            raise InvalidInput(f"Cannot write {path}: {error}. Write .csv or .parquet.") from None


def _variable_to_write(variable: Variable, raw: RawColumn, name: str, is_stata: bool) -> Variable:
    """Return a column's codebook entry under its new `name`. An old name survives as its label."""
    if name != raw.name and not variable.label:
        variable = replace(variable, label=raw.name)
    if pa.types.is_duration(raw.data.type) and not variable.display_format:
        variable = replace(variable, display_format=SPSS_DURATION)
    if is_stata and pa.types.is_temporal(raw.data.type):
        # Stata's formats fix a unit, which for dates and times pyreadstat chooses itself.
        variable = replace(variable, display_format=None)
    return variable


def _legal_names(names: tuple[str, ...], is_stata: bool) -> list[str]:
    """Return distinct names that the format allows, with a note on those that changed."""
    most = STATA_NAME_BYTES if is_stata else SPSS_NAME_BYTES
    taken: dict[str, str] = {}
    for name in names:
        stem = _legal_spelling(name, is_stata)
        legal, count = stem.encode()[:most].decode(errors="ignore"), 1
        while (key := legal if is_stata else legal.casefold()) in taken:
            count += 1
            legal = f"{stem.encode()[: most - 6].decode(errors='ignore')}_{count}"
        taken[key] = legal
    if changed := [old for old, new in zip(names, taken.values(), strict=True) if old != new]:
        note(f"Renamed {listed(changed)}, as the format forbids such names.")
    return list(taken.values())


def _legal_spelling(name: str, is_stata: bool) -> str:
    """Return the name without forbidden characters, and with a prefix if it is reserved."""
    reserved = (STATA_WORDS if is_stata else SPSS_WORDS).split()
    stem = re.sub(r"[^A-Za-z0-9_]" if is_stata else r"[^\w.@#$]|\.$", "_", name)
    starts_well = stem[:1].isalpha() or (is_stata and stem[:1] == "_")
    if not starts_well or stem.lower() in reserved or (is_stata and re.fullmatch(r"str\d*", stem)):
        stem = f"v_{stem}"
    return stem


def _with_short_labels(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Return the variables with their labels cut to Stata's length.

    pyreadstat cuts a label to fit SPSS, but refuses one that is too long for Stata.
    """
    cut = {
        name: replace(variable, label=variable.label[:STATA_LABEL_LENGTH])
        for name, variable in variables.items()
        if variable.label and len(variable.label) > STATA_LABEL_LENGTH
    }
    if cut:
        note(f"Cut the labels of {listed(list(cut))} to Stata's {STATA_LABEL_LENGTH} characters.")
    return variables | cut


def _values(raw: RawColumn, variable: Variable, is_stata: bool) -> "pd.Series[Any]":
    """Return the cells as pyreadstat takes them. Text stays text, but for `stored_numbers`."""
    arrow_type = raw.data.type
    if pa.types.is_temporal(arrow_type) and not pa.types.is_duration(arrow_type):
        # In UTC, and in microseconds: pyreadstat writes every timestamp in seconds as 1970.
        data = (
            raw.data.cast(pa.timestamp("us"), False)
            if pa.types.is_timestamp(arrow_type)
            else raw.data
        )
        times: pd.Series[Any] = data.to_pandas()
        return times
    if pa.types.is_duration(arrow_type) and not is_stata:  # Stata has no such type
        return pd.Series(raw.read().measures("s"))
    if (
        pa.types.is_boolean(arrow_type)
        or pa.types.is_floating(arrow_type)
        or _fits_floats(raw.data)
    ):
        return pd.Series(raw.data.cast(pa.float64()).to_numpy())
    return _text_values(raw, variable)


def _text_values(raw: RawColumn, variable: Variable) -> "pd.Series[Any]":
    """Return a column as text, or as numbers if its source stored it so and nothing is lost."""
    is_stored = raw.position in raw.table.stored_numbers
    texts, cells = pd.Series(raw.table.raw_text(raw.position).to_pylist(), dtype=object), raw.cells
    if is_stored and any(map(STATA_MISSING.fullmatch, variable.missing_codes)):
        letters = texts.isin(variable.missing_codes)
        with suppress(ValueError):
            # pandas' to_numeric would be off in the last digit.
            numbers = texts.mask(letters | (texts == "")).astype(float)
            return numbers.astype(object).mask(letters, texts)
    if not is_stored or (exact := raw.exact_values) is None:
        return texts.astype("string")
    is_lossless = ~np.isnan(exact) | cells.gaps[cells.codes]
    return pd.Series(exact) if is_lossless.all() else texts.astype("string")


def _fits_floats(column: pa.ChunkedArray) -> bool:
    """Whether it is of whole numbers that floats hold exactly."""
    if not pa.types.is_integer(column.type):
        return False
    return all(abs(end or 0) <= LARGEST_EXACT for end in pc.min_max(column).as_py().values())


def _is_text(values: "pd.Series[Any]") -> bool:
    return isinstance(values.dtype, pd.StringDtype)


def _has_missing_letters(values: "pd.Series[Any]") -> bool:
    """Whether a column of numbers has any of Stata's missing values .a to .z."""
    return values.dtype == object and any(isinstance(value, str) for value in values)


def _for_spss(values: "pd.Series[Any]", variable: Variable) -> tuple["pd.Series[Any]", Variable]:
    """Return a column and its codebook entry, without what SPSS cannot hold."""
    if _has_missing_letters(values):
        note("SPSS has no missing values .a to .z, so they are written as plain gaps.")
        values = pd.to_numeric(values, errors="coerce")
    is_text = _is_text(values)
    labels = {x: text for x, text in variable.value_labels.items() if isinstance(x, str) == is_text}
    return values, replace(
        variable,
        value_labels=labels,
        missing_codes=variable.missing_codes if is_text else (),
        missing_ranges=variable.missing_ranges if values.dtype.kind == "f" else (),
    )


def _for_stata(values: "pd.Series[Any]", variable: Variable) -> tuple["pd.Series[Any]", Variable]:
    """Return a column and its codebook entry as Stata can hold them.

    Stata cannot declare a number missing, so SPSS's codes become .a, .b and so on.
    """
    if _is_text(values):
        return values.mask(values.isin(variable.missing_codes), ""), Variable(variable.label)
    labels, letters = dict(variable.value_labels), {}
    if values.dtype.kind == "f":
        codes = np.unique(values[variable.missing_numbers(values.to_numpy())]).tolist()
        letters = dict(zip(codes, "abcdefghijklmnopqrstuvwxyz", strict=False))
        labels |= {f".{x}": labels.pop(code, f"{code:g}") for code, x in letters.items()}
        values = values.mask(values.isin(codes[len(letters) :]))
    elif _has_missing_letters(values):
        letters = {code: code[1] for code in variable.missing_codes}
    if letters:
        values = values.astype(object).map(lambda value: letters.get(value, value)).astype(object)
    elif _holds_integers(values):
        values = values.astype("Int32")
    labels = {
        value[1:] if isinstance(value, str) else int(value): text
        for value, text in labels.items()
        if (value[1:] in letters.values() if isinstance(value, str) else _is_integer(value))
    }
    return values, replace(variable, value_labels=labels, missing_codes=tuple(letters.values()))


def _holds_integers(values: "pd.Series[Any]") -> bool:
    """Whether a column of floats has values, all of which fit Stata's integers."""
    if values.dtype.kind != "f":
        return False
    return bool(values.dropna().map(_is_integer).all() and values.notna().any())


def _is_integer(value: float) -> bool:
    """Whether the value is whole and fits Stata's integers."""
    return abs(value) < LARGEST_INTEGER and value % 1 == 0


def _codebook_options(
    columns: dict[str, "pd.Series[Any]"], variables: dict[str, Variable], is_stata: bool
) -> dict[str, Any]:
    """Return pyreadstat's arguments for the labels, formats and missing codes."""
    kept_format = re.compile(STATA_FORMAT if is_stata else SPSS_FORMAT)
    options: dict[str, Any] = {
        "column_labels": {name: x.label for name, x in variables.items() if x.label},
        "variable_value_labels": {
            name: dict(x.value_labels) for name, x in variables.items() if x.value_labels
        },
        "variable_format": {
            name: x.display_format
            for name, x in variables.items()
            if kept_format.fullmatch(x.display_format or "") and not _is_text(columns[name])
        },
    }
    missing = {name: list[Any](x.missing_codes) for name, x in variables.items()}
    if not is_stata:
        for name, variable in variables.items():
            ranges = variable.missing_ranges
            missing[name] += [lo if lo == hi else {"lo": lo, "hi": hi} for lo, hi in ranges]
        options["variable_measure"] = {name: x.measure for name, x in variables.items()}
    declared = {name: codes for name, codes in missing.items() if codes}
    return options | {"missing_user_values" if is_stata else "missing_ranges": declared}
