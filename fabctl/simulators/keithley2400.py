"""Keithley 2400 SourceMeter."""

from collections.abc import Mapping, Sequence
from typing import Any

from fabctl.simulators.faults import Fault
from fabctl.simulators.scpi import ScpiError, keyword, number, switch
from fabctl.simulators.sourcemeter import SourceMeter

_IDENTITY = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIM,C32   Oct  4 2010 14:20:11/A02  /K/J"
_ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_LIMIT = "[SENSe[1]:]VOLTage[:DC]:PROTection"
_NOT_MEASURED = 9.91e37


class Keithley2400(SourceMeter):
    def __init__(
        self, settings: Mapping[str, Any], faults: Sequence[Fault] = (), seed: int = 0
    ) -> None:
        super().__init__(settings, faults, seed)
        self.handlers |= {
            "*IDN?": lambda _: _IDENTITY,
            "ABORt": self.accept,  # no triggered run is ever in progress here
            "SOURce[1]:CURRent:MODE": lambda a: self.accept(keyword(a, "FIXed")),
            f"{_LIMIT}[:LEVel]": lambda a: self.put(limit_V=number(a, 2e-4, 210)),
            f"{_LIMIT}[:LEVel]?": lambda _: f"{self.panel.limit_V:+.6E}",
            f"{_LIMIT}:TRIPped?": lambda _: str(int(self.cell.state()[2])),
            "[SENSe[1]:]FUNCtion[:ON]": self._measure_also,
            "FORMat:ELEMents[:SENSe[1]]": lambda a: self.put(
                elements={keyword(each, *_ELEMENTS) for each in a.split(",")}
            ),
            "SYSTem:RSENse": lambda a: self.accept(switch(a)),
            "OUTPut[1]:SMODe": self.set_off_state,
            "OUTPut[1]:SMODe?": lambda _: self.panel.off_state,
            "READ?": lambda _: self._read(),
            "MEASure?": lambda _: self._measure("CURR"),
            "MEASure:CURRent[:DC]?": lambda _: self._measure("CURR"),
            "MEASure:VOLTage[:DC]?": lambda _: self._measure("VOLT"),
        }

    def _measure_also(self, text: str) -> None:
        self.put(measured=self.panel.measured | set(map(self.function_named, text.split(","))))

    def _measure(self, function: str) -> str:
        self.put(on=True, measured=self.panel.measured | {function})  # the trap: it switches on
        return self._read()

    def _read(self) -> str:
        panel = self.panel
        if not panel.on:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        current_A, voltage_V, at_limit = self.cell.measure()
        has_volts, has_ohms = "VOLT" in panel.measured, "RES" in panel.measured and current_A
        values = {
            "VOLT": voltage_V if has_volts else _NOT_MEASURED,
            "CURR": current_A if "CURR" in panel.measured else panel.level_A,
            "RES": voltage_V / current_A if has_ohms else _NOT_MEASURED,
            "TIME": max(0.0, self.now),
            "STAT": at_limit << 3 | has_volts << 11 | (panel.function == "CURR") << 15,
        }
        return ",".join(
            [f"{value:+.6E}" for name, value in values.items() if name in panel.elements]
        )
