"""Commands that read logs."""

import time
from typing import Annotated

import typer

from fabctl.cli import options
from fabctl.cli.summaries import print_run
from fabctl.cli.terminal import console, emit_json, say, status_text, table, warn
from fabctl.errors import FabctlError, InputError
from fabctl.lab import Lab


def runs(lab: options.LabDir = None, json: options.Json = False) -> None:
    """List the lab's runs, newest first.

    Example: fabctl runs
    """
    from fabctl.records.reader import logs_in
    from fabctl.records.summary import read_summary

    summaries = []
    for path in reversed(logs_in(Lab.at(lab))):
        try:
            summaries.append(read_summary(path))
        except FabctlError as error:
            warn(error.problems)
    if json:
        emit_json(summaries)
    elif not summaries:
        say("There are no runs yet.")
    else:
        rows = [
            (
                s["run_id"],
                s["recipe"],
                s["sample"],
                status_text(s["status"]).append(" (sim)" * s["simulated"]),
            )
            for s in summaries
        ]
        console().print(table(["run", "~recipe", "~sample", "status"], rows))


def show(run: options.Run, lab: options.LabDir = None, json: options.Json = False) -> None:
    """Show a run: its totals, steps and deviations.

    Example: fabctl show last
    """
    from fabctl import api

    summary = api.summary(run, lab=lab)
    emit_json(summary) if json else print_run(summary, with_steps=True)


def verify(
    run: options.Run,
    expect: Annotated[
        str | None, typer.Option(metavar="SEAL", help="The seal as it was noted elsewhere.")
    ] = None,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Check that a run's log is whole and unaltered.

    Example: fabctl verify last --expect 3f9a0c11d2e4
    """
    from fabctl import api

    verdict = api.verify(run, expect=expect, lab=lab)
    if json:
        emit_json(verdict)
    else:
        say(verdict["reason"], "green" if verdict["ok"] else "bold red")
        if verdict["seal"]:
            say(f"seal {verdict['seal']}")
    raise typer.Exit(0 if verdict["ok"] else 1)


def replay(
    run: options.Run,
    speed: options.Speed = None,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Play a log back through the executor, and check that the same commands come out.

    It needs the log alone, and contacts no instrument.

    Example: fabctl replay last --speed 600
    """
    from fabctl.cli.display import Display
    from fabctl.executor.replay import replay as replay_log
    from fabctl.process.events import Event
    from fabctl.records.liveness import is_live
    from fabctl.records.reader import RunLog, find_log
    from fabctl.records.summary import summarise

    def witness(event: Event) -> None:
        if speed:
            time.sleep(max(0.0, min(86400.0, started_s + event.t / speed - time.monotonic())))
        display.witness(event)

    if speed is not None and not speed > 0:
        raise InputError("--speed must be a number above zero")
    path = find_log(Lab.at(lab), run)
    live, log = is_live(path), RunLog(path)
    display, started_s = Display(json, owns_run=False), time.monotonic()
    with display.attending(log.header, None):
        commands = replay_log(log, witness)
    summary = summarise(log.header, log.tally, path, log.chain.seal, live)
    whole = log.tally.ended is not None and not log.torn
    if json:
        emit_json(
            summary | {"replay": {"ok": whole, "records": log.chain.records, "commands": commands}}
        )
    else:
        say()
        print_run(summary)
    matched = f"the executor issued the same {commands} commands"
    if whole:
        say(f"Replay matches: {matched}, and every total follows from the readings.", "green", json)
    else:
        say(f"The log has no end. As far as it goes, {matched}.", "bold red", json)
    raise typer.Exit(0 if whole else 1)
