"""Reads and writes files. It knows nothing of jobs.

Start at `tables.reading.read_table`, which tells a file's kind from its content.

- `tables/`, `gis/`, `surveys/` and `graphs/` each read and write one kind of file.
- `storage/` gets and puts bytes: local files, URIs, folders and archives.
- `graphml` and `database` are the public exports, and `records` is a solution as they write it.
- The rest is shared by the readers: `options`, `decoding`, `ids`, `limits` on size, the `formats`
  that are refused, and the `notes` that tell the user what was decided.

A reader returns a `Table` of cells as they were written. `distpriv.columns` says what they mean.
"""
