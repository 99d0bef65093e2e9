"""Plans and run summaries, laid out for the terminal."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from rich.text import Text

from fabctl.cli.terminal import clock_time, console, pairs, say, span, status_text, styled, table

_MOST_STEPS = 60
_MOST_REMARKS = 20


def local_time(utc: str) -> str:
    return f"{datetime.fromisoformat(utc).astimezone():%Y-%m-%d %H:%M}"


def print_steps(steps: list[dict[str, Any]], stderr: bool = False, every: bool = False) -> None:
    rows: list[list[object]] = []
    for number, step in enumerate(steps, 1):
        if every or number <= _MOST_STEPS - 10 or number > len(steps) - 10:
            rows.append(_row(number, step))
        elif number == _MOST_STEPS - 9:
            rows.append(
                ["", "", f"... {len(steps) - _MOST_STEPS:,} more (see --json)", "", "", "", ""]
            )
    console(stderr).print(table([">#", "step", "~settings", ">time", ">C", ">mg", ">um"], rows))


def _row(number: int, step: dict[str, Any]) -> list[object]:
    what = f"{step['name']}: {step['what']}" if step.get("name") else step["what"]
    time = span(step["duration_s"]) if step["duration_s"] >= 0.001 else ""
    return [
        number,
        step["kind"],
        what,
        f"~{time}" if time and step.get("duration_is_estimate") else time,
        *(_figure(step.get(key)) for key in ("charge_C", "mass_mg", "thickness_um")),
    ]


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}" if abs(value) >= 0.1 else f"{value:.3g}"


def totals(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if (charge_C := summary["charge_C"]) is not None:
        error = f" +/- {summary['charge_C_err']:.2g}" if summary.get("charge_C_err") else ""
        estimated_C = summary.get("estimated_charge_C")
        estimated = f" ({estimated_C:.3g} C of it estimated, not measured)" if estimated_C else ""
        rows.append(("charge", f"{_figure(charge_C)}{error} C{estimated}"))
    if summary["mass_mg"] is not None:
        mass, thickness = _figure(summary["mass_mg"]), _figure(summary["thickness_um"])
        rows.append(("deposit", f"{mass} mg, {thickness} um as solid metal (by Faraday's law)"))
    if (efficiency_pct := summary.get("measured_efficiency_pct")) is not None:
        rows.append(("efficiency", f"{efficiency_pct:.1f} %, by weighing"))
    if summary["milled_s"] is not None:
        rows.append(("turning", span(summary["milled_s"])))
    if summary["peak_temperature_degC"] is not None:
        rows.append(("peak", f"{summary['peak_temperature_degC']:.1f} degC"))
    return rows


def listed(values: dict[str, str]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def print_plan(
    plan: dict[str, Any],
    stderr: bool = False,
    every: bool = False,
    more: Sequence[tuple[str, str]] = (),
) -> None:
    say(
        plan["recipe"] + (f": {plan['description']}" if plan["description"] else ""), "bold", stderr
    )
    pairs([("source", plan["source"]), ("parameters", listed(plan["parameters"]))], stderr)
    say(stderr=stderr)
    print_steps(plan["steps"], stderr, every)
    say(stderr=stderr)
    kinds = {step["kind"] for step in plan["steps"]}
    time = span(plan["duration_s"])
    time = f"about {time}" if "cool" in kinds else time
    pairs(
        [
            ("total time", time + ", plus the manual steps" * ("manual" in kinds)),
            *totals(plan),
            *more,
        ],
        stderr,
    )


def run_status(summary: dict[str, Any], brief: bool = False) -> Text:
    kind = " (simulated)" * summary["simulated"] + " (imported)" * summary["imported"]
    status, reason = status_text(summary["status"]).append(kind), summary["reason"]
    if brief or not reason or summary["status"] == "completed":
        return status
    return status.append(styled(reason[7:] if reason.startswith("aborted") else f": {reason}"))


def print_run(summary: dict[str, Any], with_steps: bool = False) -> None:
    pairs(
        [
            ("run", summary["run_id"]),
            ("status", run_status(summary)),
            ("recipe", summary["recipe"]),
            ("parameters", listed(summary["parameters"])),
            ("sample", summary["sample"]),
            ("made from", ", ".join(summary["parents"])),
            ("resumes", summary["resumes"]),
            ("started", f"{local_time(summary['started_utc'])}, by {summary['operator']}"),
            ("duration", span(summary["duration_s"])),
            *totals(summary),
            ("reported", ", ".join(f"{name} (not measured)" for name in summary["not_measured"])),
            ("recorded", listed(summary["recorded"])),
            ("deviations", summary["deviation_count"] or "none"),
            ("log", summary["log"]),
            ("seal", summary["seal"]),
        ]
    )
    if with_steps:
        say()
        print_steps(summary["steps"])
        print_remarks(summary)
    print_outputs(summary)


def print_remarks(summary: dict[str, Any]) -> None:
    for each in summary["deviations"][:_MOST_REMARKS]:
        say(
            f"{clock_time(each['t_s'])}  deviation in step {each['step'] + 1}: {each['text']}",
            "yellow",
        )
    if (more := summary["deviation_count"] - _MOST_REMARKS) > 0:
        say(f"... and {more:,} more deviations; `fabctl replay` lists them all", "yellow")
    for each in summary["notes"]:
        say(f"{clock_time(each['t_s'])}  note by {each['by']}: {each['text']}")


def print_notes(entries: list[dict[str, Any]]) -> None:
    for note in entries:
        say(f"{local_time(note['utc'])}  note by {note['by']}: {note['text']}")


def print_outputs(summary: dict[str, Any]) -> None:
    """On standard error, so that --json does not hide them."""
    for name, advice in summary["left_on"].items():
        say(f"{name}: {advice}", "yellow", stderr=True)
    for name, advice in summary["unsafe"].items():
        say(f"DANGER: {name} {advice}", "bold white on red", stderr=True)
