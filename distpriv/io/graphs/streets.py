"""The map in a GraphML file, as OSMnx saves it: x and y on the vertices, and curved streets."""

import re
from typing import Any

import igraph
import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.geography import Streets
from distpriv.model.layer import WGS84, CoordinateSystem

LINE = re.compile(r"LINESTRING ?\(([^()]+)\)")


def vertex_positions(graph: igraph.Graph) -> tuple[CoordinateSystem, Floats] | None:
    """Return the coordinate system and the vertices' positions; None unless all have one."""
    crs = _stated_crs(graph)
    for names, system in [
        (("x", "y"), CoordinateSystem(crs, crs == WGS84)),
        (("lon", "lat"), CoordinateSystem(WGS84, True)),
        (("longitude", "latitude"), CoordinateSystem(WGS84, True)),
    ]:
        if set(names) <= set(graph.vs.attributes()):
            positions = _finite_numbers([graph.vs[name] for name in names])
            if positions is not None:
                return system, np.ascontiguousarray(positions.T)
    return None


def streets_of(graph: igraph.Graph, positions: Floats) -> Streets:
    """Return each street once, whichever ways it runs; straight, unless it has a geometry."""
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    texts = graph.es["geometry"] if "geometry" in graph.es.attributes() else [""] * len(ends)
    keys = np.column_stack([np.sort(ends), [len(str(text)) for text in texts]])
    kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    if not any(texts):
        return Streets(ends[kept], 2 * np.arange(len(kept) + 1), positions[ends[kept].ravel()])
    lines = []
    for edge in kept:
        found = LINE.fullmatch(str(texts[edge]))
        curve = (
            _finite_numbers([corner.split() for corner in found[1].split(",")]) if found else None
        )
        lines.append(positions[ends[edge]] if curve is None or curve.shape[1] != 2 else curve)
    return Streets(ends[kept], np.cumsum([0, *map(len, lines)]), np.concatenate(lines))


def _stated_crs(graph: igraph.Graph) -> str | None:
    """Return the graph's coordinate system, as an EPSG code where it is written as one."""
    stated = str(graph["crs"] or "") if "crs" in graph.attributes() else ""
    code = re.fullmatch(r"\W*(?:init\W+)?epsg:(\d+)\W*(?:no_defs\W*)?", stated, re.IGNORECASE)
    if code:
        return f"EPSG:{code[1]}"
    return WGS84 if "=longlat" in stated else stated or None


def _finite_numbers(cells: Any) -> Floats | None:
    """Return the cells as floats, or None unless all are finite numbers."""
    try:
        numbers = np.array(cells, np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if np.isfinite(numbers).all() else None
