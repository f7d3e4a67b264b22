"""Jobs, from their keys to a run directory on disk.

Start at `Job` in `job`, which declares every flag, and at `run_job` in `runner`, which runs one.

- Before the search: `job_file` reads jobs from YAML, `inputs/` loads their data, and `memory`
  checks that they fit.
- Around it: `numbering` makes its errors name rows as the input does. The search itself is run by
  the package `solver`.
- After it: `summary` gives the figures, `directory` writes and reads the run, `stored` and
  `packing` define its binary records, and `check` verifies it later.
- Many jobs, or elsewhere: `sweep` runs a grid of jobs, and `submission` sends one to a cluster.
- Data that exceed memory: start at `sharded`; the other `sharded_` modules are its steps.
"""
