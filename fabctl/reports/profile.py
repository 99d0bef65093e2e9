"""A plan's setpoints against time, for `check --plot`."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from fabctl.process import faraday
from fabctl.process.forecast import AMBIENT_DEGC, Planned, forecast, mill_periods
from fabctl.recipe.numbers import NUMBER
from fabctl.recipe.plan import Cool, Deposit, Gas, Mill, Plan, Ramp, Set
from fabctl.recipe.quantities import parse_in
from fabctl.reports.plots import Points
from fabctl.reports.traces import Envelope

_COOLING_POINTS = 30


def planned_series(plan: Plan) -> dict[str, Points]:
    envelopes: dict[str, Envelope] = defaultdict(Envelope)
    levels: dict[str, float] = {}
    units: dict[str, str] = {}
    end_s = 0.0

    def reach(name: str, time_s: float, value: float) -> None:
        if name not in levels:
            envelopes[name].add(0.0, AMBIENT_DEGC if name == "temperature_degC" else 0.0)
        envelopes[name].add(time_s, value)
        levels[name] = value

    def jump(name: str, time_s: float, value: float) -> None:
        reach(name, time_s, levels.get(name, 0.0))
        reach(name, time_s, value)

    for planned in forecast(plan):
        start_s, end_s = planned.start_s, planned.start_s + planned.duration_s
        match step := planned.step:
            case Deposit():
                jump("current_A", start_s, step.current_A)
                jump("current_A", end_s, 0.0)
                reach("charge_C", start_s, before_C := levels.get("charge_C", 0.0))
                reach("charge_C", end_s, before_C + faraday.planned_charge_C(step))
            case Mill():
                for period in range(mill_periods(step)):
                    on_s = start_s + period * (step.run_s + step.cool_s)
                    jump("speed_rpm", on_s, step.speed_rpm)
                    jump(
                        "speed_rpm", on_s + min(step.run_s, step.total_s - period * step.run_s), 0.0
                    )
            case Gas():
                jump("flow_sccm", start_s, step.flow_sccm)
            case Ramp() | Cool():
                for time_s, temperature_degC in _temperatures(planned):
                    reach("temperature_degC", time_s, temperature_degC)
            case Set():
                number = NUMBER.match(step.to)
                unit = units.setdefault(
                    step.channel, step.to[number.end() :].strip() if number else ""
                )
                with suppress(ValueError):  # a bench's check reports that
                    jump(f"{step.channel} ({unit or 'state'})", start_s, parse_in(step.to, unit))
    for name, level in list(levels.items()):
        reach(name, end_s, level)
    return {name: envelope.points() for name, envelope in envelopes.items()}


def _temperatures(planned: Planned) -> Iterator[tuple[float, float]]:
    yield planned.start_s, planned.from_degC
    from_K, to_K = planned.from_degC - AMBIENT_DEGC, planned.to_degC - AMBIENT_DEGC
    if isinstance(planned.step, Cool) and from_K > to_K > 0:
        for share in (n / _COOLING_POINTS for n in range(1, _COOLING_POINTS)):
            yield (
                planned.start_s + share * planned.duration_s,
                AMBIENT_DEGC + from_K * math.pow(to_K / from_K, share),
            )
    yield planned.start_s + planned.duration_s, planned.to_degC
