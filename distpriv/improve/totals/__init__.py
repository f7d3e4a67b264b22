"""The search for a low total cost: k-median, k-means and facility location, under the limits.

Start at `search`, whose `lower_total` improves a clustering and whose `start_afresh` builds one.

- `lloyd` alternates between assigning the points, at prices for the limits, and recentring.
- `placing` says where a cluster's centre should be, and where new centres would save most.
- `swaps` anneals a set of centres with no regard for the limits, as a start.
- `tuning` has the tuning values.
"""
