"""Tables: delimited text, workbooks, Parquet and NumPy arrays.

Start at `reading.read_table` and `writing.write_table`, which also hand on to `gis` and `surveys`.

- `delimited` (with `quoting`) and `workbook` split a file into a grid of text. `layout` and
  `header` find the table in that grid. `binary` reads the formats that have types of their own.
- `parts` makes one table of several files.
- `matrix` and `pairs` read distances from a table.
- `stored_types` chooses the types to write, and `csv_writing` writes CSV that runs no formula.
"""
