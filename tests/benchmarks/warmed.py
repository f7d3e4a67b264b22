"""Importing this warms a process up. The process that every measured job is forked from does."""

import harness
import processes

harness.warm_up()
processes.note_memory_before_forks()
