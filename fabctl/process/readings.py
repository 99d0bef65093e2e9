"""What each role reports. `fault` is the instrument's own complaint, in words."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Discriminator


@dataclass(frozen=True, slots=True)
class SourceReading:
    """A positive current plates, whatever the instrument's own sign."""

    current_A: float
    voltage_V: float
    at_limit: bool = False
    fault: str = ""
    role: Literal["source"] = "source"


@dataclass(frozen=True, slots=True)
class FurnaceReading:
    temperature_degC: float | None
    output_pct: float | None = None
    fault: str = ""
    role: Literal["furnace"] = "furnace"


@dataclass(frozen=True, slots=True)
class MillReading:
    speed_rpm: float
    fault: str = ""
    role: Literal["mill"] = "mill"


@dataclass(frozen=True, slots=True)
class GasReading:
    flow_sccm: float
    setpoint_sccm: float
    fault: str = ""
    role: Literal["gas"] = "gas"


@dataclass(frozen=True, slots=True)
class ChannelReading:
    """Each value is in its channel's unit; None where the instrument gave no valid one."""

    values: dict[str, float | None]
    role: Literal["channels"] = "channels"


Reading: TypeAlias = Annotated[
    SourceReading | FurnaceReading | MillReading | GasReading | ChannelReading,
    Discriminator("role"),
]


def is_finite(reading: Reading) -> bool:
    """NaN slips past every limit check, and JSON cannot hold it, so it is stopped at the door."""
    values = (
        reading.values.values()
        if isinstance(reading, ChannelReading)
        else (getattr(reading, name) for name in reading.__slots__)
    )
    return all(math.isfinite(value) for value in values if isinstance(value, float))


def main_values(instrument: str, reading: Reading) -> dict[str, float]:
    """What a trace of this instrument shows, by the instrument's or the channel's name."""
    values: dict[str, float | None]
    match reading:
        case SourceReading():
            values = {instrument: reading.current_A}
        case FurnaceReading():
            values = {instrument: None if reading.fault else reading.temperature_degC}
        case MillReading():
            values = {instrument: reading.speed_rpm}
        case GasReading():
            values = {instrument: reading.flow_sccm}
        case ChannelReading():
            values = reading.values
    return {name: value for name, value in values.items() if value is not None}
