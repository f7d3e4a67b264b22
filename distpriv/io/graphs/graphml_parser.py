"""Parses GraphML into a graph with its attributes.

igraph's own parser ignores the direction of single edges, rounds long whole numbers, and refuses
an attribute that has two types, as NetworkX writes it for the lengths 1 and 2.5.
"""

import io
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

import igraph

from distpriv.io.notes import note
from distpriv.model.errors import InvalidInput

NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"
# The elements that can have attributes.
OWNERS = ("graph", "node", "edge")
NUMBER_TYPES = ("int", "integer", "long", "float", "double")
TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# Whole numbers up to this length stay exact. Longer ones are no ids, and may overflow a float.
MOST_DIGITS = 40


class Key(NamedTuple):
    """The declaration of an attribute. Several keys may share a name."""

    name: str
    type: str
    owners: tuple[str, ...]
    default: Any


def parse_graphml(data: bytes, source: str) -> igraph.Graph:
    """Return the file's first graph, with its vertices in order of first appearance.

    A vertex's "id" is its id in the file, unless it has an attribute of that name. A missing
    value is None, or False for a truth value. If any edge is directed, then so is the graph, and
    each undirected edge runs both ways.
    """
    parser = _Parser()
    try:
        parser.read(data)
    except (ParseError, ValueError, LookupError) as error:  # the last is an unknown encoding
        raise InvalidInput(f"{source} cannot be read as GraphML: {error}.") from None
    if not parser.vertices:
        raise InvalidInput(f"{source} has no vertices.")
    if parser.n_graphs > 1:
        note(f"{source} holds {parser.n_graphs} graphs. Only the first is read.")
    if parser.n_hyperedges:
        note(f"Skipped {parser.n_hyperedges:,} hyperedge(s) of {source}.")
    return parser.graph()


@dataclass
class _Parser:
    """Collects the parts of a file one by one, as a city's streets are too many for one tree."""

    keys: dict[str, Key] = field(default_factory=dict)  # by id
    vertices: dict[str, int] = field(default_factory=dict)  # by id
    ends: list[tuple[int, int]] = field(default_factory=list)
    is_one_way: list[bool] = field(default_factory=list)
    # By owner and name, the values that are given, by the index of their owner.
    values: dict[tuple[str, str], dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    # Whether edges are directed by default, in each of the nested graphs that are open.
    open_graphs: list[bool] = field(default_factory=list)
    n_graphs: int = 0
    n_hyperedges: int = 0

    def read(self, data: bytes) -> None:
        """Parse the file, and collect its keys, vertices, edges and values."""
        for event, element in iterparse(io.BytesIO(data), ("start", "end")):
            tag = _tag(element)
            if tag == "data":
                continue
            if event == "start":
                self._start(tag, element)
            else:
                self._end(tag, element)

    def graph(self) -> igraph.Graph:
        """Return the graph that has been collected."""
        is_directed = any(self.is_one_way)
        reversed_edges = [
            at for at, one_way in enumerate(self.is_one_way) if is_directed and not one_way
        ]
        ends = self.ends + [self.ends[at][::-1] for at in reversed_edges]
        graph = igraph.Graph(len(self.vertices), ends, is_directed)
        for name, values in self._attributes("graph", 1).items():
            graph[name] = values[0]
        for name, values in self._attributes("node", len(self.vertices)).items():
            graph.vs[name] = values
        for name, values in self._attributes("edge", len(self.ends)).items():
            graph.es[name] = values + [values[at] for at in reversed_edges]
        if "id" not in graph.vs.attributes():
            graph.vs["id"] = list(self.vertices)
        return graph

    def _start(self, tag: str, element: Element) -> None:
        """Handle an opening tag."""
        if tag == "graph":
            if not self.open_graphs:
                self.n_graphs += 1
            self.open_graphs.append(element.get("edgedefault") == "directed")
        elif tag == "node" and self.n_graphs == 1:
            self._vertex(element, "id")  # before those of a graph that it holds

    def _end(self, tag: str, element: Element) -> None:
        """Handle a closing tag, and free the memory of a node or edge."""
        if tag == "key":
            self._add_key(element)
        elif tag == "graph":
            self.open_graphs.pop()
            if self.n_graphs == 1 and not self.open_graphs:
                self._add_values(element, tag, 0)
        elif tag in ("node", "edge", "hyperedge"):
            if self.n_graphs == 1 and self.open_graphs:
                self._add_element(tag, element)
            element.clear()

    def _add_key(self, element: Element) -> None:
        """Record the declaration of an attribute."""
        if "attr.name" not in element.attrib and "attr.type" not in element.attrib:
            return  # an editor's drawing data
        id_, type_name = element.get("id", ""), element.get("attr.type", "string")
        owners = OWNERS if (owner := element.get("for", "all")) == "all" else (owner,)
        defaults = [_value(child.text, type_name) for child in element if _tag(child) == "default"]
        default = defaults[0] if defaults else None
        self.keys[id_] = Key(element.get("attr.name", id_), type_name, owners, default)

    def _add_element(self, tag: str, element: Element) -> None:
        """Record a node or an edge, or count a hyperedge."""
        if tag == "node":
            self._add_values(element, tag, self._vertex(element, "id"))
        elif tag == "edge":
            stated = element.get("directed")
            is_one_way = self.open_graphs[-1] if stated is None else _value(stated, "boolean")
            if not isinstance(is_one_way, bool):
                raise ValueError(f"an edge has directed={stated!r:.40}, not true or false")
            self._add_values(element, tag, len(self.ends))
            self.ends.append((self._vertex(element, "source"), self._vertex(element, "target")))
            self.is_one_way.append(is_one_way)
        else:
            self.n_hyperedges += 1

    def _add_values(self, element: Element, owner: str, index: int) -> None:
        """Record the attributes of the graph, node or edge that has this index."""
        for child in element:
            key = self.keys.get(child.get("key", ""))
            if key is not None and (value := _value(child.text, key.type)) is not None:
                self.values[owner, key.name][index] = value

    def _vertex(self, element: Element, attribute: str) -> int:
        """Return the index of the vertex that an XML attribute names, and add it if it is new."""
        if (id_ := element.get(attribute)) is None:
            raise ValueError(f"an element <{_tag(element)}> has no {attribute}")
        return self.vertices.setdefault(id_, len(self.vertices))

    def _attributes(self, owner: str, count: int) -> dict[str, list[Any]]:
        """Return, by name, the values of all `count` owners of one kind."""
        namesakes = defaultdict(list)
        for key in self.keys.values():
            # A key for all kinds is mostly meant for one, and would give the others empty columns.
            is_used = (owner, key.name) in self.values or key.default is not None
            if key.owners == (owner,) or (owner in key.owners and is_used):
                namesakes[key.name].append(key)
        attributes = {}
        for name, keys in namesakes.items():
            missing = False if all(key.type == "boolean" for key in keys) else None
            default = next((key.default for key in keys if key.default is not None), missing)
            given = self.values.get((owner, name), {})
            attributes[name] = [given.get(index, default) for index in range(count)]
        return attributes


def _tag(element: Element) -> str:
    """Return the element's name without GraphML's namespace."""
    return element.tag.removeprefix(NAMESPACE)


def _value(text: str | None, type_name: str) -> Any:
    """Return the text as its declared type. Text of another type stays, to be refused if used."""
    if type_name != "boolean" and type_name not in NUMBER_TYPES:
        return text or ""
    if not (text := (text or "").strip()):
        return None
    if type_name == "boolean":
        return TRUTHS.get(text.lower(), text)
    with suppress(ValueError):
        is_whole = text.lstrip("+-").isdecimal() and len(text) <= MOST_DIGITS
        return int(text) if is_whole else float(text)
    return text
