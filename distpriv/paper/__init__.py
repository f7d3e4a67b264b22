"""The paper's method of adding privacy to a base algorithm, and the proven factors.

Start with `loop`, the paper's recompute loop, and then `guarantees`, which the search calls.

- `terms`: an instance as the theorems see it. `routines`: which algorithm serves which rules.
- `rebalance`, `constraints`: the loop's flow, and what outliers, capacities and colours change.
- `base/`: the algorithms from the literature. `user_base`: a user's own in their place.
- `minimums`: direct algorithms that need no loop. `facility`: facility location.
- `fairlets`, `fair_subsets`: fair clustering by way of smallest fair subsets.
- `first_network`: the loop's network, for export.
"""
