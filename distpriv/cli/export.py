"""`distpriv export`: a run as GraphML, or into a graph database."""

from pathlib import Path

import click

FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("export")
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--graphml", type=FILE, help="Write the points and their centres as GraphML.")
@click.option("--flow", type=FILE, help="Write the flow network, its flow and cut as GraphML.")
@click.option("--tau", type=float, help="The threshold for --flow.  [default: the run's radius]")
@click.option("--database", type=FILE, help="Add the run to this LadybugDB file, new or not.")
@click.option("--name", help="The run's name in the database.  [default: the directory's]")
@click.option("--overwrite", is_flag=True, help="Replace a file or a run of the same name.")
def command(
    directory: Path,
    graphml: Path | None,
    flow: Path | None,
    tau: float | None,
    database: Path | None,
    name: str | None,
    overwrite: bool,
) -> None:
    """Write a run as GraphML, or add it to a graph database. Both show individual records."""
    if tau is not None and flow is None:
        raise click.UsageError("--tau is the threshold of the flow network; add --flow FILE.")
    if name is not None and database is None:
        raise click.UsageError("--name is the run's name in a database; add --database FILE.")
    _check_targets([path for path in (graphml, flow) if path], database, overwrite)

    from distpriv.io.graphml import write_flow_network, write_graphml
    from distpriv.runs.directory import read_run

    run = read_run(directory)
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


def _check_targets(files: list[Path], database: Path | None, overwrite: bool) -> None:
    targets = [path.resolve() for path in (*files, database) if path]
    if not targets:
        raise click.UsageError("Say what to write: --graphml FILE, --flow FILE or --database FILE.")
    if len(set(targets)) < len(targets):
        raise click.UsageError("--graphml, --flow and --database each need a file of their own.")
    for path in files:
        if path.exists() and not overwrite:  # it may well be the network that was read
            raise click.UsageError(f"{path} exists. Choose another name, or add --overwrite.")
