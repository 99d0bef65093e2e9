"""The table of commands, and how their failures become exit codes.

Command modules import what is heavy inside their functions, so that every command starts quickly.
"""

import io
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import typer

from fabctl.cli import (
    auditing,
    benches,
    boiling,
    exchange,
    planning,
    running,
    samples,
    schedule,
    steering,
)
from fabctl.cli.terminal import emit_json, say
from fabctl.errors import FabctlError
from fabctl.version import __version__

app = typer.Typer(
    help="Run plating, milling and sintering recipes, and keep logs that can be audited.",
    epilog="Try: fabctl run cu-7step --sim",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "check": planning.check,
    "run": running.run,
    "resume": running.resume,
    "status": steering.status,
    "watch": steering.watch,
    "pause": steering.pause,
    "continue": steering.continue_,
    "abort": steering.abort,
    "confirm": steering.confirm,
    "note": steering.note,
    "runs": auditing.runs,
    "show": auditing.show,
    "verify": auditing.verify,
    "replay": auditing.replay,
    "diff": exchange.diff,
    "export": exchange.export,
    "report": exchange.report,
    "import": exchange.import_,
    "serve": schedule.serve,
    "reindex": auditing.reindex,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)
app.add_typer(samples.app, name="sample")
app.add_typer(boiling.app, name="boiling")
app.add_typer(schedule.app, name="schedule")
app.add_typer(benches.app, name="bench")


def _print_version(asked: bool) -> None:
    if asked:
        say(f"fabctl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Only declares --version."""


def _common_options_last(arguments: list[str]) -> list[str]:
    """`--lab` and `--json` belong to each command, but may also be typed before it."""
    moved: list[str] = []
    while arguments and arguments[0].partition("=")[0] in ("--lab", "--json"):
        count = 2 if arguments[0] == "--lab" else 1
        moved, arguments = moved + arguments[:count], arguments[count:]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return arguments[:end] + moved + arguments[end:]


def main(arguments: list[str] | None = None) -> None:
    arguments = _common_options_last(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # for consoles that are not UTF-8
    logging.basicConfig(format="warning: %(message)s", force=True)
    try:
        app(arguments, prog_name="fabctl")
    except FabctlError as error:
        with suppress(OSError):
            for problem in error.problems:
                say(f"error: {problem}", "red", stderr=True)
            if "--json" in arguments:
                emit_json({"errors": error.problems, "exit_code": error.exit_code})
        sys.exit(error.exit_code)
