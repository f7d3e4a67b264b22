"""Every suite, with roughly how long it takes, and the groups of suites."""

from dataclasses import dataclass
from importlib import import_module


@dataclass(frozen=True)
class Suite:
    name: str
    module: str
    seconds: int  # for one seed, on an idle machine of the usual pace
    packages: tuple[str, ...] = ()
    seeded: bool = True  # if not, it runs once

    def load(self):
        return getattr(import_module(self.module), self.name)

    def runs(self, seeds):
        return seeds if self.seeded else 1


SUITES = {
    suite.name: suite
    for suite in [
        Suite("reference_peers", "peers", 90, ("k-means-constrained",)),
        Suite("median_peer", "peers", 22, ("kmedoids",)),
        Suite("gonzalez_peer", "peers", 8, ("k-center",)),
        Suite("mdav_peer", "peers", 22),
        Suite("exact_peer", "peers", 12, ("spopt", "pulp")),
        Suite("casc", "anonymity", 18),
        Suite("start", "startup", 15),
        Suite("first_run", "startup", 35, seeded=False),
        Suite("dimensions", "cliffs", 65, ("scikit-learn",)),
        Suite("many_clusters", "cliffs", 60),
        Suite("odd_shapes", "cliffs", 35),
        Suite("time_limit", "cliffs", 100),
        Suite("one_factor", "one_factor", 2_000),
        Suite("large", "scale", 55),
        Suite("network", "scale", 25),
        Suite("constraints", "scale", 15),
        Suite("small", "quality", 25),
        Suite("pmed", "quality", 20),
        Suite("k_median", "objectives", 25),
        Suite("facility_location", "objectives", 5),
        Suite("equal_sizes", "objectives", 10),
        Suite("whole_clustering", "objectives", 25),
        Suite("census", "people", 20),
        Suite("demands", "people", 50),
        Suite("mixed", "people", 35),
        Suite("small_tolerance", "people", 40),
        Suite("unit_weights", "people", 10),
        Suite("real_tables", "anonymity", 20),
        Suite("million_groups", "anonymity", 50),
        Suite("million_medians", "objectives", 40),
        Suite("compiling", "startup", 50, seeded=False),
        Suite("maximum_flow", "cliffs", 5, seeded=False),
        Suite("paper", "scale", 15),
        Suite("median_peer_rest", "peers", 85, ("kmedoids",)),
        Suite("growth", "scale", 180),
        Suite("pairs", "planning", 200),
        Suite("districts", "regions", 200),
        Suite("merged_areas", "regions", 25, ("geopandas",)),
        Suite("many_states", "regions", 60),
        Suite("tsplib", "quality", 220),
        Suite("capacitated", "quality", 220),
        Suite("squared_peer", "peers", 220, ("k-means-constrained",)),
        Suite("outside_check", "anonymity", 10, seeded=False),
        Suite("survey_options", "surveys", 60),
        Suite("million_respondents", "surveys", 25),
        Suite("outside_risk", "surveys", 30, seeded=False),
        Suite("tarragona", "surveys", 15),
        Suite("reading", "reading", 60, seeded=False),
        Suite("reading_limits", "reading", 60, seeded=False),
        Suite("engine_reference", "engine", 240),
        Suite("engine_large", "engine", 500),
        Suite("actors", "parallel", 150),
        Suite("sweep", "parallel", 600),
        Suite("ten_million", "parallel", 95),
        Suite("sharded", "sharding", 340, seeded=False),
        Suite("sharded_release", "sharding", 560, seeded=False),
    ]
}
GROUPS = {
    "quick": ["reference_peers", "median_peer", "gonzalez_peer", "mdav_peer", "exact_peer"],
    "cliffs": ["dimensions", "many_clusters", "odd_shapes", "time_limit"],
    "all": list(SUITES),
}


def chosen(names):
    """Groups give way to their suites, and no suite comes twice."""
    return [SUITES[n] for n in dict.fromkeys(n for name in names for n in GROUPS.get(name, [name]))]
