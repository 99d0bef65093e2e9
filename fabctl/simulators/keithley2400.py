"""Keithley 2400 SourceMeter, sourcing current into a cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fabctl.simulators.cell import Cell
from fabctl.simulators.faults import Fault
from fabctl.simulators.scpi import ScpiDevice, ScpiError, keyword, number, out_of_range, switch

_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
_ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_NOT_MEASURED = 9.91e37
_LEVEL = "SOURce[1]:CURRent[:LEVel][:IMMediate][:AMPLitude]"


@dataclass
class _Panel:
    """As after *RST."""

    on: bool = False
    function: str = "VOLT"
    level_A: float = 0.0
    range_A: float | None = None  # None: automatic
    limit_V: float = 21.0
    off_state: str = "NORM"
    measured: set[str] = field(default_factory=lambda: {"CURR"})
    elements: set[str] = field(default_factory=lambda: {"VOLT", "CURR", "RES", "TIME", "STAT"})


class Keithley2400(ScpiDevice):
    def __init__(
        self, settings: Mapping[str, Any], faults: Sequence[Fault] = (), seed: int = 0
    ) -> None:
        super().__init__(settings, faults, seed)
        self.cell = Cell(self)
        self.panel = _Panel()
        self._powered_s: float | None = None
        self.handlers |= {
            "*IDN?": lambda _: (
                "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIM,C32   Oct  4 2010 14:20:11/A02  /K/J"
            ),
            "*RST": self._reset,
            "ABORt": lambda _: None,  # no triggered run is ever in progress here
            "SOURce[1]:FUNCtion[:MODE]": lambda a: self._put(
                function=keyword(a, "CURRent", "VOLTage")
            ),
            "SOURce[1]:FUNCtion[:MODE]?": lambda _: self.panel.function,
            "SOURce[1]:CURRent:MODE": lambda a: self._accept(keyword(a, "FIXed")),
            "SOURce[1]:CURRent:RANGe": self._set_range,
            _LEVEL: self._set_level,
            f"{_LEVEL}?": lambda _: f"{self.panel.level_A:+.6E}",
            "[SENSe[1]:]VOLTage[:DC]:PROTection[:LEVel]": lambda a: self._put(
                limit_V=number(a, 2e-4, 210)
            ),
            "[SENSe[1]:]VOLTage[:DC]:PROTection[:LEVel]?": lambda _: f"{self.panel.limit_V:+.6E}",
            "[SENSe[1]:]VOLTage[:DC]:PROTection:TRIPped?": lambda _: str(int(self.cell.state()[2])),
            "[SENSe[1]:]FUNCtion[:ON]": self._measure_also,
            "FORMat:ELEMents[:SENSe[1]]": lambda a: self._put(
                elements={keyword(each, *_ELEMENTS) for each in a.split(",")}
            ),
            "SYSTem:RSENse": lambda a: self._accept(switch(a)),
            "OUTPut[1][:STATe]": lambda a: self._put(on=switch(a)),
            "OUTPut[1][:STATe]?": lambda _: str(int(self.panel.on)),
            "OUTPut[1]:SMODe": lambda a: self._put(
                off_state=keyword(a, "HIMPedance", "NORMal", "ZERO", "GUARd")
            ),
            "OUTPut[1]:SMODe?": lambda _: self.panel.off_state,
            "READ?": self._read,
        }

    @property
    def energised(self) -> bool:
        return self.panel.on

    def evolve(self, span_s: float) -> None:
        self.cell.evolve(span_s)

    def _accept(self, _: object) -> None:
        """A setting that has been checked, and has no effect on this cell."""

    def _reset(self, _: str) -> None:
        self.panel = _Panel()
        self._put()

    def _put(self, **changes: Any) -> None:
        panel = _Panel(**(vars(self.panel) | changes))
        if abs(panel.level_A) > 0.105 and panel.limit_V > 21:
            raise ScpiError(826, "Attempt to exceed power limit")
        self.panel = panel
        self.cell.source(panel.on and panel.function == "CURR", panel.level_A, panel.limit_V)

    def _set_range(self, text: str) -> None:
        wanted_A = abs(number(text, -1.05, 1.05))
        range_A = next(each for each in _RANGES_A if wanted_A <= 1.05 * each)
        if abs(self.panel.level_A) > 1.05 * range_A:
            raise out_of_range()  # what a real one does is not known, so take the harsh reading
        self._put(range_A=range_A)

    def _set_level(self, text: str) -> None:
        most_A = 1.05 * (self.panel.range_A or 1.0)
        self._put(level_A=number(text, -most_A, most_A))

    def _measure_also(self, text: str) -> None:
        functions = ("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
        self.panel.measured |= {keyword(each, *functions) for each in text.split(",")}

    def _read(self, _: str) -> str:
        panel = self.panel
        if not panel.on:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        current_A, voltage_V, at_limit = self.cell.measure()
        self._powered_s = self.now if self._powered_s is None else self._powered_s
        has_volts = "VOLT" in panel.measured
        values = {
            "VOLT": voltage_V if has_volts else _NOT_MEASURED,
            "CURR": current_A if "CURR" in panel.measured else panel.level_A,
            "RES": voltage_V / current_A
            if "RES" in panel.measured and current_A
            else _NOT_MEASURED,
            "TIME": self.now - self._powered_s,
            "STAT": at_limit << 3 | has_volts << 11 | (panel.function == "CURR") << 15,
        }
        return ",".join(f"{value:+.6E}" for name, value in values.items() if name in panel.elements)
