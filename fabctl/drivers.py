"""All that a third-party driver needs. docs/architecture.md has an example."""

from fabctl.adapters.modbus import Modbus, ModbusSettings
from fabctl.adapters.port import Port
from fabctl.adapters.roles import Channels, Finding, Furnace, GasSupply, Mill, Source
from fabctl.adapters.scpi import Scpi, ScpiSettings
from fabctl.adapters.settings import Settings
from fabctl.errors import InstrumentError
from fabctl.process.commands import Drive, Flow, Heat, SetChannel, Turn
from fabctl.process.readings import (
    ChannelReading,
    FurnaceReading,
    GasReading,
    MillReading,
    SourceReading,
)
from fabctl.process.setup import Capabilities, Channel, Range
from fabctl.simulators.device import Device

__all__ = [
    "Capabilities", "Channel", "ChannelReading", "Channels", "Device", "Drive", "Finding", "Flow",
    "Furnace", "FurnaceReading", "GasReading", "GasSupply", "Heat", "InstrumentError", "Mill",
    "MillReading", "Modbus", "ModbusSettings", "Port", "Range", "Scpi", "ScpiSettings",
    "SetChannel", "Settings", "Source", "SourceReading", "Turn",
]  # fmt: skip
