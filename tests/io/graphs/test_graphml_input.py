"""GraphML as NetworkX, editors and people write it."""

from pathlib import Path

import networkx
import pandas as pd
import pytest

from distpriv import DistprivWarning, InvalidInput
from distpriv.io.graphs.graphml_parser import parse_graphml

WEIGHT = '<key id="w" for="edge" attr.name="weight" attr.type="double"/>'


def document(body, default="undirected", keys=WEIGHT):
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}'
        f'<graph edgedefault="{default}">{body}</graph></graphml>'
    )


def edge(ends, weight, more=""):
    return (
        f'<edge source="{ends[0]}" target="{ends[1]}" {more}><data key="w">{weight}</data></edge>'
    )


def parsed(text):
    return parse_graphml(text.encode(), "g.graphml")


def test_an_edges_own_direction_decides_the_centre(cli):
    one_way = 'directed="true"'
    Path("g.graphml").write_text(document(edge("ab", 1, one_way) + edge("ba", 100, one_way)))
    assert cli("solve g.graphml --min-size 2 --out run --json").json["radius"] == 1
    assert pd.read_csv("run/centers.csv")["vertex"].tolist() == ["b"]


@pytest.mark.parametrize(
    ("default", "first", "second"),
    [("directed", "", 'directed="false"'), ("undirected", 'directed="1"', "")],
)
def test_an_undirected_edge_among_directed_ones_runs_both_ways(default, first, second):
    graph = parsed(document(edge("ab", 1, first) + edge("bc", 2, second), default))
    assert graph.is_directed() and graph.get_edgelist() == [(0, 1), (1, 2), (2, 1)]
    assert graph.es["weight"] == [1, 2, 2]


def test_long_names_keep_every_digit_and_lengths_may_have_two_types(cli):
    names, graph = [617700169958293503 + at for at in range(4)], networkx.path_graph(4)
    networkx.set_node_attributes(graph, dict(enumerate(names)), "name")
    networkx.set_edge_attributes(graph, {(0, 1): 1, (1, 2): 2.5, (2, 3): 3}, "weight")
    networkx.write_graphml(graph, "g.graphml")
    assert cli("solve g.graphml --min-size 2 --out run --json").json["radius"] == 3
    assert pd.read_csv("run/labels.csv")["vertex"].tolist() == names


def test_defaults_gaps_and_keys_for_all():
    keys = (
        '<key id="w" attr.name="weight" attr.type="int"><default>7</default></key>'
        '<key id="f" for="node" attr.name="fixed" attr.type="boolean"/>'
        '<key id="t" for="all" attr.name="town"/>'
        '<key id="y" for="node" yfiles.type="nodegraphics"/>'
    )
    node = '<node id="a"><data key="f">True</data><data key="t">Ulm</data><data key="y"/></node>'
    body = node + edge("ab", "") + edge("bc", " 2 ") + edge("ca", "")
    graph = parsed(document(body, keys=keys))
    assert graph.es["weight"] == [7, 2, 7] and graph.es.attributes() == ["weight"]
    assert graph.vs["fixed"] == [True, False, False] and graph.vs["town"] == ["Ulm", None, None]


def test_nested_graphs_are_read_and_later_ones_are_not(cli):
    group = f'<node id="g"><graph edgedefault="directed">{edge("ab", 1)}</graph></node>'
    text = document(f"{group}{edge('bg', 2)}<hyperedge/></graph><graph>{edge('xy', 3)}")
    with pytest.warns(DistprivWarning):
        graph = parsed(text)
    assert graph.vs["id"] == ["g", "a", "b"] and graph.get_edgelist() == [(1, 2), (2, 0), (0, 2)]
    Path("g.graphml").write_text(text)
    notes = " ".join(cli("solve g.graphml").err.split())
    assert "Only the first is read" in notes and "1 hyperedge(s)" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document("<node/>"), "<node> has no id"),
        (document('<edge source="a"/>'), "<edge> has no target"),
        (document(edge("ab", 1, 'directed="maybe"')), "not true or false"),
        (document(""), "has no vertices"),
        ('<?xml version="1.0" encoding="none"?><graphml/>', "unknown encoding"),
        ('<!DOCTYPE g [<!ENTITY e SYSTEM "w.txt">]>' + document(edge("ab", "&e;")), "entity"),
    ],
)
def test_damaged_files_are_refused(text, message):
    with pytest.raises(InvalidInput, match=message):
        parsed(text)
