"""Importing this warms a process up. The process that every measured job is forked from does."""

import harness
import processes
import shapes

for rules in ({"min_size": 190, "max_clusters": 10}, {"min_size": 5}):
    harness.timed(shapes.plane(2_000), rules)
processes.note_memory_before_forks()
