"""What a plan should come to, before anything runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fabctl.process import faraday
from fabctl.recipe import units
from fabctl.recipe.plan import Cool, Deposit, Gas, Hold, Manual, Mill, Plan, Ramp, Set, Step, Wait
from fabctl.recipe.quantities import show, show_duration

AMBIENT_DEGC = 25.0
COOLING_TIME_CONSTANT_S = 90 * 60.0  # assumed; tube furnaces are said to take 60 to 120 min


@dataclass(frozen=True, slots=True)
class Planned:
    step: Step
    start_s: float
    duration_s: float
    from_degC: float
    to_degC: float

    @property
    def rate_degC_min(self) -> float:
        if isinstance(self.step, Ramp) and self.step.rate_degC_min:
            return self.step.rate_degC_min
        return abs(self.to_degC - self.from_degC) / self.duration_s * 60 if self.duration_s else 0.0

    @property
    def is_estimate(self) -> bool:
        """Nature or a person decides how long it really takes."""
        waits_for_channel = isinstance(self.step, Wait) and self.step.channel is not None
        return waits_for_channel or isinstance(self.step, Cool | Manual)


def forecast(plan: Plan) -> Iterator[Planned]:
    start_s, temperature_degC = 0.0, AMBIENT_DEGC
    for step in plan.steps:
        duration_s, end_degC = fixed_duration_s(step), temperature_degC
        if isinstance(step, Ramp):
            end_degC = step.to_degC
            if step.rate_degC_min:
                duration_s = abs(end_degC - temperature_degC) / step.rate_degC_min * 60
        elif isinstance(step, Cool) and step.below_degC < temperature_degC:
            end_degC = step.below_degC
            duration_s = min(step.timeout_s, cooling_s(temperature_degC, end_degC))
        yield Planned(step, start_s, duration_s, temperature_degC, end_degC)
        start_s, temperature_degC = start_s + duration_s, end_degC


def cooling_s(from_degC: float, to_degC: float) -> float:
    if to_degC <= AMBIENT_DEGC:
        return math.inf
    return COOLING_TIME_CONSTANT_S * math.log((from_degC - AMBIENT_DEGC) / (to_degC - AMBIENT_DEGC))


def fixed_duration_s(step: Step) -> float:
    """The time that the step itself lays down; 0 where that depends on a reading."""
    match step:
        case Deposit():
            return faraday.planned_duration_s(step)
        case Mill():
            return step.total_s + mill_periods(step) * step.cool_s
        case Gas():
            return step.purge_s
        case Ramp():
            return step.over_s or 0.0
        case Wait(channel=None) | Hold() | Manual():
            return step.duration_s
    return 0.0


def mill_periods(step: Mill) -> int:
    return max(1, math.ceil(step.total_s / step.run_s - 1e-9))


def describe(step: Step) -> str:
    """The step's settings, in a line."""
    match step:
        case Deposit():
            density = show(step.current_A / step.cell.area_cm2, units.CURRENT_DENSITY)
            return f"{show(step.current_A, units.CURRENT)} ({density})"
        case Mill():
            run, cool = show_duration(min(step.run_s, step.total_s)), show_duration(step.cool_s)
            return f"{step.speed_rpm:g} rpm, {mill_periods(step)} x ({run} on, {cool} cooling)"
        case Gas():
            return f"{step.species} " + (f"at {step.flow_sccm:g} sccm" if step.flow_sccm else "off")
        case Ramp():
            rate = f" at {step.rate_degC_min:g} degC/min" if step.rate_degC_min else ""
            return f"to {step.to_degC:g} degC{rate}"
        case Hold():
            return f"{step.at_degC:g} degC, within {step.band_K:g} K"
        case Cool():
            return f"to below {step.below_degC:g} degC"
        case Wait(channel=None):
            return show_duration(step.duration_s)
        case Wait():
            level = f"above {step.above}" if step.above else f"below {step.below}"
            return f"until {step.channel} is {level}"
        case Set():
            return f"{step.channel} to {step.to}"
        case Manual():
            return step.text


def label(plan: Plan, index: int) -> str:
    """How messages name a step. People count from 1; the log counts from 0."""
    step = plan.steps[index]
    return f"step {index + 1} ({step.kind}{', ' + step.name if step.name else ''})"
