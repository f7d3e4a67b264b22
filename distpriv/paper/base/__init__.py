"""Clustering algorithms from the literature that the guarantees are built on, one to a file.

Start with `task`, which says what each is asked and may answer, and `gonzalez`, the simplest.

- Plain: `gonzalez`, `hochbaum_shmoys`. With outliers: `outlier_greedy`, `outlier_lp`.
- With capacities: `khuller_sussmann`, and `capacity_lp` with `uniform_rounding` or `tree_rounding`.
- Fair: `fair_partition`, `fair_lp`.
- Shared steps: `threshold_graph`, `monarchs`, `linear` and `assignment`.
"""
