"""One form for all rules: points carry loads, and a cluster's summed loads must keep to limits."""
