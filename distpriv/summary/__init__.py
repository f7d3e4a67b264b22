"""Large inputs: summarise the rows, search the summary, then assign the rows and mend.

Start at in_memory.py, which takes an instance through these steps; runs/ does so for shards.

1. Summarise. coordinates.py does it on a grid (cells.py), in passes over shards or over the slices
   of held.py. network.py contracts a graph.
2. Search. centers.py runs the usual stages, and adds the rows that coverage.py finds to matter.
   bounds.py draws bounds for all rows from a grid's cells.
3. Assign. counting.py builds the merged network of all rows, which quotas.py solves, with more
   options and then a larger radius if it must, and dealing.py deals the flow to the rows.
4. Mend. If weighted rows then miss a limit, trimming.py exchanges a few.
"""
