"""`distpriv verify`"""

from pathlib import Path

import click

from distpriv.cli.display import print_json, print_rows, summary_rows
from distpriv.cli.flags import json_flag


@click.command("verify")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@json_flag
def command(folder: Path, as_json: bool) -> None:
    """Recheck the constraints, the radius and the bound's witness of the run in DIR."""
    from distpriv.runs.check import verify_run

    run = verify_run(folder)
    rechecked = run.solution.witness is not None or run.solution.lower_bound == 0
    if as_json:
        print_json({"verified": True, "bound_rechecked": rechecked, **run.summary})
        return
    bound = "and the lower bound" if rechecked else "but not the bound, which has no short witness"
    print_rows(summary_rows(run.summary) | {"verified": f"the constraints, the radius {bound}"})
