"""The run summary. Its keys are a contract: see docs/logs.md."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from fabctl.process import faraday
from fabctl.process.events import Deviation
from fabctl.process.outline import step_row
from fabctl.process.tally import Tally
from fabctl.recipe.plan import Deposit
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
            step_row(tally.plan.steps[index], progress, tally.step_duration_s(index))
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
