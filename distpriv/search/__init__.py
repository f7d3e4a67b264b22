"""The threshold search: rounds of probes that lower the best value and raise its proven bound.

A *probe* is one piece of work at one threshold on the radius, and a *stage* is a series of rounds
of like probes. The probes run on a pool, so nothing here knows of threads or Ray. Start at `Driver`
in `driver`, and then read `stages`.

- What is searched: `settings` has the arguments of `solve`, `job` what all probes share, and
  `state` all that is known between two rounds.
- What comes next: `stages` lists a job's stages, `thresholds` says where each round probes, and
  `patience` when the recompute loop gives up.
- The work: `probe` has each kind of it, and `launch` turns a probe into a pool's tasks.
- The end: `finish` makes the solution, `failure` explains why there is none, and `interrupts` lets
  Ctrl-C end a search cleanly.
"""
