"""Everything that uses Ray. No other package imports it.

Start at `pools`, which opens the pool that a job asks for: `actors` for a search, or `data` for
passes over shards. Both run in a `session`, on a private Ray or a running cluster, and
`compiling_ahead` compiles kernels while a private one starts.

`jobs_api` submits a job to a remote cluster, `interpreter` finds the Python to run it with, and
`log_channel` carries its results back. `reaching` explains why a cluster cannot be used, and
`ray_internals` holds every use of Ray's private parts.
"""
