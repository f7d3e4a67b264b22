"""What users pass and get, and the few types that every layer shares.

Start at `problem.Problem` and `solution.Solution`.

- `Problem` checks its numbers with `arguments`, and its points with `point_input`, `graph_input`
  or `geo_frames`. `pair_table` holds distances for some pairs only, and `names` the input's ids.
- `layer` is the geometry of a GIS file, and `geography` puts points and sites on one map.
- `effort` says how hard to search, and `pool` where the work runs.
- `errors`, `arrays` and `caching` serve every package. `spelling` tells which texts look the same.
"""
