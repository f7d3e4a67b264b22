"""Large inputs: summarise the rows, search the summary, then assign the rows and mend.

cells.py picks the rows on which centers.py searches; coverage.py finds the rows served worst, which
may join the summary; counting.py builds the merged network, which quotas.py solves, with more
options and then a larger radius if it must; dealing.py deals the flow to the rows. If weighted rows
then miss a limit, trimming.py exchanges a few.
"""
