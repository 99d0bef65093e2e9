"""The account of a run, kept from its events alone.

The executor decides by it, and `show`, `replay` and `resume` rebuild it from the log, so there is
one definition of every total.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fabctl.process import events as ev
from fabctl.process import faraday, sensing
from fabctl.process.commands import Command, Drive, Heat, SetChannel, Turn, switches_off
from fabctl.process.meters import ChargeMeter, HoldMeter, TurningMeter
from fabctl.process.progress import Progress
from fabctl.process.readings import FurnaceReading, MillReading, SourceReading
from fabctl.process.setup import Setup
from fabctl.recipe.numbers import rounded
from fabctl.recipe.plan import DEFAULT_BAND_K, Deposit, Hold, Manual, Plan, Ramp

MAX_REMARKS = 1000  # kept for summaries; the log has them all


@dataclass(frozen=True, slots=True)
class Resumed:
    """What a run takes over from the one that it continues."""

    run_id: str
    seal: str
    duration_s: float
    steps: tuple[Progress, ...]  # up to and including the step to continue


class Tally:
    def __init__(self, plan: Plan, setup: Setup, resumed: Resumed | None = None) -> None:
        self.plan, self.setup = plan, setup
        self.limits = setup.limits_for(plan)
        self.steps = [replace(step) for step in resumed.steps] if resumed else []
        self.resumed_steps = len(self.steps)
        self.index = max(0, len(self.steps) - 1)
        self.t = 0.0
        self.state = "running"
        self.ended: ev.Ended | None = None
        self.prompt: ev.Prompted | None = None
        self.remarks: list[ev.Deviation | ev.Acted] = []
        self.deviations = 0
        # By instrument:
        self.in_force: dict[str, Command] = {}
        self.latest: dict[str, ev.Observed] = {}
        self.doubts: dict[str, str] = {}  # why the latest reading does not count
        self.asked_on: set[str] = set()  # told to go on, and not confirmed off since
        self.set_on: set[str] = set()  # channels that were last set to something other than 0
        self.pending: dict[int, ev.Issued] = {}
        self.charge: ChargeMeter | None = None
        self.turning: TurningMeter | None = None
        self.holding: HoldMeter | None = None
        self.timer: ev.TimerSet | None = None
        self.charge_C = self.mass_mg = self.thickness_um = 0.0
        for index, progress in enumerate(self.steps):
            self._add_charge(index, progress.charge_C)
        self._earlier_s = resumed.duration_s if resumed else 0.0
        self._step_since_s: float | None = None
        self._stopped_s: float | None = None
        self._believed: tuple[float, float] | None = None  # time and temperature
        self._rate_degC_min = 0.0

    @property
    def progress(self) -> Progress:
        return self.steps[self.index]

    @property
    def duration_s(self) -> float:
        return self._earlier_s + (self.t if self._stopped_s is None else self._stopped_s)

    def step_duration_s(self, index: int) -> float:
        running = index == self.index and self._step_since_s is not None
        so_far_s = max(0.0, self.t - (self._step_since_s or 0.0)) if running else 0.0
        return self.steps[index].duration_s + so_far_s

    def temperature_degC(self, now: float) -> float | None:
        """The furnace's temperature, if the latest reading is both fresh and believable."""
        if self._believed is None or self.doubts.get("furnace"):
            return None
        at, temperature_degC = self._believed
        return temperature_degC if now - at <= sensing.gap_s(self.plan, "furnace") else None

    def totals(self) -> dict[str, float | None]:
        kinds = {step.kind for step in self.plan.steps}
        plated = "deposit" in kinds
        errors_C = [step.error_C for step in self.steps]
        peaks_degC = [step.peak_degC for step in self.steps if step.peak_degC is not None]
        totals = {
            "duration_s": self.duration_s,
            "charge_C": self.charge_C if plated else None,
            "charge_C_err": _sum_if_known(errors_C) if plated else None,
            "estimated_charge_C": sum(step.estimated_C for step in self.steps) if plated else None,
            "mass_mg": self.mass_mg if plated else None,
            "thickness_um": self.thickness_um if plated else None,
            "milled_s": sum(step.milled_s for step in self.steps) if "mill" in kinds else None,
            "peak_temperature_degC": max(peaks_degC, default=None),
        }
        return {key: rounded(value) for key, value in totals.items()}

    def add(self, event: ev.Event) -> None:
        self.t = event.t
        match event:
            case ev.Observed():
                self._observe(event)
            case ev.Issued():
                self.pending[event.id] = event
                if not switches_off(event.command):
                    self.asked_on.add(event.instrument)
                if isinstance(event.command, SetChannel) and event.command.value:
                    self.set_on.add(event.command.channel)
            case ev.Done() | ev.Reported() if event.id in self.pending:
                self._take_effect(self.pending.pop(event.id), event.at)
            case ev.Failed():
                self.pending.pop(event.id, None)
            case ev.StepBegan():
                self._begin_step(event)
            case ev.TimerSet():
                self._stop_timer(event.at)
                self.timer = event
            case ev.Prompted():
                self.prompt = event
            case ev.Confirmed():
                self._confirm(event)
            case ev.Deviation() | ev.Acted(action="note"):
                self.deviations += isinstance(event, ev.Deviation)
                if len(self.remarks) < MAX_REMARKS:
                    self.remarks.append(event)
            case ev.StateChanged():
                self._change_state(event)
            case ev.Rescued():
                self._rescue(event)
            case ev.Ended():
                self.ended, self.state, self.prompt = event, event.status, None

    def _observe(self, event: ev.Observed) -> None:
        self.latest[event.instrument] = event
        reading = event.reading
        if isinstance(reading, SourceReading):
            if self.charge:
                self._add_charge(self.charge.step, self.charge.read(event.at, reading.current_A))
        elif isinstance(reading, FurnaceReading):
            self._observe_furnace(event.at, reading)
        elif isinstance(reading, MillReading) and (meter := self.turning):
            since_s = event.at - meter.began_s
            doubt = sensing.doubt_turning(
                reading, meter.speed_rpm, meter.turn, since_s, self.limits
            )
            self.doubts["mill"] = doubt
            meter.turning, meter.speed_rpm = not doubt, reading.speed_rpm
            meter.count(event.at)

    def _observe_furnace(self, at: float, reading: FurnaceReading) -> None:
        then, last_degC = self._believed or (at, None)
        doubt = sensing.doubt_temperature(reading, last_degC, at - then, self._rate_degC_min)
        self.doubts["furnace"] = doubt
        if doubt or reading.temperature_degC is None:
            return
        self._believed = (at, reading.temperature_degC)
        self._reach(reading.temperature_degC)
        if self.holding:
            self.holding.read(at, reading.temperature_degC)

    def _reach(self, temperature_degC: float) -> None:
        peak_degC = self.progress.peak_degC
        self.progress.peak_degC = max(temperature_degC, peak_degC or temperature_degC)

    def _take_effect(self, issued: ev.Issued, at: float) -> None:
        command, name = issued.command, issued.instrument
        self._stop_meter(name, at)
        self.in_force[name] = command
        progress = self.steps[issued.step]
        if switches_off(command):
            self.asked_on.discard(name)
        elif isinstance(command, SetChannel) and not command.value:
            self.set_on.discard(command.channel)
        elif isinstance(command, Drive):
            source, gap_s = self.setup.instruments[name].can, sensing.gap_s(self.plan, "source")
            self.charge = ChargeMeter(
                issued.step,
                progress,
                command,
                source.measures,
                source.error(command.current_A),
                gap_s,
                at,
            )
        elif isinstance(command, Turn):
            self.turning = TurningMeter(progress, command, at, at)
            self.timer = None  # the last rest is over
            progress.period, progress.waited_s = command.period, 0.0
        elif isinstance(command, Heat):
            self._rate_degC_min = max(self._rate_degC_min, command.rate_degC_min)
            if abs(command.to_degC - command.from_degC) > DEFAULT_BAND_K:
                progress.rate_degC_min = command.rate_degC_min
            self._start_holding(at)

    def _stop_meter(self, name: str, at: float, unseen: bool = False) -> None:
        if name == "source" and self.charge:
            self._add_charge(self.charge.step, self.charge.hold(at, unseen))
            self.charge = None
        elif name == "mill" and self.turning:
            self.turning.count(at)
            self.turning, self.doubts["mill"] = None, ""
        elif name == "furnace" and self.holding:
            self.holding.count(at)
            self.holding = None

    def _start_holding(self, at: float) -> None:
        step = self.plan.steps[self.index]
        if isinstance(step, Hold) and isinstance(self.in_force.get("furnace"), Heat):
            gap_s = sensing.gap_s(self.plan, "furnace")
            self.holding = HoldMeter(self.progress, step.at_degC, step.band_K, gap_s, at)
            self.holding.read(at, self.temperature_degC(at))

    def _add_charge(self, index: int, charge_C: float) -> None:
        if isinstance(step := self.plan.steps[index], Deposit):
            self.charge_C += charge_C
            self.mass_mg += faraday.mass_mg(step.cell, charge_C)
            self.thickness_um += faraday.thickness_um(step.cell, charge_C)

    def _begin_step(self, event: ev.StepBegan) -> None:
        self._end_step(event.at)
        self.index, self._step_since_s = event.step, event.at
        if event.step == len(self.steps):
            self.steps.append(Progress(start_s=self._earlier_s + event.at))
        self._start_holding(event.at)

    def _end_step(self, at: float) -> None:
        self._stop_timer(at)
        self._stop_meter("furnace", at)
        if self._step_since_s is not None:
            self.progress.duration_s += max(0.0, at - self._step_since_s)
            self._step_since_s = None

    def _stop_timer(self, at: float) -> None:
        if self.timer:
            waited_s = max(0.0, min(at, self.timer.until) - self.timer.at)
            self.progress.waited_s += waited_s
            if isinstance(self.plan.steps[self.index], Hold):  # timed only when worked by hand
                self.progress.held_s += waited_s
            self.timer = None

    def _confirm(self, event: ev.Confirmed) -> None:
        step = self.plan.steps[self.index]
        by_hand = any(self.setup.by_hand(each.instrument) for each in self.pending.values())
        if isinstance(step, Manual) and self.prompt and self.prompt.text == step.text:
            self.progress.confirmed, self.progress.recorded = True, event.values
        elif isinstance(step, Ramp) and not by_hand:
            self._reach(step.to_degC)
        self.prompt = None

    def _change_state(self, event: ev.StateChanged) -> None:
        self.state, self.prompt = event.state, None
        for id_, issued in list(self.pending.items()):  # its prompt is withdrawn
            if self.setup.by_hand(issued.instrument):
                del self.pending[id_]
        is_holding = self.timer is not None and isinstance(self.plan.steps[self.index], Hold)
        self._stop_timer(event.at)
        if is_holding and event.state == "paused":  # a furnace worked by hand stays hot meanwhile
            self.timer = ev.TimerSet(event.t, event.at, math.inf)
        self._count_by_hand(event.at)
        if event.state not in ("running", "paused"):
            self._stop(event.at)

    def _count_by_hand(self, at: float) -> None:
        """No readings keep these meters up to date."""
        if self.charge and self.setup.by_hand("source"):
            self._add_charge(self.charge.step, self.charge.hold(at))
        if self.turning and self.setup.by_hand("mill"):
            self.turning.count(at)

    def _stop(self, at: float) -> None:
        if self._stopped_s is None:
            self._end_step(at)
            self._stopped_s = at

    def _rescue(self, event: ev.Rescued) -> None:
        for name, at in event.off.items():
            self._stop_meter(name, at, unseen=True)
        self.pending = {
            i: each for i, each in self.pending.items() if each.instrument not in event.off
        }
        self._count_by_hand(event.t)
        self._stop(min(event.off.values(), default=event.t))


def _sum_if_known(values: Sequence[float | None]) -> float | None:
    return None if None in values else sum(value or 0.0 for value in values)
