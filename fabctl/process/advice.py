"""Warnings: things that a plan may do, but probably should not."""

from collections.abc import Iterator

from fabctl.process.forecast import AMBIENT_DEGC, Planned, cooling_s, forecast
from fabctl.process.setup import Instrument, Setup, role_of
from fabctl.recipe import units
from fabctl.recipe.plan import Cool, Deposit, Gas, Mill, Plan, Ramp, Set, Wait
from fabctl.recipe.quantities import show, show_duration

_POOR_PCT = 2.0
_BRISK_DEGC_MIN = 20.0  # about the most that a small tube furnace follows
_SHORTEST_PULSE_S = 0.1
_NO_BENCH = Setup("", {})


def on_step(planned: Planned, setup: Setup | None) -> Iterator[str]:
    step, bench = planned.step, setup or _NO_BENCH
    if isinstance(step, Ramp):
        yield from _on_ramp(planned, bench)
    if isinstance(step, Cool) and step.below_degC < AMBIENT_DEGC + 5:
        yield f"a furnace may never cool below {step.below_degC:g} degC; allow for the room"
    timed_by_channels = isinstance(step, Wait) and not step.channel and bench.channels()
    if timed_by_channels and planned.duration_s < _SHORTEST_PULSE_S:
        yield (
            f"{show_duration(planned.duration_s)} is shorter than a channel can be set and "
            f"read back in ({show_duration(_SHORTEST_PULSE_S)}), so a pulse may come out longer"
        )
    if instrument := bench.instruments.get(role_of(step) or ""):
        yield from _on_instrument(planned, instrument)


def _on_ramp(planned: Planned, setup: Setup) -> Iterator[str]:
    rate = f"{planned.rate_degC_min:.3g} degC/min"
    if planned.to_degC < planned.from_degC:
        if planned.duration_s < cooling_s(planned.from_degC, planned.to_degC):
            yield f"{rate} is faster than a furnace usually cools, so the step may take longer"
    elif planned.rate_degC_min > _BRISK_DEGC_MIN and not setup.limits.ramp_rate_degC_min:
        yield (
            f"{rate} is faster than most tube furnaces can follow ({_BRISK_DEGC_MIN:g} degC/min), "
            "and may crack the tube; if yours can, give its ramp_rate limit in the bench file"
        )


def _on_instrument(planned: Planned, instrument: Instrument) -> Iterator[str]:
    step, can = planned.step, instrument.can
    timed_s = min(step.run_s, step.total_s) if isinstance(step, Mill) else planned.duration_s
    if isinstance(step, Deposit | Mill) and timed_s < can.shortest_step_s:
        yield (
            f"{show_duration(timed_s)} is shorter than the {instrument.driver} can time and "
            f"measure ({show_duration(can.shortest_step_s)}); lengthen the step"
        )
    if isinstance(step, Deposit) and (found := can.range_for(step.current_A)):
        current = show(abs(step.current_A), units.CURRENT)
        error_pct = 100 * (found.error(step.current_A) or 0) / abs(step.current_A)
        step_pct = 100 * found.resolution / abs(step.current_A)
        if error_pct > _POOR_PCT:
            yield (
                f"at {current} the {instrument.driver} is specified to only +/-{error_pct:.0f} %, "
                "and so is the charge; check it with a meter, or weigh the sample"
            )
        elif step_pct > _POOR_PCT:
            yield (
                f"at {current} the {instrument.driver} sets and reads in steps of "
                f"{step_pct:.1f} %; check it with a meter, or weigh the sample"
            )


def on_atmosphere(plan: Plan, setup: Setup | None) -> Iterator[str]:
    hot_degC = (setup or _NO_BENCH).limits_for(plan).gas_off_below_degC or 0
    # Channels may be what supplies the gas or the vacuum, and their meaning is not known here.
    protected = False
    for planned in forecast(plan):
        step = planned.step
        if isinstance(step, Gas | Set):
            protected = isinstance(step, Set) or step.flow_sccm > 0
        if isinstance(step, Gas) and not step.flow_sccm and planned.from_degC > hot_degC:
            yield (
                f"{step.place}: the gas stops while the furnace is at {planned.from_degC:g} degC, "
                f"so the sample may oxidise; cool below {hot_degC:g} degC first"
            )
        elif isinstance(step, Ramp) and not protected and step.to_degC > hot_degC:
            yield (
                f"{step.place}: heating to {step.to_degC:g} degC with no gas flowing, "
                "so the sample may oxidise; add a gas step before it"
            )
