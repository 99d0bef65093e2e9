"""A run's events as lines of text, for a live run and for a replay."""

from fabctl.cli.terminal import clock_time, span
from fabctl.process import events as ev
from fabctl.process.commands import Drive, Flow, Heat, Turn
from fabctl.process.forecast import describe, fixed_duration_s
from fabctl.process.readings import (
    ChannelReading,
    FurnaceReading,
    GasReading,
    MillReading,
    SourceReading,
)
from fabctl.process.tally import Tally
from fabctl.recipe.plan import Deposit, Hold, Step


def step_text(step: Step) -> str:
    timed = (
        f" for {span(round(fixed_duration_s(step), 3))}" if isinstance(step, Deposit | Hold) else ""
    )
    return f"{step.kind} {describe(step)}{timed}" + (f" [{step.name}]" if step.name else "")


def line_for(event: ev.Event, tally: Tally) -> tuple[str, str] | None:
    """The text and its style, for events that a person would want to see."""
    text, style, at = "", "", event.t
    match event:
        case ev.Observed():
            return None
        case ev.StepBegan():
            steps = tally.plan.steps
            text = f"step {event.step + 1}/{len(steps)}  {step_text(steps[event.step])}"
            at = event.at
        case ev.Issued(command=Turn(period=period)):
            text, at = f"  mill: period {period + 1} starts", event.at
        case ev.Prompted() if event.text != describe(tally.plan.steps[event.step]):
            text, style = f"  {event.text}", "bold"
        case ev.Acted(action="confirm"):
            text = f"  confirmed {'(simulated)' if event.by == 'simulated' else 'by ' + event.by}"
            style = "dim"
        case ev.Acted(action="note"):
            text = f"  note by {event.by}: {event.text}"
        case ev.Acted(action="continue"):
            text, style = f"continued by {event.by}", "yellow"
        case ev.Confirmed() if event.values:
            text = "  recorded " + ", ".join(f"{k} = {v}" for k, v in event.values.items())
        case ev.Deviation():
            text, style = f"  deviation: {event.text}", "yellow"
        case ev.StateChanged(state="faulting"):
            text, style = f"FAULT: {event.reason}", "bold red"
        case ev.StateChanged(state="paused" | "aborting"):
            text, style = event.reason, "yellow"
        case ev.Rescued():
            off = ", ".join(f"{name} off at {clock_time(at)}" for name, at in event.off.items())
            text, style = f"guardian: {event.cause}; {off}", "bold red"
        case ev.Ended():
            text, style = event.status, "bold"
    return (f"{clock_time(at):>8}  {text}", style) if text else None


def readings(tally: Tally) -> list[tuple[str, str, str]]:
    """Each instrument's name, its latest reading, and what it is set to."""
    rows = []
    for name in tally.setup.instruments:
        latest, command = tally.latest.get(name), tally.in_force.get(name)
        match reading := latest.reading if latest else None:
            case SourceReading() if isinstance(command, Drive):
                shown = f"{reading.current_A * 1e3:.2f} mA at {reading.voltage_V:.3f} V"
                rows.append((name, shown, f"set {command.current_A * 1e3:g} mA"))
            case SourceReading():
                rows.append((name, "off", ""))
            case FurnaceReading():
                value = reading.temperature_degC
                shown = "no valid reading" if tally.doubts.get(name) else f"{value:.1f} degC"
                wanted = (
                    f"to {command.to_degC:g} degC" if isinstance(command, Heat) else "heater off"
                )
                rows.append((name, shown, wanted))
            case MillReading():
                wanted = (
                    f"set {command.speed_rpm:g} rpm" if isinstance(command, Turn) else "stopped"
                )
                rows.append((name, f"{reading.speed_rpm:.0f} rpm", wanted))
            case GasReading():
                wanted = (
                    f"set {command.flow_sccm:g} sccm {command.species}"
                    if isinstance(command, Flow)
                    else ""
                )
                rows.append((name, f"{reading.flow_sccm:.1f} sccm", wanted))
            case ChannelReading():
                for channel in tally.setup.instruments[name].can.channels:
                    if (level := reading.values.get(channel.name)) is not None:
                        rows.append((channel.name, f"{level:.4g} {channel.unit}".rstrip(), ""))
    return rows


def progress_line(tally: Tally) -> str:
    parts = [f"{name} {shown}" for name, shown, _ in readings(tally)]
    if tally.charge_C:
        parts.append(f"{tally.charge_C:.3f} C, {tally.thickness_um:.2f} um so far")
    return f"{clock_time(tally.t):>8}    {'; '.join(parts) or tally.state}"
