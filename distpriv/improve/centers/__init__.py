"""The search for centres: moves, opens and closes them until they meet a target radius, `tau`.

Start at `search.search_centers`. It picks centres among a few *candidate* locations, so that their
balls of radius `tau` cover a small *core* of the points. Points that a result misses join the core.

- `first` finds a first valid clustering, and `recenter` improves the centres of any.
- `search` runs the local search. `candidates` and `core` choose what it looks at.
- `swaps` is the local search that only covers, and `annealing` the one that keeps the limits too.
- `coverage` is the state that they share: which points the open centres cover.
- `cover` takes their place where clusters are many and small. It runs `greedy` on the points and
  locations that `thinning` keeps.
- `descent` moves all centres at once, where points are too dense for swaps.
- `closing` lowers the number of clusters within a given radius, and `opening` raises it to
  `min_clusters`.
- `tuning` has the tuning values.
"""
