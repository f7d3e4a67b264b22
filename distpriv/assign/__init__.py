"""Given the centres, who goes where. Start at `assigner`, which puts the rest to use.

- `assigner` says whether the centres can serve the points within a radius, and within which.
- `options` lists the centres that each point may go to.
- `prices` finds the cheapest labels, and `exchanges` improves them where weights are unequal.
- `settling` makes nearly valid labels valid, by `network`, `transport` or `chains`, as rules allow.
- `network` is the paper's flow network, which decides for equal weights without shares.
- `bottleneck` reads off that network's minimum cut where some centres fail at a threshold.
- `transport` is a linear program, with the limits' `rows` and the `rounding` of its solution.
- `chains` is a local search, on an `incremental` assignment that searches for centres also change.
- `construction` builds a first clustering, centres included, without any search.
"""
