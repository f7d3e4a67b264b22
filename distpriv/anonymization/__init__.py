"""Microaggregation: publishes a table with each row's chosen values replaced by its group's.

Start at `make_release` in `release`. `frames` calls it for a data frame, and `files` for a file.
It goes through these modules in turn:

- `recipe` and `roles`: what is asked for, and the columns of strata, people and sensitive values.
- `subjects`: the people to protect, who are the solver's points.
- `grouping`: the search, helped by `gaps`, `features` and `diversity`.
- `replacement` and `aggregate`: the values that each group is given.
- `risk` and `utility`: the figures of the summary.

`audit` then checks the table as it is written. `codes` and `codebook` deal with the codes and
labels of surveys, and `counting` counts by group. `sharded/` is for data that exceed memory.
"""

from distpriv.anonymization.frames import anonymize

__all__ = ["anonymize"]
