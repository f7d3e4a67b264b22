"""Named columns from any source, with every cell as it came."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import as_text, rows_of, without_view
from distpriv.columns.variables import Variable
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, listed, suggestion
from distpriv.model.layer import Layer

# Who was handed the table: a command, with flags; a function, with keywords; or `Problem`.
Caller = Literal["command", "function", "problem"]


def name_key(name: str) -> str:
    """Return a column's name as names are compared: whatever their case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of cells that have not been interpreted yet. Rows count from 0.

    Columns are text, or keep their types if the source has any. `source` is what messages call the
    table.

    A table without a header has its columns named by position, from 0.
    """

    source: str
    names: tuple[str, ...]
    columns: tuple[pa.ChunkedArray, ...]
    has_header: bool = True
    caller: Caller = "command"
    delimiter: str | None = None
    # Columns of text whose numbers the source held as numbers, so that their marks are certain.
    stored_numbers: frozenset[int] = frozenset()
    row_labels: tuple[pa.ChunkedArray, ...] = ()  # a data frame's index
    rows: Ints | None = None  # each row's number in the source, if some were left out
    variables: Mapping[str, Variable] = field(default_factory=dict)  # by name
    layer: Layer | None = None  # the geometry of a GIS file
    # For a workbook, which is read as text: the type of each column whose cells share one.
    cell_types: Mapping[int, pa.DataType] = field(default_factory=dict)
    # For SPSS and Stata: the numbers and missing codes behind each column of dates or times.
    stored_times: Mapping[int, tuple[pa.ChunkedArray, Variable]] = field(default_factory=dict)

    @classmethod
    def of(cls, source: str, table: pa.Table, has_header: bool = True) -> Self:
        """Return an Arrow table as a `Table`. Refuses an empty one."""
        if table.num_rows == 0 or table.num_columns == 0:
            raise InvalidInput(f"{source} has no rows.")
        columns = tuple(map(_without_views, table.columns))
        return cls(source, tuple(table.column_names), columns, has_header)

    def __len__(self) -> int:
        return len(self.columns[0])

    def only(self, rows: Ints) -> Self:
        """Return the table with just these rows, which keep their numbers in the source."""
        columns = tuple(rows_of(column, rows) for column in self.columns)
        labels = tuple(rows_of(level, rows) for level in self.row_labels)
        numbers = rows if self.rows is None else self.rows[rows]
        layer = self.layer and self.layer.only(rows)
        return replace(self, columns=columns, row_labels=labels, rows=numbers, layer=layer)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        """The positions of the columns, by their `name_key` names."""
        positions = defaultdict(list)
        for position, name in enumerate(self.names):
            positions[name_key(name)].append(position)
        return dict(positions)

    def has(self, name: str) -> bool:
        """Whether a column has this name, in any letter case."""
        return name_key(name) in self._positions

    def positions_of(self, numbers: Ints) -> Ints:
        """Return the positions of the rows that have these numbers in the source."""
        return numbers if self.rows is None else self.rows.searchsorted(numbers)

    def position(self, name: str) -> int:
        """Find a column, in another letter case too if that is unambiguous."""
        alike = self._positions.get(name_key(name), [])
        found = [at for at in alike if self.names[at] == name] or alike
        if len(found) > 1:
            raise InvalidInput(f"{self.source} has {len(found)} columns {name!r}. Rename one.")
        if not found:
            hint = suggestion(name, self.names)
            if not self.has_header:
                hint = " If it has a header, pass --header."
            elif name_key(name) in [name_key(str(column[0])) for column in self.columns]:
                hint = " The next row has it: if that is the header, pass --skip-rows 1."
            raise InvalidInput(
                f"{self.source} has no column {name!r}; it has {listed(self.names)}.{hint}"
            )
        return found[0]

    def variable(self, position: int) -> Variable:
        """Return a column's codebook entry, which is empty if it has none."""
        return self.variables.get(self.names[position]) or Variable()

    def raw_text(self, position: int) -> pa.ChunkedArray:
        """Return a column's cells as written. A null is empty."""
        return as_text(self.columns[position])

    def cell(self, row: int, position: int) -> str:
        """Return one cell as text, without the spaces around it."""
        return str(as_text(self.columns[position][row : row + 1])[0].as_py()).strip()

    def row_number(self, row: int) -> int:
        """Return a row's number in the source."""
        return row if self.rows is None else int(self.rows[row])

    def cell_name(self, row: int, position: int) -> str:
        """Return how a message names a cell: by row, column and source."""
        return f"Row {self.row_number(row)}, column {self.names[position]!r} of {self.source}"

    def option(self, name: str, value: object = None) -> str:
        """Return an option as the caller spells it: as a flag or as a keyword."""
        if self.caller != "command":
            return name if value is None else f"{name}={value!r}"
        flag = f"--{name.replace('_', '-')}"
        if value is None or value is True:
            return flag
        return f"{flag} {value!r}" if "%" in str(value) else f"{flag} {value}"


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the column with plain text in place of views, which few of Arrow's functions take."""
    arrow_type = column.type
    if pa.types.is_dictionary(arrow_type) and pa.types.is_string_view(arrow_type.value_type):
        return pc.cast(column, pa.dictionary(pa.int32(), pa.large_string(), arrow_type.ordered))
    return (
        column
        if without_view(arrow_type) == arrow_type
        else pc.cast(column, without_view(arrow_type))
    )
