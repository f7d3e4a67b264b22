"""The libraries that do the heavy work: igraph, HiGHS and Numba.

- `maxflow`: maximum flows. `program`: linear and integer programs.
- `compiled`: the decorators `kernel` and `inner`. Start there to write an inner loop. `lists` has
  the containers that kernels use, and `by_reference` lets them pass a large state cheaply.
- `parts`, `kernel_cache`, `kernel_digest`: how kernels are compiled, and kept on disk.
- `grouping`: sums, means and maxima by group. `lean_import`: a quicker import of igraph.
"""
