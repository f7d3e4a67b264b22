"""Rows that no one process holds. It knows pools, not Ray; see docs/sharding.md.

survey.py checks the rows and takes their totals, from which census.py works out the limits. The
passes of `distpriv.summary` then run on the shards, and labelling.py writes the result.
"""
