"""Turns the files that a job names into its points, sites and rules.

Start at `loading`. Its `load_points` reads a table, a GIS layer or a matrix into a `LoadedInput`,
from which `problem_of` builds the problem. `networks` and `pairs` load the other kinds of input.

They share these steps: `tables` reads a file under the job's keys, `selection` chooses columns and
rows, `rule_columns` reads the columns that rules name, `names` finds what the points and sites are
called, `maps` finds where they lie, and `borders` which of them touch.
"""
