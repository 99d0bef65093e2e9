"""Pausing, picking up again, and stopping."""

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
from fabctl.recipe.plan import Cool, Gas, Plan, Ramp, Set, Step


def pause(run: Situation) -> Procedure:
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
    if isinstance(heat, Heat) and isinstance(run.step, Ramp) and measured_degC is not None:
        here_degC = round(min(measured_degC, max(heat.from_degC, heat.to_degC)), 1)
        commands["furnace"] = Heat(here_degC, here_degC, heat.rate_degC_min, 0.0)
    yield Do(commands)
    complaint = "the heater was on, and the paused run was not continued"
    yield Until(lambda: None, run.patience_while_hot_s(), complaint)


def standing(plan: Plan, index: int) -> list[Step]:
    """The earlier steps whose settings step `index` relies on, in the order they were made."""
    settings: dict[object, Step] = {}
    for step in plan.steps[:index]:
        if isinstance(step, Set | Gas | Ramp | Cool):
            key = (step.channel,) if isinstance(step, Set) else isinstance(step, Gas)
            settings.pop(key, None)
            settings[key] = step
    takes_over_furnace = isinstance(plan.steps[index], Ramp | Cool)
    kept = [
        step
        for step in settings.values()
        if not isinstance(step, Cool) and not (isinstance(step, Ramp) and takes_over_furnace)
    ]
    return sorted(kept, key=lambda step: not isinstance(step, Gas))  # gas before any heat


def fresh_purge_s(plan: Plan, index: int) -> float:
    """The recipe's longest purge so far, if the furnace is about to be heated again."""
    heats = any(isinstance(step, Ramp) for step in (*standing(plan, index), plan.steps[index]))
    purges_s = [step.purge_s for step in plan.steps[:index] if isinstance(step, Gas)]
    return max(purges_s, default=0.0) if heats else 0.0


def restore(run: Situation, everything: bool) -> Procedure:
    """Put the channels back; after a stop, the gas and the temperature too."""
    plan, index = run.tally.plan, run.tally.index
    for step in standing(plan, index):
        if isinstance(step, Gas) and everything:
            yield Do({"gas": Flow(step.species, step.flow_sccm)})
            yield _wait(run, fresh_purge_s(plan, index) if step.flow_sccm else 0.0)
        elif isinstance(step, Set) or everything:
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
    if "furnace" not in instruments or (cold and not faulted):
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
        elif kept := [
            c.name for c in instrument.can.channels if c.name in tally.set_on and c.safe is None
        ]:
            left_on[name] = f"left as last set: {', '.join(kept)}"
    return left_on


def _gas_may_be_on(tally: Tally) -> bool:
    if "gas" in tally.asked_on or "gas" in tally.in_force:
        return "gas" in tally.asked_on
    latest = tally.latest.get("gas")
    return (
        not latest or not isinstance(latest.reading, GasReading) or latest.reading.setpoint_sccm > 0
    )
