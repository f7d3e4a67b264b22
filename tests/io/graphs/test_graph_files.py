"""Networks from files and queries through `solve`, and runs back out through `export`."""

import json
from pathlib import Path

import igraph
import ladybug
import numpy as np
import pandas as pd
import pytest

from distpriv import DistprivWarning, InvalidInput, Problem
from distpriv.cli import execute
from distpriv.io.database import read_query
from distpriv.io.graphml import write_flow_network

pytestmark = pytest.mark.filterwarnings("ignore:Could not add vertex ids")

# Two paths of three vertices. The shorter of the repeated edges counts, and NA is a name.
ROADS = "from,to,km\nNA,b,1.5\nb,<c&>,2\nb,NA,9\n01,1,1\n1,e,0.25\n"
SOLVE = ["--min-size", "3", "--effort", "low", "--out", "run"]
EDGES = ["solve", "roads.csv", "--edges", "from,to,km", *SOLVE]
GRAPHML = """<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="edge" attr.name="length" attr.type="string"/>
<key id="s" for="node" attr.name="shift" attr.type="int"/>
<graph edgedefault="undirected">
<node id="p"><data key="s">1</data></node><node id="q"><data key="s">1</data></node>
<node id="r"><data key="s">2</data></node>
<edge source="p" target="q"><data key="l">2.5</data></edge>
<edge source="q" target="r"><data key="l">4</data></edge>
</graph></graphml>"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roads.csv").write_text(ROADS)
    Path("town.graphml").write_text(GRAPHML)


def radius_of(arguments):
    assert execute(arguments) == 0
    assert execute(["verify", "run"]) == 0
    return json.loads(Path("run/summary.json").read_text())["radius"]


def column(file, name):
    return pd.read_csv(f"run/{file}.csv", dtype=str, keep_default_na=False)[name].tolist()


@pytest.mark.parametrize("european", [False, True])
def test_an_edge_list_in_two_pieces(european):
    if european:
        Path("roads.csv").write_text(ROADS.replace(",", " ;").replace(".", ","), "utf-16")
    assert radius_of(EDGES) == 2
    assert column("labels", "vertex") == ["NA", "b", "<c&>", "01", "1", "e"]
    assert sorted(column("centers", "vertex")) == ["1", "b"]


def test_tables_choose_points_and_locations_with_their_colours_and_capacities():
    Path("homes.csv").write_text("stop,kind\nNA,x\nNA,y\nb,x\n<c&>,y\n")
    Path("depots.csv").write_text("stop,room\nb,2\n<c&>,4\n")
    options = ["--vertices", "homes.csv", "--locations", "depots.csv", "--capacity", "room"]
    assert radius_of([*EDGES, *options, "--colors", "kind", "--fair"]) == 3.5
    assert column("centers", "vertex") == ["<c&>"]
    assert execute(["export", "run", "--graphml", "stars.graphml"]) == 0
    assert igraph.Graph.Read_GraphML("stars.graphml").vs["vertex"][:3] == ["NA", "NA", "b"]


def test_a_bare_list_of_vertices_keeps_its_first():
    Path("homes.txt").write_text("NA\nb\n<c&>\n")
    assert radius_of([*EDGES, "--vertices", "homes.txt"]) == 2


def test_graphml_with_lengths_as_text_and_colours_as_attributes():
    options = ["--weight", "length", "--colors", "shift", "--min-per-color", "1=2"]
    assert radius_of(["solve", "town.graphml", *SOLVE, *options]) == 4
    assert column("centers", "vertex") == ["q"]


def test_lengths_under_another_name_are_pointed_out():
    with pytest.warns(DistprivWarning, match="--weight length"):
        Problem(igraph.Graph.Read_GraphML("town.graphml"))


@pytest.mark.parametrize(
    ("file", "change", "options", "message"),
    [
        ("roads.csv", ("1.5", "-1.5"), ["--edges", "from,to,km"], "'NA' to 'b' has the negative"),
        ("roads.csv", ("1.5", ""), ["--edges", "from,to,km"], "Row 0, column 'km'"),
        ("roads.csv", ("01,", ","), ["--edges", "from,to"], "Row 3, column 'from'"),
        ("roads.csv", ("", ""), ["--edges", "from"], "two or three"),
        ("roads.csv", ("", ""), ["--edges", "from,to", "--scale", "zscore"], "scale does not"),
        ("roads.csv", ("", ""), ["--edges", "from,to", "--colors", "km"], "--vertices FILE"),
        ("roads.csv", ("", ""), ["--edges", "from,to", "--weight", "km"], "third in --edges"),
        ("town.graphml", ("</graph>", ""), [], "cannot be read as GraphML"),
        ("town.graphml", ("", ""), ["--weight", "lenght"], "Did you mean 'length'"),
        ("town.graphml", (">4<", ">far<"), ["--weight", "length"], "length 'far'"),
    ],
)
def test_bad_networks_are_refused(file, change, options, message, capsys):
    Path(file).write_text(Path(file).read_text().replace(*change))
    assert execute(["solve", file, *options]) == 2
    assert message in capsys.readouterr().err


def test_a_network_goes_from_a_database_and_back():
    with ladybug.Database("town.lbug") as database, ladybug.Connection(database) as connection:
        connection.execute("CREATE NODE TABLE Stop(id INT64 PRIMARY KEY)")
        connection.execute("CREATE REL TABLE Road(FROM Stop TO Stop, km DOUBLE)")
        connection.execute(
            "CREATE (:Stop {id: 7})-[:Road {km: 2}]->(:Stop {id: 8})"
            "-[:Road {km: 3}]->(:Stop {id: 9})"
        )
    stops = ["--query", "MATCH (s:Stop) RETURN s.id AS id"]
    assert radius_of(["solve", "town.lbug", *stops, *SOLVE]) == 1
    roads = ["--query", "MATCH (a)-[r:Road]->(b) RETURN a.id, b.id, r.km", "--overwrite"]
    assert radius_of(["solve", "town.lbug", *roads, "--edges", "a.id,b.id,r.km", *SOLVE]) == 3
    export = ["export", "run", "--database", "town.lbug"]
    assert [execute(export), execute(export), execute([*export, "--overwrite"])] == [0, 2, 0]
    joined = (
        "MATCH (s:Stop), (p {run: 'run'})-[a:ASSIGNED_TO]->(c) WHERE p.vertex = string(s.id) "
        "RETURN s.id, c.vertex, a.distance ORDER BY s.id"
    )
    assert read_query("town.lbug", joined).to_numpy().tolist() == [
        [7, "8", 2],
        [8, "8", 0],
        [9, "8", 3],
    ]


def test_an_exported_network_carries_its_clusters_and_can_be_solved_again():
    Path("roads.csv").write_text(ROADS.replace(",e,", ",e\x07,"))
    radius_of(EDGES)
    assert execute(["export", "run", "--graphml", "town.graphml"]) == 2
    assert Path("town.graphml").read_text() == GRAPHML
    assert execute(["export", "run", "--graphml", "out.graphml"]) == 0
    graph = igraph.Graph.Read_GraphML("out.graphml")
    assert graph.vs["name"] == ["NA", "b", "<c&>", "01", "1", "e\\x07"]
    assert graph.vs["distance"] == [1.5, 0, 2, 1, 0, 0.25]
    assert graph.vs[1]["center_of"] == graph.vs[0]["cluster"] and graph["radius"] == 2
    assert radius_of(["solve", "out.graphml", *SOLVE, "--overwrite"]) == 2


def test_exported_points_keep_their_rows_and_an_outlier_has_no_edge():
    Path("points.csv").write_text("x,y\n0,0\nNA,0\n1,0\n2,0\n50,0\n")
    radius_of(["solve", "points.csv", "--drop-missing", "--outliers", "1", *SOLVE])
    assert execute(["export", "run", "--graphml", "out.graphml"]) == 0
    graph = igraph.Graph.Read_GraphML("out.graphml")
    assert graph.vs["row"][:4] == [0, 2, 3, 4] and graph.vs[4]["location"] == 2
    assert graph.vs["x0"] == [0, 1, 2, 50, 1] and graph["x0"] == "x"
    assert graph.get_edgelist() == [(0, 4), (1, 4), (2, 4)] and graph.es["distance"] == [1, 0, 1]


@pytest.mark.parametrize(
    "more", [{}, {"outliers": 2}, {"min_per_color": 4}, {"fair": True}], ids=str
)
def test_the_exported_flow_fills_its_cut(more):
    points = np.random.default_rng(0).exponential(size=(60, 2))
    write_flow_network(
        "flow.graphml", Problem(points, min_size=14, colors=[*"ab"] * 30, **more), 1.6
    )
    graph = igraph.Graph.Read_GraphML("flow.graphml")
    cut = graph.es.select(in_cut=True)
    assert graph["flow"] == sum(cut["capacity"]) == sum(cut["flow"])
    assert graph["flow"] == graph.maxflow_value(0, 1, "capacity") <= graph["demand"]
    net = np.subtract(*(graph.strength(mode=mode, weights="flow") for mode in ("in", "out")))
    assert not net[2:].any() and graph.vs["side"][:2] == ["source", "sink"]
    assert sum(graph.vs.select(kind="group")["units"]) == (30 if "fair" in more else 60)


def test_export_says_what_is_missing(capsys):
    radius_of(EDGES)
    assert execute(["export", "run", "--flow", "flow.graphml"]) == 0
    assert igraph.Graph.Read_GraphML("flow.graphml")["tau"] == 2
    for options, message in [([], "Say what to write"), (["--tau", "1"], "add --flow")]:
        assert execute(["export", "run", *options]) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(InvalidInput, match="no network at the threshold"):
        write_flow_network("none.graphml", Problem([0, 5, 9], min_size=3), 0.1)
    assert not Path("none.graphml").exists()


def test_a_no_break_space_makes_no_second_vertex():
    Path("roads.csv").write_text("from,to,km\na,Old Mill,1\nOld\xa0Mill,c,2\n", "utf-8")
    Path("depots.txt").write_text("Old\u202fMill\nc\n", "utf-8")
    assert radius_of([*EDGES, "--locations", "depots.txt"]) == 2
    assert column("labels", "vertex") == ["a", "Old Mill", "c"]
