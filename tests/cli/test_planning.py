"""Planners' jobs on the command line. The optima come from enumeration or an integer program."""

import shutil
from pathlib import Path

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest

from distpriv import DistprivWarning, InvalidInput, NotFound, Problem, solve
from distpriv.io.database import read_query
from distpriv.runs import submission, sweep
from distpriv.runs.job_file import read_job_file

CASES = Path(__file__).parents[1] / "fixtures" / "planning"
TOWNS = "towns.csv --point-weights people --min-size 2600 --max-clusters 4"
VILLAGES = "villages.csv --point-weights people --locations clinics.csv --capacity most"
DEPOTS = "shops.csv --locations depots.csv --capacity room --objective distance"
ISLANDS = "islands.csv --metric precomputed --min-size 3 --max-clusters 3"
AREAS = "borders.csv --edges a,b --vertices areas.csv --point-weights people"


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def solved(cli):
    """The summary, the labels and the centres of a run that `verify` accepts."""

    def solve(job):
        summary = cli(f"solve {job} --out run --overwrite --json").json
        assert cli("verify run --json").json["objective_value"] == summary["objective_value"]
        return summary, pd.read_csv("run/labels.csv")["cluster"], pd.read_csv("run/centers.csv")

    return solve


def near(value):
    return pytest.approx(value, abs=1e-4)


def change(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def test_sizes_count_people(solved):
    summary, labels, centers = solved(f"{TOWNS} --capacity 3700")
    assert (summary["radius"], summary["columns"]) == (near(26.5707), ["x", "y"])
    towns = pd.read_csv("towns.csv")
    people = towns["people"].groupby(labels).sum()
    assert labels.min() == 0
    assert centers["weight"].tolist() == people.tolist()
    assert 2600 <= summary["lightest_cluster"] == people.min()
    assert 3700 >= summary["heaviest_cluster"] == people.max()
    trips = np.hypot(*(towns[["x", "y"]].to_numpy() - centers[["x", "y"]].to_numpy()[labels]).T)
    assert summary["mean_distance"] == near(np.average(trips, weights=towns["people"]))


def test_a_town_too_heavy_is_named_by_its_row_in_the_file(cli):
    change("towns.csv", "T02,30", "T02,")
    answer = cli(f"solve {TOWNS} --capacity 3600 --drop-missing")
    assert answer.code == 3
    assert "Row 14 ('T15') has a weight of 3663" in answer.err


def test_each_clinic_has_its_own_least_workload(solved):
    summary, _, centers = solved(f"{VILLAGES} --min-size least")
    assert summary["radius"] == near(25.7099)
    clinics = pd.read_csv("clinics.csv").iloc[centers["location"]].reset_index()
    assert centers["min_size"].tolist() == clinics["least"].tolist()
    assert centers["weight"].between(clinics["least"], clinics["most"]).all()
    assert solved(f"{VILLAGES} --min-size 900")[0]["radius"] == near(21.1896)


@pytest.mark.parametrize(("outliers", "masts"), [(4, 8), (0, 10)])
def test_the_fewest_masts(solved, outliers, masts):
    job = f"masts.csv --metric haversine --max-radius 25 --objective count --outliers {outliers}"
    summary = solved(job)[0]
    assert summary["objective_value"] == summary["clusters"] == masts
    assert summary["radius"] <= 25


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("Yes", "no"), ("TRUE", "false")])
def test_stations_that_exist_stay_open(solved, cli, yes, no):
    stations = pd.read_csv("stations.csv")
    stations.assign(existing=np.where(stations["existing"], yes, no)).to_csv("s.csv", index=False)
    job = "homes.csv --locations s.csv --fixed-centers existing --max-clusters 4"
    summary, _, centers = solved(job)
    assert summary["radius"] == near(46.0435)
    opened = dict(zip(stations["station"][centers["location"]], centers["fixed"], strict=True))
    assert opened == {"Alder": 1, "Birch": 1, "Cedar": 0, "Elm": 0}
    assert cli("report run").code == 0
    page = Path("run/report.html").read_text("utf-8")
    assert {name for name in stations["station"] if name in page} == set(opened)


def test_the_least_rent_plus_distance(solved, cli):
    summary, _, centers = solved(f"{DEPOTS} --opening-cost rent")
    assert summary["objective_bound"] <= summary["objective_value"] == near(606.6853)
    assert sorted(pd.read_csv("depots.csv")["depot"][centers["location"]]) == list("ACDF")
    shown = cli("verify run").out
    assert "606.685" in shown
    assert "(total cost)" in shown
    assert "(mean distance" in shown
    change("run/summary.json", '"objective_value": 606', '"objective_value": 506')
    assert "objective_value" in cli("verify run").err


def test_equal_shares_for_given_hubs(solved, cli):
    job = "customers.csv --locations hubs.csv --min-size 15 --capacity 15 --objective distance"
    summary, labels, centers = solved(f"{job} --id customer")
    assert summary["objective_value"] == near(1343.8462)
    assert centers["size"].tolist() == [15] * 4
    customers = [f"C{number:02}" for number in range(1, 61)]
    assert pd.read_csv("run/labels.csv")["id"].tolist() == customers
    assert centers["id"].tolist() == pd.read_csv("hubs.csv")["hub"][centers["location"]].tolist()
    assert cli("export run --database runs.lbug").code == 0
    query = "MATCH (p)-[:ASSIGNED_TO]->(c) RETURN p.name AS a, c.name AS b ORDER BY a"
    stored = read_query("runs.lbug", query)
    assert (stored["a"].tolist(), stored["b"].tolist()) == (customers, list(centers["id"][labels]))
    change("run/labels.csv", "C07", "C70")
    assert "gives id as C70" in cli("verify run").err
    assert "id" not in solved(job)[2]


def test_ids_are_not_clustered_on_in_silence(solved, cli):
    job = "cells.csv --min-size 4 --max-clusters 3"
    assert "--id cell_id" in cli(f"solve {job}").err
    with pytest.warns(DistprivWarning, match="'cell_id' of points looks like ids"):
        Problem(pd.read_csv("cells.csv"))
    change("cells.csv", "1000,", "0001,")
    summary, labels, _ = solved(f"{job} --id cell_id")
    assert summary["radius"] == near(1.1587)
    assert labels.tolist() == labels[:3].tolist() * 6
    assert pd.read_csv("run/labels.csv", dtype=str)["id"][:2].tolist() == ["0001", "1037"]


def test_the_sites_of_a_matrix_go_by_their_headings(solved):
    Path("m.csv").write_text("home,North,South\n007,1,9\n008,2,8\n009,7,3\n")
    _, labels, centers = solved("m.csv --metric precomputed --id home")
    assert centers["id"][labels].tolist() == ["North", "North", "South"]


def test_a_long_table_of_costs(solved, cli):
    job = "trips.csv --pairs origin_id,destination_id,total_cost --max-clusters 2"
    summary, _, centers = solved(job)
    assert (summary["points"], summary["radius"], sorted(centers["id"])) == (12, 29.1, [4, 5])
    assert "9 pair(s)" in cli(f"solve {job}").err
    for flags in ("", "--drop-missing"):
        assert "--pairs origin_id,destination_id,total_cost" in cli(f"solve trips.csv {flags}").err


def test_one_way_streets(solved, cli):
    job = "streets.graphml --weight length --min-size 4 --max-clusters 3"
    summary = solved(job)[0]
    assert (summary["radius"], summary["factor"]) == (near(256.7), None)
    assert "from point to centre" in cli("verify run").out
    assert cli("report run").code == cli("export run --geojson map.geojson").code == 0
    assert 'class="line street c' in Path("run/report.html").read_text("utf-8")
    graph = networkx.read_graphml("streets.graphml", node_type=int)
    networkx.to_pandas_edgelist(graph).to_csv("arcs.csv")
    arcs = "arcs.csv --edges target,source,length --directed --min-size 4 --max-clusters 3"
    assert solved(arcs)[0]["radius"] == near(276.5)


@pytest.mark.filterwarnings('ignore:The edges have no "weight", so their')
def test_a_networkx_graph_is_a_network():
    graph = networkx.read_graphml(CASES / "streets.graphml", node_type=int)
    assert solve(Problem(graph, min_size=4, max_clusters=3)).radius == near(256.7)
    assert Problem(graph, locations=list(graph)[3:5]).locations.tolist() == [3, 4]
    with pytest.raises(InvalidInput, match="lists 0, but the graph has no such node"):
        Problem(graph, locations=[0])
    with pytest.raises(InvalidInput, match=r"got networkx\.NodeView"):
        Problem(graph.nodes)


@pytest.mark.parametrize("suffix", ["shp", "geojson"])
def test_layers_put_longitude_first(solved, suffix):
    job = f"pupils.{suffix} --locations halls.{suffix} --metric haversine --min-size 5 --capacity 7"
    assert solved(job)[0]["radius"] == near(9.9962)


def test_islands_cannot_reach_each_other(solved, cli):
    summary, labels, _ = solved(f"{ISLANDS} --outliers 1")
    assert (summary["radius"], np.flatnonzero(labels < 0).tolist()) == (27, [10])
    answer = cli(f"solve {ISLANDS}")
    assert answer.code == 3
    assert "row 10" in answer.err.lower()
    Path("islands.csv").write_text(Path("islands.csv").read_text().replace("inf", "NA"))
    answer = cli(f"solve {ISLANDS}")
    assert (answer.code, "write inf" in answer.err) == (2, True)


@pytest.mark.parametrize("form", ["plain", "labelled", "parquet", "npy"])
def test_a_site_that_most_cannot_reach(solved, form):
    matrix, source = pd.read_csv("ferry.csv", header=None), "ferry.csv"
    if form == "labelled":
        labelled = matrix.astype(float).set_axis(list("abcdef")).set_axis(list("pqr"), axis=1)
        labelled.to_csv(source, sep=";", decimal=",")
    elif form == "parquet":
        matrix.set_axis(list("pqr"), axis=1).to_parquet(source := "ferry.parquet")
    elif form == "npy":
        np.save(source := "ferry.npy", matrix)
    summary, labels, centers = solved(f"{source} --metric precomputed --min-size 2")
    assert summary["radius"] == 12
    assert centers["location"][labels].tolist() == [1, 1, 2, 2, 0, 0]


def test_a_matrix_takes_weights_from_its_rows_and_rules_from_its_sites(solved, cli):
    Path("m.csv").write_text("p,q,w,keep\n1,9,0.75,no\n2,8,0.5,no\n3,7,1.5,yes\n")
    Path("sites.csv").write_text("column,keep\n0,no\n1,yes\n")
    job = "m.csv --metric precomputed --point-weights w --min-size 1.25 --fixed-centers keep"
    summary, labels, centers = solved(f"{job} --locations sites.csv")
    assert (summary["radius"], centers["location"][labels].tolist()) == (7, [0, 0, 1])
    assert "are not its 2 sites" in cli(f"solve {job}").err


def test_a_network_takes_weights_from_its_vertices(solved, cli):
    summary, labels, _ = solved(f"{AREAS} --min-size 3900 --capacity 4200 --max-clusters 3")
    assert (summary["radius"], summary["disconnected_clusters"]) == (2, 0)
    assert labels.factorize()[0].tolist() == [0, 0, 0, 0, 1, 2, 2, 2, 1, 1, 1, 1]
    assert cli("export run --graphml areas.graphml").code == 0
    assert "no network for capacity with point_weights" in cli("export run --flow f.graphml").err
    graph = igraph.Graph.Read_GraphML("areas.graphml")
    people = pd.read_csv("areas.csv", index_col="area")["people"]
    assert graph.vs["point_weight"] == people[graph.vs["name"]].tolist()
    assert np.nansum(graph.vs["cluster_weight"]) == people.sum()
    assert f"Vertex {people.idxmax()!r} has" in cli(f"solve {AREAS} --capacity 1000").err
    assert "--vertices" in cli("solve borders.csv --edges a,b --point-weights people").err


@pytest.mark.parametrize(
    ("job", "edit", "place"),
    [
        (TOWNS, ("towns.csv", ",269", ",-269"), "Row 2, column 'people' of towns.csv is '-269'"),
        (TOWNS, ("towns.csv", ",269", ","), "Row 2, column 'people' of towns.csv is missing"),
        (TOWNS, ("towns.csv", ",269", ",many"), "Row 2, column 'people' of towns.csv is 'many'"),
        (DEPOTS, ("depots.csv", ",10,", ",9.5,"), "Row 1, column 'room' of depots.csv is '9.5'"),
        (f"{DEPOTS} --opening-cost depot", None, "Row 0, column 'depot' of depots.csv is 'A'"),
        (f"{DEPOTS} --fixed-centers rent", None, "Row 0, column 'rent' of depots.csv is '60'"),
        (
            "stations.csv --fixed-centers existing --drop-missing",
            ("stations.csv", "Birch,25", "Birch,"),
            "Row 1, column 'existing' of stations.csv fixes a centre",
        ),
        (ISLANDS, ("islands.csv", "19,49", "19,-1"), "Row 2, column '1' of islands.csv is -1"),
        ("towns.csv --min-size 2.5", None, "min_size must be a whole number"),
        ("towns.csv --objective count", None, "needs max_radius"),
        ("towns.csv --opening-cost 5", None, "opening_cost counts only"),
    ],
)
def test_bad_input_is_named(cli, job, edit, place):
    if edit:
        change(*edit)
    answer = cli(f"solve {job}")
    assert answer.code == 2
    assert place in answer.err


@pytest.mark.parametrize("key", ["point_weights", "fixed_centers", "opening_cost"])
def test_anonymize_refuses_what_it_cannot_honour(cli, key):
    answer = cli(f"anonymize towns.csv --min-size 3 --out o.csv --{key.replace('_', '-')} people")
    assert (answer.code, f"does not take {key}" in answer.err) == (2, True)
    assert not Path("o.csv").exists()


def test_anonymize_honours_a_number_of_colours(cli):
    Path("in.csv").write_text("age,job\n20,a\n21,a\n60,b\n61,b\n")
    job = "anonymize in.csv --min-size 2 --colors job --min-colors 2 --objective squared"
    assert cli(f"{job} --out o.csv --json").json["objective"] == "squared"
    assert pd.read_csv("o.csv").groupby("age")["job"].nunique().min() == 2


def test_a_submitted_job_keeps_its_rules(cli):
    Path("job.yaml").write_text(
        "input: towns.csv\nout: runs\npoint_weights: people\nfixed_centers: NO\noutliers: 0.5\n"
        "objective: distance\nmin_per_color: {a: 1.5}\nsweep: {min_size: [least, 1.0e-5]}"
    )
    plan = read_job_file(Path("job.yaml"))
    submission._pack(plan, Path("shipped"))
    shipped = read_job_file(Path("shipped", submission.JOB_FILE))
    rules = [job.values("constraint") for job in shipped.jobs()]
    assert rules == [job.values("constraint") for job in plan.jobs()]
    assert [job["min_size"] for job in rules] == ["least", 1e-5]


def test_a_sweep_tells_a_fruitless_search_from_a_proof(cli, monkeypatch):
    def give_up(*arguments, **keywords):
        raise NotFound("Try another seed.")

    monkeypatch.setattr(sweep, "run_search", give_up)
    Path("job.yaml").write_text("input: towns.csv\nout: runs\nsweep: {seed: [1]}")
    assert cli("run job.yaml").code == 4
    assert pd.read_csv("runs/sweep.csv")["status"].tolist() == ["not found"]


def test_a_sweep_is_compared_by_its_objective(cli):
    Path("job.yaml").write_text(
        "input: shops.csv\nlocations: depots.csv\ncapacity: room\nobjective: distance\nout: runs\n"
        "sweep: {opening_cost: [rent, 0.5], max_radius: [.inf, 1]}"
    )
    answer = cli("run job.yaml")
    assert (answer.code, "objective_value" in answer.out) == (3, True)
    table = pd.read_csv("runs/sweep.csv")
    assert table["status"].tolist() == ["done", "infeasible"] * 2
    assert table["objective_value"][[0, 2]].tolist() == [
        near(606.6853),
        near(339.0839),
    ]
    assert cli("report runs").code == 0
    assert "The total is 339.1 to 606.7" in Path("runs/report.html").read_text()


@pytest.mark.parametrize(
    ("job", "phrases"),
    [
        (f"{VILLAGES} --min-size least", ["Cluster weights", "900 to 2,500", "mean distance"]),
        (f"{DEPOTS} --opening-cost rent", ["Total cost", "606.7", "lowering the total"]),
        ("stations.csv --fixed-centers existing --max-clusters 3", ["fixed centre"]),
        (f"{ISLANDS} --outliers 1", ["within 27 of", "pivot scaling"]),
    ],
)
def test_the_report_shows_the_new_rules(solved, cli, job, phrases):
    solved(job)
    assert cli("report run").code == 0
    page = Path("run/report.html").read_text()
    assert [phrase for phrase in phrases if phrase not in page] == []


@pytest.mark.parametrize("kind", ["--edges", "--pairs"])
def test_a_list_of_locations_may_be_one_line(cli, kind):
    Path("trips.csv").write_text("a,b,km\nAsh,Elm,1\nOak,Elm,2\nAsh,Fir,1\n")
    Path("one.csv").write_text("Elm\n")
    job = f"solve trips.csv {kind} a,b,km --locations one.csv --max-clusters 1 --method exact"
    assert cli(f"{job} --workers 0 --out run --json").json["radius"] == 2
