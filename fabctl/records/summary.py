"""The run summary, for a run or for a plan. Its keys are a contract: see docs/logs.md."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from fabctl.process import faraday
from fabctl.process.events import Deviation
from fabctl.process.forecast import Planned, describe, forecast
from fabctl.process.meters import Progress
from fabctl.process.tally import Tally, tidy
from fabctl.recipe.plan import Cool, Deposit, Hold, Manual, Mill, Plan, Ramp, Step
from fabctl.recipe.quantities import parse
from fabctl.recipe.units import MASS
from fabctl.records.header import Header
from fabctl.records.imported import ImportedLog, is_import
from fabctl.records.liveness import is_live
from fabctl.records.reader import RunLog, making_sense

Summary: TypeAlias = dict[str, Any]

_NO_END = "the log has no end: the controller stopped, and no guardian closed it"


def read_summary(path: Path) -> Summary:
    """Every total is worked out afresh from the log's readings."""
    live = is_live(path)  # asked first, so that a run that ends meanwhile is not called dead
    with making_sense(path):
        if is_import(path):
            return ImportedLog(path).summary()
        log = RunLog(path)
        return summarise(log.header, log.account(), path, log.chain.seal, live)


def summarise(header: Header, tally: Tally, path: Path, seal: str, live: bool = False) -> Summary:
    ended, instruments = tally.ended, header.bench.instruments
    if ended:
        status, reason = str(ended.status), ended.reason
    elif live:
        status = "paused" if tally.state == "paused" else "running"
        reason = f"waiting for the operator: {tally.prompt.text}" if tally.prompt else ""
    else:
        status, reason = "interrupted", _NO_END
    recorded = {name: value for step in tally.steps for name, value in step.recorded.items()}
    return {
        "run_id": header.run_id,
        "recipe": header.recipe.name,
        "sample": header.sample,
        "operator": header.operator,
        "simulated": header.simulated,
        "imported": False,
        "log": str(path),
        "started_utc": header.started_utc,
        "bench": header.bench.name,
        "parameters": header.recipe.parameters,
        "parents": list(header.parents),
        "resumes": header.resumes.run_id if header.resumes else None,
        "status": status,
        "reason": reason,
        **tally.totals(),
        "measured_efficiency_pct": _efficiency_pct(tally, recorded),
        "not_measured": [name for name, each in instruments.items() if not each.can.measures],
        "left_on": ended.left_on if ended else {},
        "unsafe": ended.unsafe if ended else {},
        "recorded": recorded,
        "deviation_count": tally.deviations,
        "deviations": [
            {"t_s": each.t, "step": each.step, "text": each.text}
            for each in tally.remarks
            if isinstance(each, Deviation)
        ],
        "notes": [
            {"t_s": each.t, "by": each.by, "text": each.text}
            for each in tally.remarks
            if not isinstance(each, Deviation)
        ],
        "steps": [
            _step(tally.plan.steps[index], progress, tally.step_duration_s(index))
            for index, progress in enumerate(tally.steps)
        ],
        "seal": seal,
    }


def _efficiency_pct(tally: Tally, recorded: dict[str, str]) -> float | None:
    """The mass gained, by weighing, as a share of what the charge would give at 100 %."""
    ideal_mg = sum(
        faraday.mass_mg(replace(step.cell, efficiency_pct=100), done.charge_C)
        for step, done in zip(tally.plan.steps, tally.steps, strict=False)
        if isinstance(step, Deposit)
    )
    try:
        before_mg, after_mg = (
            parse(recorded[name], MASS) for name in ("mass_before", "mass_after")
        )
        return round(100 * (after_mg - before_mg) / ideal_mg, 2)
    except (KeyError, ValueError, ZeroDivisionError):
        return None


def _step(step: Step, done: Progress, duration_s: float) -> Summary:
    row: Summary = {
        "kind": step.kind,
        "name": step.name or None,
        "what": describe(step),
        "start_s": tidy(done.start_s),
        "duration_s": tidy(duration_s),
    }
    if isinstance(step, Deposit):
        row["current_A"] = step.current_A
        row["charge_C"] = tidy(done.charge_C)
        row["estimated_charge_C"] = tidy(done.estimated_C)
        row["mass_mg"] = tidy(faraday.mass_mg(step.cell, done.charge_C))
        row["thickness_um"] = tidy(faraday.thickness_um(step.cell, done.charge_C))
    elif isinstance(step, Mill):
        row["milled_s"] = tidy(done.milled_s)
    elif isinstance(step, Manual):
        row["recorded"] = done.recorded
    if isinstance(step, Hold):
        row["held_s"] = tidy(done.held_s)
    if isinstance(step, Ramp | Hold | Cool):
        row["peak_temperature_degC"] = tidy(done.peak_degC)
    return row


def summarise_plan(plan: Plan) -> Summary:
    """The planned values, under a run's keys."""
    steps = [_planned_step(planned) for planned in forecast(plan)]

    def values(key: str) -> list[float]:
        return [step[key] for step in steps if key in step]

    sums = ("duration_s", "charge_C", "mass_mg", "thickness_um", "milled_s")
    return {
        "recipe": plan.name,
        "description": plan.description,
        "source": plan.source,
        "parameters": plan.parameters,
        **{key: tidy(sum(found)) if (found := values(key)) else None for key in sums},
        "peak_temperature_degC": max(values("peak_temperature_degC"), default=None),
        "duration_is_estimate": any(step["duration_is_estimate"] for step in steps),
        "steps": steps,
    }


def _planned_step(planned: Planned) -> Summary:
    step = planned.step
    done = Progress(
        start_s=planned.start_s,
        charge_C=faraday.planned_charge_C(step) if isinstance(step, Deposit) else 0.0,
        milled_s=step.total_s if isinstance(step, Mill) else 0.0,
        held_s=planned.duration_s,
        peak_degC=max(planned.from_degC, planned.to_degC),
    )
    return _step(step, done, planned.duration_s) | {"duration_is_estimate": planned.is_estimate}
