"""`distpriv verify`: rechecks a run directory."""

from pathlib import Path

import click

from distpriv.cli.display import print_json, print_rows, summary_rows
from distpriv.cli.flags import json_flag


@click.command("verify")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@json_flag
def command(folder: Path, as_json: bool) -> None:
    """Recheck the constraints, the radius, the objective and the bound's witness in DIR.

    The tables and the summary must agree with the stored solution too.
    """
    from distpriv.objectives import OBJECTIVES
    from distpriv.runs.check import verify_run
    from distpriv.runs.directory import is_sharded
    from distpriv.runs.sharded_check import verify_sharded_run
    from distpriv.runs.summary import with_objective

    run = verify_sharded_run(folder) if is_sharded(folder) else verify_run(folder)
    solution, summary = run.solution, with_objective(run.summary)
    by_radius = OBJECTIVES[solution.objective].minimises_radius
    # A witness proves a bound on the radius alone.
    has_witness = by_radius and solution.witness is not None
    rechecked = has_witness or solution.objective_bound == 0
    if as_json:
        print_json({"verified": True, "bound_rechecked": rechecked, **summary})
        return
    figures = "the radius" if by_radius else "the radius, the objective"
    bound = "and the lower bound" if rechecked else "but not the bound, which has no short witness"
    print_rows(summary_rows(summary) | {"verified": f"the constraints, {figures} {bound}"})
