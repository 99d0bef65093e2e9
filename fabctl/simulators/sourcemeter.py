"""What Keithley's SourceMeters have in common, sourcing current into a cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fabctl.simulators.cell import Cell
from fabctl.simulators.faults import Fault
from fabctl.simulators.scpi import ScpiDevice, ScpiError, keyword, number, out_of_range, switch

_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
_LEVEL = "SOURce[1]:CURRent[:LEVel][:IMMediate][:AMPLitude]"


@dataclass(frozen=True)
class Panel:
    """As after *RST."""

    on: bool = False
    function: str = "VOLT"
    level_A: float = 0.0
    range_A: float | None = None  # None: automatic
    limit_V: float = 21.0
    off_state: str = "NORM"
    reads_back: bool = True
    measured: set[str] = field(default_factory=lambda: {"CURR"})
    elements: set[str] = field(default_factory=lambda: {"VOLT", "CURR", "RES", "TIME", "STAT"})


class SourceMeter(ScpiDevice):
    def __init__(
        self, settings: Mapping[str, Any], faults: Sequence[Fault] = (), seed: int = 0
    ) -> None:
        super().__init__(settings, faults, seed)
        self.cell = Cell(self)
        self.panel = Panel()
        self.handlers |= {
            "*RST": lambda _: self.reset(),
            "STATus:PRESet": self.accept,
            "SOURce[1]:FUNCtion[:MODE]": lambda a: self.put(
                function=keyword(a, "CURRent", "VOLTage")
            ),
            "SOURce[1]:FUNCtion[:MODE]?": lambda _: self.panel.function,
            "SOURce[1]:CURRent:RANGe": self._set_range,
            "SOURce[1]:CURRent:RANGe?": lambda _: f"{self.panel.range_A or 1:+.6E}",
            "SOURce[1]:CURRent:RANGe:AUTO": lambda a: self.put(
                range_A=None if switch(a) else self.panel.range_A
            ),
            _LEVEL: self._set_level,
            f"{_LEVEL}?": lambda _: f"{self.panel.level_A:+.6E}",
            "OUTPut[1][:STATe]": lambda a: self.put(on=switch(a)),
            "OUTPut[1][:STATe]?": lambda _: str(int(self.panel.on)),
        }
        for function in ("VOLTage", "CURRent"):
            sense = f"[SENSe[1]:]{function}[:DC]"
            self.handlers[f"{sense}:NPLCycles"] = lambda a: self.accept(number(a, 0.01, 10))
            self.handlers[f"{sense}:RANGe:AUTO"] = lambda a: self.accept(switch(a))

    @property
    def energised(self) -> bool:
        return self.panel.on

    def evolve(self, span_s: float) -> None:
        self.cell.evolve(span_s)

    def accept(self, _: object) -> None:
        """A setting that has been checked, and has no effect on this cell."""

    def reset(self) -> None:
        self.panel = Panel()
        self.put()

    def put(self, **changes: Any) -> None:
        panel = replace(self.panel, **changes)
        if abs(panel.level_A) > 0.105 and panel.limit_V > 21:
            raise ScpiError(826, "Attempt to exceed power limit")
        self.panel = panel
        self.cell.source(panel.on and panel.function == "CURR", panel.level_A, panel.limit_V)

    def set_off_state(self, text: str) -> None:
        self.put(off_state=keyword(text, "HIMPedance", "NORMal", "ZERO", "GUARd"))

    @staticmethod
    def function_named(text: str) -> str:
        return keyword(text, "VOLTage[:DC]", "CURRent[:DC]", "RESistance")

    def _set_range(self, text: str) -> None:
        wanted_A = abs(number(text, -1.05, 1.05))
        range_A = next(each for each in _RANGES_A if wanted_A <= 1.05 * each)
        if abs(self.panel.level_A) > 1.05 * range_A:
            raise out_of_range()  # what a real one does is not known, so take the harsh reading
        self.put(range_A=range_A)

    def _set_level(self, text: str) -> None:
        most_A = 1.05 * (self.panel.range_A or 1.0)
        self.put(level_A=number(text, -most_A, most_A))
