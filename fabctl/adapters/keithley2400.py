"""Keithley 2400 SourceMeter. HI goes to the anode, so a positive current plates."""

import math
import re

from fabctl.adapters.port import Port
from fabctl.adapters.roles import Finding, Source
from fabctl.adapters.scpi import Scpi, ScpiSettings
from fabctl.errors import InstrumentError
from fabctl.process.commands import Drive
from fabctl.process.readings import SourceReading
from fabctl.process.setup import Capabilities, Range

_IN_COMPLIANCE = 1 << 3 | 1 << 16  # real compliance, and range compliance


class Keithley2400(Source):
    form = ScpiSettings
    simulator = "fabctl.simulators.keithley2400:Keithley2400"

    def __init__(self, port: Port, settings: ScpiSettings) -> None:
        super().__init__(port, settings)
        self._scpi = Scpi(port, settings)
        self._set: Drive | None = None  # what the instrument is known to be set to
        self._on = False

    @classmethod
    def capabilities(cls, settings: ScpiSettings) -> Capabilities:
        return Capabilities(
            ranges=(
                Range(0.105, resolution=5e-6, gain_pct=0.066, offset=20e-6, voltage_V=210),
                Range(1.05, resolution=50e-6, gain_pct=0.27, offset=900e-6, voltage_V=21),
            ),
            reverses=True,
            power_loss=(
                "the current keeps flowing. Its own timed run gives no live readings, "
                "and so no interlocks, and is not used"
            ),
        )

    def identify(self) -> str:
        identity = self._scpi.identity()
        if not re.match(r"KEITHLEY[^,]*,\s*MODEL 2400\b", identity, re.IGNORECASE):
            raise InstrumentError(f"this is not a Keithley 2400: it says {identity!a}")
        return identity

    def inspect(self) -> list[Finding]:
        return [off_state(self._scpi.ask(":OUTP:SMOD?"))]

    def is_live(self) -> bool:
        return self._scpi.is_on(":OUTP?")

    def make_safe(self) -> float:
        self._scpi.send(":ABOR")  # during a triggered run, :OUTP OFF would wait for its end
        return self.switch_off()

    def switch_off(self) -> float:
        self._on = False
        off_s = self._scpi.send(":OUTP OFF")
        if self.is_live():
            raise InstrumentError("the output is still on")
        return off_s

    def prepare(self) -> None:
        self._scpi.send(
            "*RST",
            ":OUTP:SMOD HIMP",  # at once: the reset's own off state holds the cell at 0 V
            "*CLS",
            ":SOUR:FUNC CURR",
            ":SOUR:CURR:MODE FIX",
            ':SENS:FUNC "VOLT","CURR"',  # or the current field is only the setpoint
            ":SYST:RSEN 0",
            ":FORM:ELEM VOLT,CURR,TIME,STAT",
        )
        self._scpi.check_errors()
        if self.inspect()[0].fix:
            raise InstrumentError("the output-off state did not change to high impedance")

    def drive(self, command: Drive) -> float:
        before, self._set = self._set, None
        was_on, self._on = self._on and before is not None, False
        changes = level_commands(before, command, ":SENS:VOLT:PROT")
        edge_s = self._scpi.send(*changes, *([] if was_on else [":OUTP ON"]))
        self._scpi.check_errors()
        self._set, self._on = command, True
        return edge_s

    def read(self) -> SourceReading:
        try:
            voltage_V, current_A, _, status = self._scpi.numbers(":READ?", 4)
        except InstrumentError:
            if self.is_live():  # with its output off, it does not answer :READ? at all
                raise
            self._scpi.send("*CLS")
            self._on = False
            return SourceReading(0.0, 0.0, fault="the output was switched off at the instrument")
        if math.isnan(voltage_V + current_A + status):
            raise InstrumentError("the reading is out of range")
        return SourceReading(current_A, voltage_V, bool(int(status) & _IN_COMPLIANCE))


def off_state(mode: str) -> Finding:
    fix = (
        "set the output-off state to HIGH IMPEDANCE before you connect a cell: "
        "until a run sets it, the terminals can strip the deposit"
    )
    return Finding("output-off state", mode, "" if mode.startswith("HIMP") else fix)


def level_commands(before: Drive | None, after: Drive, limit_header: str) -> list[str]:
    """In an order that never leaves the level outside its range, or the power envelope.

    Each step gets its own range. The change may glitch, but 40 mA on the 1 A range is
    specified to only 2.5 %.
    """
    limit = [f"{limit_header} {after.voltage_limit_V:.6g}"]
    span = [f":SOUR:CURR:RANG {_range_A(after):g}"]
    level = [f":SOUR:CURR:LEV {after.current_A:.6g}"]
    if before is None:
        return [":SOUR:CURR:LEV 0", *limit, *span, *level]
    limit *= before.voltage_limit_V != after.voltage_limit_V
    span *= _range_A(before) != _range_A(after)
    return limit + span + level if _range_A(after) >= _range_A(before) else level + span + limit


def _range_A(command: Drive) -> float:
    return 0.1 if abs(command.current_A) <= 0.105 else 1.0
