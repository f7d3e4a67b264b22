"""`distpriv export`: a run as GIS layers or GraphML, or into a graph database."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from distpriv.io.storage.files import check_output_file
from distpriv.model.errors import InvalidInput

if TYPE_CHECKING:
    from distpriv.runs.directory import Run

FILE = click.Path(dir_okay=False, path_type=Path)
EPILOG = """\
--geopackage writes layers in the input's coordinate system. "points" has the columns of
labels.csv, then distance, point_weight, color, and center_id or center_vertex, and then those of
the input layer, with input_ before a name that is taken. "lines" has the same without the input's,
and "centers" those of centers.csv. For polygons, "regions" has each cluster dissolved, with size,
radius, weight, center_id, and deviation from an equal share of all the weight: 0.02 is 2% above.
--geojson writes them as one collection in degrees, where kind is point, line, center or region.
Both need a map: a layer, two unscaled columns of coordinates, or vertices with positions.

--graphml writes a network with row, cluster, color, distance, point_weight and label on its
points, and center_of and cluster_weight on its centres. Any other run, or one with two points or
centres at a vertex, gets nodes of kind point and center, with scaled coordinates x0, x1 and so on,
and an edge with the distance from each point to its centre.

--flow writes the first network of the recompute loop. The graph has tau, demand, flow and met.
Arcs have capacity, flow and in_cut. Nodes have side (of the cut), cluster, units, location and a
kind: source, sink, hub, outside, cluster, color or group, as distpriv/assign/network.py explains.
"""


@click.command("export", epilog=EPILOG)
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--geojson", type=FILE, help="Write points, centres, lines and regions as GeoJSON.")
@click.option("--geopackage", "--gpkg", type=FILE, help="Write them as layers of a GeoPackage.")
@click.option("--graphml", type=FILE, help="Write the points and their centres as GraphML.")
@click.option("--flow", type=FILE, help="Write the flow network, its flow and cut as GraphML.")
@click.option("--tau", type=float, help="The threshold for --flow.  [default: the run's radius]")
@click.option("--database", type=FILE, help="Add the run to this LadybugDB file, new or not.")
@click.option("--name", help="The run's name in the database.  [default: the directory's]")
@click.option("--overwrite", is_flag=True, help="Replace a file or a run of the same name.")
def command(
    directory: Path,
    geojson: Path | None,
    geopackage: Path | None,
    graphml: Path | None,
    flow: Path | None,
    tau: float | None,
    database: Path | None,
    name: str | None,
    overwrite: bool,
) -> None:
    """Write a run for a GIS or as GraphML, or add it to a database. All show individual records."""
    if tau is not None and flow is None:
        raise click.UsageError("--tau is the threshold of the flow network; add --flow FILE.")
    if name is not None and database is None:
        raise click.UsageError("--name is the run's name in a database; add --database FILE.")
    files = {"--geojson": geojson, "--geopackage": geopackage, "--graphml": graphml, "--flow": flow}
    _check_targets({flag: path for flag, path in files.items() if path}, database, overwrite)

    from distpriv.io.graphml import write_flow_network, write_graphml
    from distpriv.runs.directory import read_run

    run = read_run(directory)
    if geojson or geopackage:
        _write_layers(run, geojson, geopackage)
    if flow:
        write_flow_network(flow, run.problem, run.solution.radius if tau is None else tau)
        click.echo(f"Wrote {flow}", err=True)
    if graphml:
        write_graphml(graphml, run.problem, run.solution, rows=run.rows)
        click.echo(f"Wrote {graphml}", err=True)
    if database:
        from distpriv.io.database import write_database

        name = directory.resolve().name if name is None else name
        write_database(
            database, run.problem, run.solution, name, overwrite=overwrite, rows=run.rows
        )
        click.echo(f"Added the run {name!r} to {database}", err=True)


def _write_layers(run: "Run", geojson: Path | None, geopackage: Path | None) -> None:
    """Write a run's layers to either file, or both."""
    from distpriv.io.gis.writing import write_geojson, write_geopackage
    from distpriv.io.records import Records
    from distpriv.runs.inputs.maps import map_from_coordinates

    geography = run.geography or map_from_coordinates(run.problem, run.summary["scale"])
    if geography is None:
        raise InvalidInput(
            "This run has no map. Solve a GIS layer or two unscaled columns of coordinates; for "
            "pairs or edges, give --vertices as a layer or with longitude and latitude."
        )
    records = Records.of(run.problem, run.solution, run.rows)
    for path, write in ((geojson, write_geojson), (geopackage, write_geopackage)):
        if path:
            write(path, records, geography, run.solution.centers)
            click.echo(f"Wrote {path}", err=True)


def _check_targets(files: dict[str, Path], database: Path | None, overwrite: bool) -> None:
    """Refuse to write nothing, to write twice to one file, or to replace a file unasked."""
    targets = [path.resolve() for path in (*files.values(), database) if path]
    if not targets:
        raise click.UsageError(
            "Say what to write: --geojson, --geopackage, --graphml, --flow or --database FILE."
        )
    if len(set(targets)) < len(targets):
        raise click.UsageError("The exports each need a file of their own.")
    for flag, path in files.items():
        check_output_file(path, overwrite, flag=flag)
