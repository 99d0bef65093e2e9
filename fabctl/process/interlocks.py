"""Deciding, reading by reading, whether a run may go on.

A breach is a deviation when it starts. It becomes a fault once it has lasted both three readings
and the instrument's glitch time. A failed read is a breach like any other.
"""

from dataclasses import dataclass

from fabctl.process import events as ev
from fabctl.process.commands import Drive, Flow
from fabctl.process.readings import (
    ChannelReading,
    FurnaceReading,
    GasReading,
    MillReading,
    SourceReading,
)
from fabctl.process.tally import Tally
from fabctl.process.thermal import FurnaceWatch
from fabctl.recipe import units
from fabctl.recipe.plan import DEFAULT_BAND_K, Hold
from fabctl.recipe.quantities import parse_in, show, show_duration

_GLITCH_S = {"source": 2.0, "mill": 3.0, "furnace": 10.0, "gas": 10.0, "channels": 3.0}
_READINGS = 3
_GAS_SETTLES_S = 3.0
_SHORT_OHM = 0.5
_OPEN_SHARE = 0.05
ON_TIME_S = 0.1


class Fault(Exception):
    """The run cannot go on. The message says why."""


@dataclass(slots=True)
class _Breach:
    since_s: float
    readings: int = 0


class Interlocks:
    """Each method returns the deviations to log, or raises Fault. It follows the tally."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._limits = tally.limits
        self._breaches: dict[str, _Breach] = {}
        self._furnace = FurnaceWatch(None, 0.0, self._limits)
        self._commanded_s: dict[str, float] = {}
        self._source_readings = self._source_breaches = 0
        self._source_cause = ""
        channels = tally.setup.channels()
        self._bounds = [
            (
                bound,
                unit := channels[bound.channel][1].unit,
                _level(bound.min, unit),
                _level(bound.max, unit),
            )
            for bound in self._limits.channels
        ]

    def glitch_s(self, name: str) -> float:
        usual_s = _GLITCH_S[self._tally.setup.instruments[name].role]
        benched = self._tally.setup.limits.glitch_s is not None
        stated_s = self._limits.glitch_s or usual_s
        return stated_s if benched else min(stated_s, usual_s)

    def in_breach(self, name: str) -> bool:
        return name in self._breaches

    def judge_reading(self, event: ev.Observed | ev.Missed, gap_s: float) -> list[str]:
        """`gap_s` is the length of the gap before this reading; 0 if there was none."""
        name = event.instrument
        remarks = []
        if gap_s:
            estimated = "; the charge across it is estimated" * (name == "source")
            remarks.append(f"{name}: no reading for {show_duration(round(gap_s, 1))}{estimated}")
        cause = f"lost link: {event.error}" if isinstance(event, ev.Missed) else self._cause(event)
        if name == "source":
            self._source_readings += 1
            self._source_breaches += bool(cause)
            self._source_cause = cause or self._source_cause
        if not cause:
            if breach := self._breaches.pop(name, None):
                lasted = show_duration(round(event.t - breach.since_s, 1))
                remarks.append(f"{name}: back to normal after {lasted}")
            return remarks
        breach = self._breaches.setdefault(name, _Breach(event.t))
        breach.readings += 1
        if breach.readings >= _READINGS and event.t - breach.since_s >= self.glitch_s(name):
            raise Fault(f"{name}: {cause}")
        return [*remarks, f"{name}: {cause}"] if breach.readings == 1 else remarks

    def judge_edge(self, issued: ev.Issued, at: float, ended: Drive | None) -> list[str]:
        """A command has taken effect, and ended the current `ended`, if any."""
        name, late_s = issued.instrument, at - issued.at
        self._commanded_s[name] = at
        if name == "furnace":
            self._furnace = FurnaceWatch(issued.command, at, self._limits)
        elif name == "source":
            self._source_readings = self._source_breaches = 0
        can = self._tally.setup.instruments[name].can
        was_timed = issued.at > issued.t or ended is not None
        if can.by_hand or not was_timed or late_s <= ON_TIME_S + can.latency_s:
            return []
        remark = f"{name}: the command took effect {show_duration(round(late_s, 2))} late"
        if ended and late_s > max(2 * self.glitch_s(name), ended.at_most_s / 10):
            raise Fault(f"{remark}, so too much charge has passed")
        return [remark]

    def judge_deposit(self) -> None:
        """At a step's end: one that was mostly in breach fails, however short it was."""
        if self._source_breaches >= max(2, self._source_readings / 2):
            share = f"{self._source_breaches} of the step's {self._source_readings} readings"
            raise Fault(f"source: {self._source_cause} ({share})")

    def judge_charge(self) -> None:
        """At a timed step's end: glitches that were each ridden out may add up to too much."""
        if (meter := self._tally.charge) is None:
            return
        done, set_A = meter.progress, meter.drive.current_A
        allowed_C = max(
            self._allowed_A(meter.drive) * done.on_s, 2 * self.glitch_s("source") * abs(set_A)
        )
        if abs(done.charge_C - set_A * done.on_s) > allowed_C:
            passed = f"{done.charge_C:.4g} C passed in place of {set_A * done.on_s:.4g} C"
            raise Fault(f"source: {passed}, after repeated glitches ({self._source_cause})")

    def _allowed_A(self, drive: Drive) -> float:
        span = self._tally.setup.instruments["source"].can.range_for(drive.current_A)
        error_A = (span.error(drive.current_A) or span.resolution) if span else 0
        return abs(drive.current_A) * (self._limits.current_tolerance_pct or 0) / 100 + error_A

    def _cause(self, event: ev.Observed) -> str:
        command = self._tally.in_force.get(event.instrument)
        match reading := event.reading:
            case SourceReading():
                return self._source(reading, command) if isinstance(command, Drive) else ""
            case FurnaceReading():
                if doubt := self._tally.doubts["furnace"]:
                    return f"bad sensor: {doubt}"
                step = self._tally.plan.steps[self._tally.index]
                band_K = max(DEFAULT_BAND_K, step.band_K if isinstance(step, Hold) else 0)
                return self._furnace.breach(event.at, reading, band_K)
            case MillReading():
                return self._mill(event.at, reading)
            case GasReading():
                settled = event.at - self._commanded_s.get("gas", 0.0) > _GAS_SETTLES_S
                return self._gas(reading, command) if settled and isinstance(command, Flow) else ""
            case ChannelReading():
                return self._channels(reading)

    def _source(self, reading: SourceReading, drive: Drive) -> str:
        tolerance_pct = self._limits.current_tolerance_pct or 0
        off_A = abs(reading.current_A - drive.current_A)
        amperes, volts = abs(reading.current_A), abs(reading.voltage_V)
        if reading.fault:
            cause = reading.fault
        elif reading.at_limit and amperes < _OPEN_SHARE * abs(drive.current_A):
            cause = f"open circuit, at the voltage limit of {drive.voltage_limit_V:g} V"
        elif reading.at_limit:
            cause = f"compliance: the source is at its voltage limit of {drive.voltage_limit_V:g} V"
        elif off_A > self._allowed_A(drive):
            cause = f"the current is more than {tolerance_pct:g} % off its setpoint"
        elif volts < (limit_V := self._limits.short_below_V or 0) and (
            volts < _SHORT_OHM * amperes or self._short_is_stated()
        ):
            cause = f"short circuit: the cell's voltage is below {limit_V:g} V"
        else:
            return ""
        measured, wanted = (show(a, units.CURRENT) for a in (reading.current_A, drive.current_A))
        return f"{cause}; it reads {measured} at {reading.voltage_V:.3g} V, set to {wanted}"

    def _short_is_stated(self) -> bool:
        """The default spares small currents, whose cells rightly need little voltage."""
        tally = self._tally
        return bool(tally.setup.limits.short_below_V or tally.plan.limits.short_below_V)

    def _mill(self, at: float, reading: MillReading) -> str:
        if self._tally.turning:
            return self._tally.doubts["mill"]
        if reading.fault:
            return f"drive fault: {reading.fault}"
        stopped_s = at - self._commanded_s.get("mill", 0.0)
        if reading.speed_rpm and stopped_s > 2 * (self._limits.spin_up_s or 0):
            return f"the mill should be still, but turns at {reading.speed_rpm:.0f} rpm"
        return ""

    def _gas(self, reading: GasReading, flow: Flow) -> str:
        tolerance_pct = self._limits.flow_tolerance_pct or 0
        off_sccm = abs(reading.flow_sccm - flow.flow_sccm)
        if reading.fault:
            return f"the flow controller reports {reading.fault}"
        if not flow.flow_sccm or off_sccm <= flow.flow_sccm * tolerance_pct / 100:
            return ""
        cause = "loss of gas flow" if reading.flow_sccm < flow.flow_sccm else "too much gas flow"
        return (
            f"{cause}: {reading.flow_sccm:g} sccm of {flow.species} is "
            f"not within {tolerance_pct:g} % of {flow.flow_sccm:g} sccm"
        )

    def _channels(self, reading: ChannelReading) -> str:
        for bound, unit, least, most in self._bounds:
            if bound.channel not in reading.values:
                continue
            if (value := reading.values[bound.channel]) is None:
                return f"bad sensor: {bound.channel} gives no valid value"
            reads = f"{bound.channel} reads {value:g} {unit}".rstrip()
            if least is not None and value < least:
                return f"{reads}, below the limit of {bound.min}"
            if most is not None and value > most:
                return f"{reads}, above the limit of {bound.max}"
        return ""


def _level(text: str | None, unit: str) -> float | None:
    return None if text is None else parse_in(text, unit)
