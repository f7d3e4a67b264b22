"""The libraries that do the heavy work: igraph, HiGHS and Numba."""
