"""Keithley 2450 SourceMeter, with as much of its trigger model as a timed step needs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fabctl.simulators.faults import Fault
from fabctl.simulators.scpi import ScpiError, keyword, number, out_of_range, switch
from fabctl.simulators.sourcemeter import SourceMeter

_MEASURING_S = 0.02
_CAPACITY = 100_000


class Keithley2450(SourceMeter):
    no_error = '0,"No error;0;0 0"'

    def __init__(
        self, settings: Mapping[str, Any], faults: Sequence[Fault] = (), seed: int = 0
    ) -> None:
        super().__init__(settings, faults, seed)
        self.language = "SCPI"
        self.model = "2450"
        self.points: list[dict[str, float]] = []
        self._blocks: dict[int, list[Any]] = {}
        self._block, self._due_s, self._passes = 0, math.inf, 0
        self.handlers |= {
            "*IDN?": lambda _: f"KEITHLEY INSTRUMENTS,MODEL {self.model},SIM,1.7.12b",
            "*LANG?": lambda _: self.language,
            "ABORt": lambda _: self._abort(),
            "SOURce[1]:CURRent:VLIMit[:LEVel]": lambda a: self.put(limit_V=number(a, 0.02, 210)),
            "SOURce[1]:CURRent:VLIMit[:LEVel]?": lambda _: f"{self.panel.limit_V:g}",
            "SOURce[1]:CURRent:VLIMit:TRIPped?": lambda _: str(int(self.cell.state()[2])),
            "SOURce[1]:CURRent:READ:BACK": lambda a: self.put(reads_back=switch(a)),
            "[SENSe[1]:]FUNCtion[:ON]": lambda a: self.put(measured={self.function_named(a)}),
            "[SENSe[1]:]VOLTage:RSENse": lambda a: self.accept(switch(a)),
            "OUTPut[1]:CURRent:SMODe": self.set_off_state,
            "OUTPut[1]:CURRent:SMODe?": lambda _: self.panel.off_state,
            "READ?": lambda a: self._format([self._measure()], self._arguments(a)[1:]),
            "TRACe:ACTual?": lambda _: str(len(self.points)),
            "TRACe:CLEar": lambda _: self.points.clear(),
            "TRACe:DATA?": self._data,
            "TRIGger:LOAD": self._load,
            "TRIGger:BLOCk:SOURce:STATe": lambda a: self._define(a, "output", switch),
            "TRIGger:BLOCk:DELay:CONStant": lambda a: self._define(
                a, "delay", lambda t: number(t, 0, 1e4)
            ),
            "TRIGger:BLOCk:MEASure": lambda a: self._define(a, "measure"),
            "TRIGger:BLOCk:BRANch:COUNter": lambda a: self._define(
                a, "loop", self._whole, self._whole
            ),
            "INITiate[:IMMediate]": self._start,
        }

    def reset(self) -> None:
        self._abort()
        self.points.clear()
        super().reset()

    def put(self, **changes: Any) -> None:
        if self._due_s != math.inf:  # not known to be allowed, so take the harsh reading
            raise ScpiError(-221, "Settings conflict;the trigger model is running")
        super().put(**changes)

    def next_event_s(self) -> float:
        return self._due_s

    def act(self) -> None:
        self._due_s, wait_s = math.inf, 0.0
        self._block += 1
        match self._blocks.get(self._block):
            case None:
                return
            case ["output", on]:
                self.put(on=on)
            case ["delay", wait_s]:
                pass
            case ["measure"]:
                self._measure()
                wait_s = _MEASURING_S
            case ["loop", times, block]:
                self._passes += 1
                self._block = block - 1 if self._passes < times else self._block
        self._due_s = self.now + wait_s

    def _abort(self) -> None:
        """Whether that drops the output is unknown; here it stays on, which is the unsafe case."""
        self._due_s = math.inf

    def _start(self, _: str) -> None:
        self._block, self._passes, self._due_s = 0, 0, self.now

    def _load(self, template: str) -> None:
        keyword(template, "EMPTY")
        self.put()
        self._blocks.clear()

    def _define(self, text: str, kind: str, *readers: Any) -> None:
        block, *arguments = self._arguments(text)
        if len(arguments) != len(readers):
            raise ScpiError(-109, "Missing parameter")
        self.put()
        self._blocks[self._whole(block)] = [
            kind,
            *(read(a) for read, a in zip(readers, arguments, strict=True)),
        ]

    def _measure(self) -> dict[str, float]:
        current_A, voltage_V, _ = self.cell.measure()
        point = {
            "SOUR": current_A if self.panel.reads_back else self.panel.level_A,
            "READ": voltage_V if "VOLT" in self.panel.measured else current_A,
            "REL": self.now,
        }
        if len(self.points) < _CAPACITY:
            self.points.append(point)
        return point

    def _data(self, text: str) -> str:
        first, last, _, *elements = *self._arguments(text), *[""] * (3 - len(self._arguments(text)))
        if not self._whole(first) <= self._whole(last) <= len(self.points):
            raise out_of_range()
        return self._format(self.points[self._whole(first) - 1 : self._whole(last)], elements)

    def _format(self, points: list[dict[str, float]], elements: list[str]) -> str:
        names = [keyword(each, "SOURce", "READing", "RELative") for each in elements] or ["READ"]
        origin = {"REL": self.points[0]["REL"]}
        return ",".join(f"{point[n] - origin.get(n, 0):.6E}" for point in points for n in names)

    @staticmethod
    def _arguments(text: str) -> list[str]:
        return [each.strip() for each in text.split(",")]

    @staticmethod
    def _whole(text: str) -> int:
        return int(number(text, 1, 1e9))
