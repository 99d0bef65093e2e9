"""Commands that work on a bench's instruments, outside a run."""

import typer

from fabctl.cli import options
from fabctl.cli.summaries import print_outputs
from fabctl.cli.terminal import emit_json, say
from fabctl.errors import InstrumentError
from fabctl.lab import Lab

app = typer.Typer(help="Check, make safe or simulate a bench.", no_args_is_help=True)


@app.command()
def safe(bench: options.BenchName, lab: options.LabDir = None, json: options.Json = False) -> None:
    """Switch a bench's outputs off. Gas is left flowing over a hot furnace.

    Example: fabctl bench safe sintering
    """
    from fabctl.adapters.bench import load_bench
    from fabctl.executor.commissioning import make_safe

    secured = make_safe(load_bench(bench, Lab.at(lab)))
    report = {"off": sorted(secured.off), "left_on": secured.left_on, "unsafe": secured.unsafe}
    if json:
        emit_json(report)
    for name in () if json else sorted(secured.off):
        say(f"{name}: off, and read back", "green")
    print_outputs(report)
    raise typer.Exit(InstrumentError.exit_code if secured.unsafe else 0)
