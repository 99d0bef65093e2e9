"""A run's readings as rows with units in their names, whether it was run or imported."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from fabctl.process.events import Done, Observed
from fabctl.process.readings import (
    ChannelReading,
    FurnaceReading,
    GasReading,
    MillReading,
    SourceReading,
)
from fabctl.recipe.numbers import rounded
from fabctl.records.imported import ImportedLog, is_import
from fabctl.records.reader import RunLog

Row = dict[str, Any]

_COLUMNS = {
    "source": ("current_A", "voltage_V", "charge_C"),
    "furnace": ("temperature_degC", "heater_pct"),
    "mill": ("speed_rpm",),
    "gas": ("flow_sccm",),
}


def open_traces(path: Path, with_rests: bool = False) -> tuple[list[str], Iterator[Row]]:
    """The quantities' names, and the rows. Each row also has `time_s`, `step` and `instrument`.

    A source that is off is not read. `with_rests` adds rows of 0 A around such times, for a plot.
    """
    if is_import(path):
        return list(_COLUMNS["source"]), _imported(ImportedLog(path))
    log = RunLog(path)
    setup = log.header.bench
    channels = {name: f"{name} ({c.unit or 'state'})" for name, (_, c) in setup.channels().items()}
    names = [
        name for role, names in _COLUMNS.items() if role in setup.instruments for name in names
    ]
    return [*names, *channels.values()], _run(log, channels, with_rests)


def _run(log: RunLog, channels: dict[str, str], with_rests: bool) -> Iterator[Row]:
    tally = log.tally
    earlier_s = log.header.resumes.duration_s if log.header.resumes else 0.0
    was_on = False
    for event in log.tallied():
        if with_rests and isinstance(event, Done) and was_on != (tally.charge is not None):
            was_on = not was_on
            yield {"time_s": earlier_s + event.at, "current_A": 0.0, "charge_C": tally.charge_C}
        if not isinstance(event, Observed):
            continue
        row: Row = {
            "time_s": round(earlier_s + event.at, 6),
            "step": tally.index + 1,
            "instrument": event.instrument,
        }
        match reading := event.reading:
            case SourceReading():
                values: tuple[float | None, ...] = (
                    reading.current_A,
                    reading.voltage_V,
                    rounded(tally.charge_C),
                )
                row["step"] = tally.charge.step + 1 if tally.charge else row["step"]
            case FurnaceReading():
                values = (
                    None if tally.doubts["furnace"] else reading.temperature_degC,
                    reading.output_pct,
                )
            case MillReading():
                values = (reading.speed_rpm,)
            case GasReading():
                values = (reading.flow_sccm,)
            case ChannelReading():
                yield row | {
                    channels[name]: v for name, v in reading.values.items() if name in channels
                }
                continue
        yield row | dict(zip(_COLUMNS[reading.role], values, strict=True))


def _imported(log: ImportedLog) -> Iterator[Row]:
    sign = log.header.plating_sign
    for row in log.rows():
        yield {
            "time_s": row.t,
            "step": len(log.stretches.spans),
            "instrument": "source",
            "current_A": sign * row.current_A,
            "voltage_V": sign * row.voltage_V,
            "charge_C": rounded(sign * log.stretches.signed_C),
        }


class Envelope:
    """A trace thinned to a bounded size. Each stretch keeps its extremes, so no pulse is lost."""

    def __init__(self, size: int = 1500) -> None:
        self._size = size
        self._points: list[tuple[float, float]] = []

    def add(self, time_s: float, value: float) -> None:
        self._points.append((time_s, value))
        if len(self._points) > 20 * self._size:
            self._thin()

    def points(self) -> list[tuple[float, float]]:
        if len(self._points) > 4 * self._size:
            self._thin()
        return self._points

    def _thin(self) -> None:
        start_s, end_s = self._points[0][0], self._points[-1][0]
        width_s = (end_s - start_s) / self._size or 1.0
        thinned = []
        for _, found in groupby(self._points, lambda point: (point[0] - start_s) // width_s):
            stretch = list(found)
            extremes = (pick(stretch, key=lambda point: point[1]) for pick in (min, max))
            thinned += sorted({stretch[0], *extremes, stretch[-1]})
        self._points = thinned
