"""One self-contained HTML page about a run, a sweep or a release.

Start with `writing`, which fills one of the `templates/` with the variables from `run_page`,
`sweep_page` or `release_page`.

- `clusters`: the figures of each cluster. `chart`: the SVG that every chart is drawn in.
- `picture`, with `layout` and `backdrop`: the picture of the points.
- `limits`, `sites`, `progress`: the charts and tables of sizes, of sites and of the search.
"""
