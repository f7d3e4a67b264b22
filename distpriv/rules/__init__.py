"""One form for all rules: points carry loads, and a cluster's summed loads must keep to limits.

Start with `translation.instance_of`, which turns a user's `Problem` into an `Instance`.

- `instance`, `limits`: what every solver works on, and what it returns.
- `rule`: the interface of a rule. The rules are in `sizes`, `centers`, `counts`, `colors`,
  `fairness`, `strata`, `outliers` and `contiguity`.
- `feasibility`: refuses a problem that has no clustering. It counts with `pieces` and `packing`,
  and `wording` has the phrases of its messages.
- `costs`, `near_sites`: what a clustering costs, and each point's cheapest locations.
"""
