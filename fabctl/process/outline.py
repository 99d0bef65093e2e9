"""A plan's steps and totals, under the keys of the run summary."""

from typing import Any

from fabctl.process import faraday
from fabctl.process.forecast import Planned, describe, forecast
from fabctl.process.progress import Progress
from fabctl.recipe.numbers import rounded
from fabctl.recipe.plan import Cool, Deposit, Hold, Manual, Mill, Plan, Ramp, Step


def step_row(step: Step, done: Progress, duration_s: float) -> dict[str, Any]:
    row: dict[str, Any] = {
        "kind": step.kind,
        "name": step.name or None,
        "what": describe(step),
        "start_s": rounded(done.start_s),
        "duration_s": rounded(duration_s),
    }
    if isinstance(step, Deposit):
        row["current_A"] = step.current_A
        row["charge_C"] = rounded(done.charge_C)
        row["estimated_charge_C"] = rounded(done.estimated_C)
        row["mass_mg"] = rounded(faraday.mass_mg(step.cell, done.charge_C))
        row["thickness_um"] = rounded(faraday.thickness_um(step.cell, done.charge_C))
    elif isinstance(step, Mill):
        row["milled_s"] = rounded(done.milled_s)
    elif isinstance(step, Manual):
        row["recorded"] = done.recorded
    if isinstance(step, Hold):
        row["held_s"] = rounded(done.held_s)
    if isinstance(step, Ramp | Hold | Cool):
        row["peak_temperature_degC"] = rounded(done.peak_degC)
    return row


def summarise_plan(plan: Plan) -> dict[str, Any]:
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
        **{key: rounded(sum(found)) if (found := values(key)) else None for key in sums},
        "peak_temperature_degC": max(values("peak_temperature_degC"), default=None),
        "duration_is_estimate": any(step["duration_is_estimate"] for step in steps),
        "steps": steps,
    }


def _planned_step(planned: Planned) -> dict[str, Any]:
    step = planned.step
    done = Progress(
        start_s=planned.start_s,
        charge_C=faraday.planned_charge_C(step) if isinstance(step, Deposit) else 0.0,
        milled_s=step.total_s if isinstance(step, Mill) else 0.0,
        held_s=planned.duration_s,
        peak_degC=max(planned.from_degC, planned.to_degC),
    )
    return step_row(step, done, planned.duration_s) | {"duration_is_estimate": planned.is_estimate}
