"""How often each instrument is read, and which readings can be believed."""

from fabctl.process.commands import Command, Heat, Turn
from fabctl.process.forecast import fixed_duration_s
from fabctl.process.readings import FurnaceReading, MillReading
from fabctl.process.setup import Role
from fabctl.recipe.limits import Limits
from fabctl.recipe.plan import Mill, Plan, Ramp, Step

_USUAL_S = {"source": 1.0, "mill": 1.0, "furnace": 2.0, "gas": 2.0, "channels": 2.0}
_SLOWEST_S = 30.0  # whatever the recipe says: the interlocks live on readings
_READINGS_A_STEP = 10
_PLAUSIBLE_DEGC = (-100.0, 2000.0)
_FALSE_ZEROS_DEGC = (0.0, -17.778)  # the second is 0 degF
_JUMP_K, _JUMP_K_S = 50.0, 5.0


def usual_interval_s(plan: Plan, role: Role) -> float:
    return min(plan.sample_every_s or _USUAL_S[role], _SLOWEST_S)


def interval_s(plan: Plan, role: Role, step: Step, command: Command | None) -> float:
    """Short steps are read more densely."""
    span_s = step.run_s if isinstance(step, Mill) else fixed_duration_s(step)
    if isinstance(step, Ramp) and isinstance(command, Heat):
        span_s = command.ramp_s
    densest_s = 0.02 if role == "source" else 0.2
    usual_s = usual_interval_s(plan, role)
    return min(usual_s, max(span_s / _READINGS_A_STEP, densest_s)) if span_s else usual_s


def gap_s(plan: Plan, role: Role) -> float:
    """A longer silence than this is a gap in the record."""
    return 3 * usual_interval_s(plan, role) + 1


def doubt_temperature(
    reading: FurnaceReading, last_degC: float | None, since_s: float, rate_degC_min: float
) -> str:
    """Why this temperature cannot be believed; empty if it can."""
    value = reading.temperature_degC
    if reading.fault:
        return f"the controller reports {reading.fault}"
    if value is None:
        return "the temperature is not a number"
    if round(value, 3) in _FALSE_ZEROS_DEGC or not _PLAUSIBLE_DEGC[0] < value < _PLAUSIBLE_DEGC[1]:
        return f"the temperature reads {value:g} degC"
    allowed_K = _JUMP_K + (_JUMP_K_S + 2 * rate_degC_min / 60) * since_s
    if last_degC is not None and abs(value - last_degC) > allowed_K:
        return f"the temperature jumped from {last_degC:.1f} to {value:.1f} degC"
    return ""


def doubt_turning(
    reading: MillReading, last_rpm: float | None, turn: Turn, since_s: float, limits: Limits
) -> str:
    """Why this does not count as turning; empty if it does. Spinning up counts."""
    tolerance_pct = limits.speed_tolerance_pct or 0.0
    if reading.fault:
        return f"drive fault: {reading.fault}"
    if abs(reading.speed_rpm - turn.speed_rpm) <= turn.speed_rpm * tolerance_pct / 100:
        return ""
    # A reversal slows down first, so any change of speed is taken as progress.
    if since_s <= (limits.spin_up_s or 0.0) and reading.speed_rpm != last_rpm:
        return ""
    return (
        f"the mill turns at {reading.speed_rpm:.0f} rpm, "
        f"not within {tolerance_pct:g} % of {turn.speed_rpm:g} rpm"
    )
