"""What each column of a file or data frame is, and its values.

Start at `reader.ColumnReader`. It takes a `table.Table` of cells as they came, and gives a
`column.Column` of numbers, dates, times or categories.

- `inference` decides a column's kind, by trying the parsers in `numbers` and `dates` on its
  distinct `cells`. `variables` adds what a survey's codebook says.
- `suspects` and `totals` find values and rows that may not be data, such as 999 or a grand total.
- `frames` makes a table of a data frame, and `points` makes a `Problem`'s points of one.
- `leftovers` clears the values of removed rows out of Arrow's memory.

Most of it imports Arrow, so `Problem` loads that part only once it is handed a data frame.
"""
