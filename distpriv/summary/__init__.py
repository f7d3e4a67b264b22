"""Large inputs: summarise the rows, search the summary, then assign the rows and mend.

Start at `in_memory`, which takes an instance through these steps; `runs/` does so for shards. The
`rows` are seen only in `passes`, part by part, and `spec` has the rules and totals of all of them.

1. Summarise. `coordinates` keeps a row of each of the `cells` of a `grid`, from shards or from the
   arrays of `held`. `network` contracts a graph. Both are `summarised` inputs.
2. Search. `centers` runs the usual stages, on `units` of equal weight if the limits need them, and
   adds the rows that `coverage` finds to matter. The result is a `draft`. `bounds` draws bounds for
   all rows from a grid's cells.
3. Assign, in `assigning`. `pricing` gives each row a home and a few options, `counting` merges
   equal rows into a small network, and `shipping` solves that. `labeller` turns its flow to labels.
4. Mend. If weighted rows then miss a limit, `trimming` exchanges a few.
"""
