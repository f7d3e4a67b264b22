"""The search for members: splits clusters and lowers their squared error, within a radius.

It suits many small clusters, here called *groups* as in microaggregation, where it matters more who
is with whom than where the centres are. Start at `refining.refine_groups`.

- `refining` cuts a clustering into *blocks* of near groups, and `block` refines one of them.
- `groups` holds a block's state, and keeps a change only if it is valid.
- `splitting` halves groups, and `annealing` moves points between them.
- `tuning` has the tuning values.

Under `connected` it is the whole search, on the same `groups`, which are then called *regions*.
Start at `connected.ConnectedSearch`.

- `joining` makes a connected start, `allotting` cuts it into blocks, and `region_block` runs one.
- `regions` prices a change, and `crossing` and `recombination` make the changes.
- `preference` joins clusters up where they need not be connected, if that costs nothing.
"""
