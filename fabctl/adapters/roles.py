"""What a driver has to do for each role.

A method that changes an output returns the port's time at which the change took effect, and
raises InstrumentError unless the instrument accepted it. Any of them may be called again after
a failure, over a new connection.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from fabctl.adapters.port import Port
from fabctl.adapters.settings import Settings
from fabctl.process import commands, readings
from fabctl.process.setup import Capabilities, Role


@dataclass(frozen=True, slots=True)
class Finding:
    """A setting that was read. `fix` says what to change; `blocks` means that no run may start."""

    setting: str
    value: str
    fix: str = ""
    blocks: bool = False


def require(setting: str, value: object, ok: bool, fix: str) -> Finding:
    return Finding(setting, str(value), "" if ok else fix, blocks=not ok)


class Adapter(ABC):
    """Before a run: `identify`, `inspect`, `is_live`, `make_safe`, `prepare`, in that order."""

    role: ClassVar[Role]
    form: ClassVar[type[Settings]] = Settings
    simulator: ClassVar[str | None] = None  # as "module:Class"

    def __init__(self, port: Port, settings: Any) -> None:
        self.port = port
        self.settings = settings
        self.can = self.capabilities(settings)  # `identify` and `inspect` may refine it
        self.keep_alive_s = float("inf")  # it must be read at least this often

    @classmethod
    def serves(cls, role: Role) -> bool:
        return role == cls.role

    @classmethod
    @abstractmethod
    def capabilities(cls, settings: Any) -> Capabilities: ...

    @abstractmethod
    def identify(self) -> str:
        """Changes nothing. Raises InstrumentError if this is some other instrument."""

    @abstractmethod
    def inspect(self) -> list[Finding]:
        """The settings that matter. Changes nothing."""

    @abstractmethod
    def is_live(self) -> bool:
        """Whether an output is on. Changes nothing."""

    @abstractmethod
    def make_safe(self) -> float:
        """Switch off, and read that back. The guardian calls this first, on a new adapter."""

    @abstractmethod
    def prepare(self) -> None:
        """Set the instrument up for a run, with its output off."""

    @abstractmethod
    def read(self) -> readings.Reading: ...


class Source(Adapter):
    role = "source"

    @abstractmethod
    def drive(self, command: commands.Drive) -> float:
        """Switch on, or change the current without a break."""


class Mill(Adapter):
    role = "mill"

    @abstractmethod
    def turn(self, command: commands.Turn) -> float: ...

    @abstractmethod
    def stop(self) -> float:
        """Unlike `make_safe`, this does not wait for the mill to stand still."""


class Furnace(Adapter):
    role = "furnace"

    @abstractmethod
    def heat(self, command: commands.Heat) -> float:
        """The controller ramps by itself, and then stays at the target."""


class GasSupply(Adapter):
    """Its `make_safe` stops the gas, and is called only when no hot sample needs it."""

    role = "gas"

    @abstractmethod
    def flow(self, command: commands.Flow) -> float: ...


class Channels(Adapter):
    role = "channels"

    @abstractmethod
    def set(self, command: commands.SetChannel) -> float: ...


def carry_out(adapter: Adapter, command: commands.Command) -> float:
    match adapter, command:
        case Source(), commands.Drive():
            return adapter.drive(command)
        case Mill(), commands.Turn():
            return adapter.turn(command)
        case Mill(), commands.StopMill():
            return adapter.stop()
        case Furnace(), commands.Heat():
            return adapter.heat(command)
        case GasSupply(), commands.Flow():
            return adapter.flow(command)
        case Channels(), commands.SetChannel():
            return adapter.set(command)
        case _, commands.SourceOff() | commands.HeaterOff() | commands.MakeSafe():
            return adapter.make_safe()
    raise TypeError(f"a {adapter.role} cannot carry out {command!r}")
