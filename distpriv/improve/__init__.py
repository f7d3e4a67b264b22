"""Heuristics that find clusterings and make them better. They keep every rule, and prove nothing.

For the radius start at `recompute_loop` in `loop`, and for a total at `polish`.

- `loop`, `regions`: lower the radius by recomputing regions of neighbouring clusters.
- `centers/`: moves, opens and closes centres until they meet a target radius.
- `members/`: splits many small clusters and exchanges their members, to lower the squared error.
- `totals/`: lowers a total cost, as in k-median, k-means and facility location.
- `polish`: chooses between those two, to lower the total cost within a radius.
- `finishing`: last touches that cost nothing by the objective.
- `site_strata`: gives each location a stratum to serve, where it could serve any.
- `sampling`: a smaller instance that stands in for a large one.
"""
