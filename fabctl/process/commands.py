"""What can be asked of an instrument, in process terms.

`str(command)` is an instruction that a person could follow, for instruments worked by hand.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Discriminator

from fabctl.recipe import units
from fabctl.recipe.quantities import show


@dataclass(frozen=True, slots=True)
class Drive:
    """A source with a timer of its own stops soon after `at_most_s`, whatever the PC does."""

    current_A: float
    voltage_limit_V: float
    at_most_s: float
    do: Literal["drive"] = "drive"

    def __str__(self) -> str:
        current = show(self.current_A, units.CURRENT)
        return f"Switch the current on at {current}, limited to {self.voltage_limit_V:g} V"


@dataclass(frozen=True, slots=True)
class SourceOff:
    do: Literal["source_off"] = "source_off"

    def __str__(self) -> str:
        return "Switch the current off"


@dataclass(frozen=True, slots=True)
class Turn:
    speed_rpm: float
    reverse: bool = False
    period: int = 0  # which of the step's run periods this is
    do: Literal["turn"] = "turn"

    def __str__(self) -> str:
        return f"Start the mill at {self.speed_rpm:g} rpm" + ", in reverse" * self.reverse


@dataclass(frozen=True, slots=True)
class StopMill:
    do: Literal["stop_mill"] = "stop_mill"

    def __str__(self) -> str:
        return "Stop the mill"


@dataclass(frozen=True, slots=True)
class Heat:
    """`dwell_s` is how long the plan stays at the target, for a furnace that runs a program."""

    from_degC: float
    to_degC: float
    rate_degC_min: float
    dwell_s: float
    do: Literal["heat"] = "heat"

    @property
    def ramp_s(self) -> float:
        return abs(self.to_degC - self.from_degC) / self.rate_degC_min * 60

    def __str__(self) -> str:
        return (
            f"Set the furnace to go to {self.to_degC:g} degC at {self.rate_degC_min:.4g} degC/min"
        )


@dataclass(frozen=True, slots=True)
class HeaterOff:
    do: Literal["heater_off"] = "heater_off"

    def __str__(self) -> str:
        return "Switch the furnace's heater off, and leave the gas flowing"


@dataclass(frozen=True, slots=True)
class Flow:
    species: str
    flow_sccm: float
    do: Literal["flow"] = "flow"

    def __str__(self) -> str:
        if not self.flow_sccm:
            return f"Shut off the {self.species}"
        return f"Set the {self.species} flow to {self.flow_sccm:g} sccm"


@dataclass(frozen=True, slots=True)
class SetChannel:
    channel: str
    value: float
    unit: str
    do: Literal["set"] = "set"

    def __str__(self) -> str:
        return f"Set {self.channel} to {self.value:g} {self.unit}".rstrip()


@dataclass(frozen=True, slots=True)
class MakeSafe:
    """Go to the safe state, and read it back."""

    do: Literal["make_safe"] = "make_safe"

    def __str__(self) -> str:
        return "Make it safe"


Command: TypeAlias = Annotated[
    Drive | SourceOff | Turn | StopMill | Heat | HeaterOff | Flow | SetChannel | MakeSafe,
    Discriminator("do"),
]


def switches_off(command: Command) -> bool:
    """Such a command waits for nothing, not even the log."""
    if isinstance(command, Flow):
        return not command.flow_sccm
    return isinstance(command, SourceOff | StopMill | HeaterOff | MakeSafe)
