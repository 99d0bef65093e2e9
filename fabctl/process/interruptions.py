"""Pausing, picking up again, and stopping."""

from collections.abc import Sequence

from fabctl.process import steps
from fabctl.process.commands import (
    Command,
    Flow,
    Heat,
    MakeSafe,
    SetChannel,
    SourceOff,
    StopMill,
)
from fabctl.process.procedure import Do, Procedure, Situation, Until
from fabctl.process.readings import GasReading
from fabctl.process.tally import Tally
from fabctl.recipe.plan import Cool, Gas, Plan, Ramp, Set, Step, Wait


def pause(run: Situation, restoring: bool) -> Procedure:
    """Current off, mill stopped, channels safe, a ramp held where it is. Gas is left flowing."""
    tally = run.tally
    commands: dict[str, Command] = {
        name: MakeSafe() for name, last in tally.in_force.items() if isinstance(last, SetChannel)
    }
    if tally.charge:
        commands["source"] = SourceOff()
    if tally.turning:
        commands["mill"] = StopMill()
    heat, measured_degC = tally.in_force.get("furnace"), tally.temperature_degC(run.now)
    is_ramping = restoring or isinstance(run.step, Ramp)
    if isinstance(heat, Heat) and is_ramping and measured_degC is not None:
        here_degC = round(min(measured_degC, max(heat.from_degC, heat.to_degC)), 1)
        commands["furnace"] = Heat(here_degC, here_degC, heat.rate_degC_min, 0.0)
    yield Do(commands)
    complaint = "the heater was on, and the paused run was not continued"
    yield Until(lambda: None, run.patience_while_hot_s(), complaint)


def standing(plan: Plan, index: int) -> list[Step]:
    """The earlier steps to do again, in order, so that step `index` finds things as they were.

    The gas comes first. The last ramp, and the last wait on each channel, are gates: each is
    passed with the channels set as they were then, so that nothing is heated or lit out of turn.
    """
    earlier = plan.steps[:index]
    gates: dict[str | None, int] = {}  # by channel; the ramp has none
    for at, step in enumerate(plan.steps[: index + 1]):
        if isinstance(step, Cool):
            gates.clear()
        elif isinstance(step, Ramp):
            gates[None] = at
        elif isinstance(step, Wait) and step.channel:
            gates[step.channel] = at
    again = list[Step](step for step in earlier if isinstance(step, Gas))[-1:]
    start = 0
    for gate in sorted({*gates.values(), index}):
        again += [*_last_sets(earlier[start:gate]), *earlier[gate : gate + 1]]
        start = gate
    return again


def _last_sets(steps: Sequence[Step]) -> list[Step]:
    last: dict[str, Step] = {}
    for step in steps:
        if isinstance(step, Set):
            last.pop(step.channel, None)
            last[step.channel] = step
    return list(last.values())


def fresh_purge_s(plan: Plan, index: int) -> float:
    """The recipe's longest purge so far, if there is any heating still to do."""
    heats = any(isinstance(step, Ramp) for step in (*standing(plan, index), *plan.steps[index:]))
    purges_s = [step.purge_s for step in plan.steps[:index] if isinstance(step, Gas)]
    return max(purges_s, default=0.0) if heats else 0.0


def restore(run: Situation, everything: bool) -> Procedure:
    """Put the channels back; after a stop, the gas and the temperature too."""
    plan, index = run.tally.plan, run.tally.index
    for step in standing(plan, index) if everything else _last_sets(plan.steps[:index]):
        if isinstance(step, Gas):
            yield Do({"gas": Flow(step.species, step.flow_sccm)})
            yield _wait(run, fresh_purge_s(plan, index) if step.flow_sccm else 0.0)
        else:
            yield from steps.perform(step, run)


def _wait(run: Situation, duration_s: float) -> Until:
    end_s = run.now + duration_s
    return Until(lambda: end_s)


def shut_down(run: Situation, faulted: bool, left_on: dict[str, str]) -> Procedure:
    """Everything off, the gas last and only over a cold furnace. Fills in `left_on`."""
    tally, instruments = run.tally, run.tally.setup.instruments
    wired = [name for name in instruments if not run.by_hand(name)]
    yield Do({name: MakeSafe() for name in wired if name != "gas"})
    left_on |= left_by_hand(tally)
    if "gas" not in wired:
        return
    measured_degC = tally.temperature_degC(run.now)
    cold = measured_degC is not None and measured_degC < (tally.limits.gas_off_below_degC or 0)
    if "furnace" not in instruments or (cold and not faulted and "furnace" not in tally.asked_on):
        yield Do({"gas": MakeSafe()})
    elif _gas_may_be_on(tally):
        left_on["gas"] = GAS_ADVICE


UNCONFIRMED_ADVICE = "told to stop, but it cannot confirm that; go and look"
GAS_ADVICE = "left flowing to protect the sample; stop it once the furnace is cold"


def unsafe_advice(cause: str) -> str:
    return f"MAY STILL BE ON: switch it off by hand ({cause})"


def left_by_hand(tally: Tally) -> dict[str, str]:
    """What a shutdown cannot switch off, or is told to leave."""
    left_on = {}
    for name, instrument in tally.setup.instruments.items():
        if instrument.can.by_hand and name in tally.asked_on:
            when = "once the furnace is cold" if name == "gas" else "now"
            left_on[name] = f"worked by hand, and may still be on; switch it off {when}"
        elif not instrument.can.confirms_off:
            left_on[name] = UNCONFIRMED_ADVICE
        elif flowing := [
            each.name if each.safe is None else f"{each.name} at {each.show(each.safe)}"
            for each in instrument.can.channels
            if each.safe or (each.safe is None and each.name in tally.set_on)
        ]:
            left_on[name] = f"left on, as its profile says: {', '.join(flowing)}"
    return left_on


def _gas_may_be_on(tally: Tally) -> bool:
    if "gas" in tally.asked_on or "gas" in tally.in_force:
        return "gas" in tally.asked_on
    latest = tally.latest.get("gas")
    return (
        not latest or not isinstance(latest.reading, GasReading) or latest.reading.setpoint_sccm > 0
    )
