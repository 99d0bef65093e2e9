"""One procedure for each kind of step.

Each starts from what the tally says is already done. So the same procedure begins a step,
continues it after a pause, and finishes it in a resumed run.
"""

from collections.abc import Callable
from itertools import takewhile
from typing import Any

from fabctl.process import faraday
from fabctl.process.commands import (
    Drive,
    Flow,
    Heat,
    HeaterOff,
    SetChannel,
    SourceOff,
    StopMill,
    Turn,
)
from fabctl.process.forecast import AMBIENT_DEGC, describe, fixed_duration_s, mill_periods
from fabctl.process.procedure import Ask, Do, Procedure, Situation, Timer, Until
from fabctl.process.readings import ChannelReading
from fabctl.recipe import plan
from fabctl.recipe.quantities import parse_in, show_duration

_SLOWEST_RAMP_DEGC_MIN = 0.1  # controllers read a rate of 0 as "no limit"
_GENTLE_DEGC_MIN = 5.0  # any tube furnace manages this, and any tube stands it
_HALF_HOUR_S = 1800.0


def deposit(step: plan.Deposit, run: Situation) -> Procedure:
    """A step that was interrupted ends on its planned charge, even if it was given as a time."""
    tally, target_C = run.tally, faraday.planned_charge_C(step)
    if step.duration_s is not None and not tally.progress.on_s:
        yield Do({"source": Drive(step.current_A, step.voltage_limit_V, step.duration_s)})
        end_s = run.now + step.duration_s
        yield Until(lambda: end_s)
        run.interlocks.judge_deposit()
        run.interlocks.judge_charge()
    elif (owed_s := (target_C - tally.progress.charge_C) / step.current_A) > 1e-4:
        patience_s = round(1.25 * owed_s + 10, 3)
        yield Do({"source": Drive(step.current_A, step.voltage_limit_V, patience_s)})
        yield Until(
            lambda: tally.charge.reaches_at(target_C) if tally.charge else None,
            patience_s,
            f"the charge of {abs(target_C):.6g} C was not reached",
        )
        run.interlocks.judge_deposit()
    if tally.charge and not isinstance(run.next_step, plan.Deposit):
        yield Do({"source": SourceOff()})


def mill(step: plan.Mill, run: Situation) -> Procedure:
    done = run.tally.progress
    slack_s = min(0.25, step.run_s / 10, step.total_s / 10)
    for period in range(done.period, mill_periods(step)):
        target_s = min(step.total_s, (period + 1) * step.run_s)
        if done.milled_s < target_s - (slack_s if period == done.period else 0):
            yield Do({"mill": Turn(step.speed_rpm, step.reverse and period % 2 == 1, period)})
            yield _until_turned(target_s, run)
            yield Do({"mill": StopMill()})
        if done.period == period:
            yield Timer(step.cool_s - done.waited_s)


def _until_turned(target_s: float, run: Situation) -> Until:
    tally = run.tally
    return Until(
        lambda: tally.turning.reaches_at(target_s) if tally.turning else None,
        2 * (target_s - tally.progress.milled_s) + 60,
        "the mill did not keep turning",
    )


def gas(step: plan.Gas, run: Situation) -> Procedure:
    yield Do({"gas": Flow(step.species, step.flow_sccm)})
    yield Timer(step.purge_s - run.tally.progress.waited_s)


def ramp(step: plan.Ramp, run: Situation) -> Procedure:
    tally = run.tally
    if run.by_hand("furnace"):
        last = tally.in_force.get("furnace")
        yield Do(
            {"furnace": _heat(step, last.to_degC if isinstance(last, Heat) else AMBIENT_DEGC, run)}
        )
        yield Ask(f"Confirm when the furnace reads {step.to_degC:g} degC")
        return
    yield Until(
        run.once(lambda: tally.temperature_degC(run.now) is not None),
        60.0,
        "there was no believable temperature to start from",
    )
    heat = _heat(step, tally.temperature_degC(run.now) or AMBIENT_DEGC, run)
    yield Do({"furnace": heat})
    end_s = run.now + heat.ramp_s
    holds = [each for each in (run.step, run.next_step) if isinstance(each, plan.Hold)]
    band_K = max([plan.DEFAULT_BAND_K, *(hold.band_K for hold in holds)])

    def arrival() -> float | None:
        measured_degC = tally.temperature_degC(max(run.now, end_s))
        inside = measured_degC is not None and abs(measured_degC - step.to_degC) <= band_K
        return end_s if inside else None

    # No controller can cool a furnace faster than it cools by itself.
    slack_s = _HALF_HOUR_S if heat.to_degC >= heat.from_degC else 24 * _HALF_HOUR_S
    climb_s = abs(heat.to_degC - heat.from_degC) / _GENTLE_DEGC_MIN * 60
    patience_s = round(max(3 * heat.ramp_s, climb_s) + slack_s)
    yield Until(arrival, patience_s, f"the furnace did not reach {step.to_degC:g} degC")


def _heat(step: plan.Ramp, from_degC: float, run: Situation) -> Heat:
    rate = step.rate_degC_min or _rate_over(step, from_degC, run)
    steps, index = run.tally.plan.steps, run.tally.index + (run.step is step)
    following = (steps[later] for later in range(index, len(steps)))
    dwell = takewhile(lambda later: not isinstance(later, plan.Ramp | plan.Cool), following)
    return Heat(round(from_degC, 2), step.to_degC, rate, sum(map(fixed_duration_s, dwell)))


def _rate_over(step: plan.Ramp, from_degC: float, run: Situation) -> float:
    """A ramp that is given as a time keeps its first rate, wherever it has to start again from."""
    tally = run.tally
    index = next(n for n in range(tally.index, -1, -1) if tally.plan.steps[n] is step)
    if first := tally.steps[index].rate_degC_min:
        return first
    rate = max(abs(step.to_degC - from_degC) / (step.over_s or 1) * 60, _SLOWEST_RAMP_DEGC_MIN)
    gentle = _GENTLE_DEGC_MIN if index < tally.resumed_steps else rate
    return round(min(rate, gentle, tally.limits.ramp_rate_degC_min or rate), 4)


def hold(step: plan.Hold, run: Situation) -> Procedure:
    tally = run.tally
    owed_s = step.duration_s - tally.progress.held_s
    if run.by_hand("furnace"):
        yield Timer(owed_s)
    elif owed_s > 0:
        yield Until(
            lambda: tally.holding.reaches_at(step.duration_s) if tally.holding else None,
            round(1.5 * owed_s + _HALF_HOUR_S),
            f"the furnace did not stay within {step.band_K:g} K of {step.at_degC:g} degC "
            f"for {show_duration(step.duration_s)}",
        )


def cool(step: plan.Cool, run: Situation) -> Procedure:
    def is_cool() -> bool:
        measured_degC = run.tally.temperature_degC(run.now)
        return measured_degC is not None and measured_degC < step.below_degC

    yield Do({"furnace": HeaterOff()})
    if run.by_hand("furnace"):
        yield Ask(f"Confirm when the furnace reads below {step.below_degC:g} degC")
    else:
        complaint = f"the furnace did not cool below {step.below_degC:g} degC"
        yield Until(run.once(is_cool), step.timeout_s, complaint)


def wait(step: plan.Wait, run: Situation) -> Procedure:
    if step.channel is None:
        yield Timer(step.duration_s - run.tally.progress.waited_s)
        return
    name, channel = run.channels[step.channel]
    level, began_s = parse_in(step.above or step.below or "", channel.unit), run.now
    condition = describe(step).removeprefix("until ")

    def has_passed() -> bool:
        latest = run.tally.latest.get(name)
        if not latest or latest.at < began_s or not isinstance(latest.reading, ChannelReading):
            return False
        value = latest.reading.values.get(channel.name)
        return value is not None and (value > level if step.above else value < level)

    complaint = f"it was never seen that {condition}"
    if run.by_hand(name):
        yield Ask(f"Confirm when {condition}", (), step.duration_s, complaint)
    else:
        yield Until(run.once(has_passed), step.duration_s, complaint)


def set_channel(step: plan.Set, run: Situation) -> Procedure:
    name, channel = run.channels[step.channel]
    yield Do({name: SetChannel(channel.name, parse_in(step.to, channel.unit), channel.unit)})


def manual(step: plan.Manual, run: Situation) -> Procedure:
    if not run.tally.progress.confirmed:
        complaint = "the heater was on, and the step was not confirmed"
        yield Ask(step.text, step.record, run.patience_while_hot_s(), complaint)
        if run.confirmed_ahead:
            return
    yield Timer(step.duration_s - run.tally.progress.waited_s)


_PROCEDURES: dict[type, Callable[[Any, Situation], Procedure]] = {
    plan.Deposit: deposit,
    plan.Mill: mill,
    plan.Gas: gas,
    plan.Ramp: ramp,
    plan.Hold: hold,
    plan.Cool: cool,
    plan.Wait: wait,
    plan.Set: set_channel,
    plan.Manual: manual,
}


def perform(step: plan.Step, run: Situation) -> Procedure:
    return _PROCEDURES[type(step)](step, run)
