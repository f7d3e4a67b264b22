"""The search for members: splits clusters and lowers their squared error, within a radius.

It suits many small clusters, here called *groups* as in microaggregation, where it matters more who
is with whom than where the centres are. Start at `refining.refine_groups`.

- `refining` cuts a clustering into *blocks* of near groups, and `block` refines one of them.
- `groups` holds a block's state, and keeps a change only if it is valid.
- `splitting` halves groups, and `annealing` moves points between them.
- `tuning` has the tuning values.
"""
