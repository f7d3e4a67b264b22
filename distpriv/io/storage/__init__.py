"""Where bytes come from and go to, whatever their format.

Start at `sources.read_bytes`, which gets an input and has `archives` unpack it. `listing` finds the
files of a folder or pattern, `files` writes local files atomically, and `remote` handles URIs.
"""
