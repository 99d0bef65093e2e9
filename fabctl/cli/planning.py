"""Commands that work on recipes and touch no instrument."""

from typing import Annotated

import typer

from fabctl.cli import options
from fabctl.cli.summaries import print_plan
from fabctl.cli.terminal import emit_json, say, warn
from fabctl.errors import InputError


def check(
    recipe: options.Recipe,
    bench: options.Bench = None,
    settings: options.Settings = None,
    every: Annotated[bool, typer.Option("--all", help="List every step of a long plan.")] = False,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Show a recipe's plan, and check it against a bench.

    Example: fabctl check cu-7step --bench plating --set area="2.5 cm2"
    """
    from fabctl import api

    plan = api.load(recipe, parameters=options.assignments("--set", settings), lab=lab)
    report = api.check(plan, bench=bench, lab=lab)
    if json:
        emit_json(report)
    else:
        print_plan(report, every=every)
        if report["power_loss"]:
            say(f"\nIf the PC loses power, on bench {report['bench']}:")
        for name, outcome in report["power_loss"].items():
            say(f"  {name}: {outcome}")
    warn(report["warnings"])
    for breach in report["errors"]:
        say(f"error: {breach}", "red", stderr=True)
    raise typer.Exit(InputError.exit_code if report["errors"] else 0)
