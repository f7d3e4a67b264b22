"""Rows that no one process holds. It knows pools, not Ray; see docs/sharding.md.

Start at `survey`, the first pass. The passes of `distpriv.summary` then run on the shards.

- `source` cuts files into shards, and `rows` reads and checks the rows of one.
- `survey` takes the totals of all rows, from which `spec` works out the limits.
- `labelling` is the last pass, which writes the result by way of `storage`.
- `blocks` groups near rows, for a release.
- `pool` says where passes run, and `tuning` how large their parts are.
"""
