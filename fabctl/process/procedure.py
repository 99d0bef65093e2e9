"""The language that steps are written in.

A procedure is a generator. It yields a request, and is resumed when the request has been met,
with `run.now` set to that moment. It reads the tally but touches nothing itself.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from fabctl.process.commands import Command, Heat
from fabctl.process.interlocks import Interlocks
from fabctl.process.setup import Channel
from fabctl.process.tally import Tally
from fabctl.recipe.plan import Step


@dataclass(frozen=True, slots=True)
class Do:
    """Carry out these commands, by instrument, all at once."""

    commands: dict[str, Command]


@dataclass(frozen=True, slots=True)
class Until:
    """Wait for the time that `when` gives. It is asked again after every reading.

    None means not yet known. After `patience_s` the run faults, giving `complaint` as the reason.
    """

    when: Callable[[], float | None]
    patience_s: float | None = None
    complaint: str = ""


@dataclass(frozen=True, slots=True)
class Timer:
    """Wait out a purge, rest or wait, in a way that a pause or a resumed run can pick up."""

    duration_s: float


@dataclass(frozen=True, slots=True)
class Ask:
    """Wait for the operator to confirm."""

    text: str
    record: tuple[tuple[str, str], ...] = ()
    patience_s: float | None = None
    complaint: str = ""


Request: TypeAlias = Do | Until | Timer | Ask
Procedure: TypeAlias = Generator[Request, None, None]


@dataclass(slots=True)
class Situation:
    """What a procedure may know."""

    tally: Tally
    interlocks: Interlocks
    channels: dict[str, tuple[str, Channel]]
    now: float = 0.0
    confirmed_ahead: bool = False  # the last confirmation was given before the run

    @property
    def step(self) -> Step:
        return self.tally.plan.steps[self.tally.index]

    @property
    def next_step(self) -> Step | None:
        steps, index = self.tally.plan.steps, self.tally.index + 1
        return steps[index] if index < len(steps) else None

    def by_hand(self, name: str) -> bool:
        return self.tally.setup.by_hand(name)

    def once(self, condition: Callable[[], bool]) -> Callable[[], float | None]:
        """A `when` that is now, as soon as `condition` holds."""
        return lambda: self.now if condition() else None

    def patience_while_hot_s(self) -> float | None:
        """How long a person may keep the run waiting. With the heater off, for ever."""
        heat, limits = self.tally.in_force.get("furnace"), self.tally.limits
        if not isinstance(heat, Heat) or self.by_hand("furnace"):
            return None
        return limits.hot_wait_s if heat.to_degC > (limits.gas_off_below_degC or 0) else None
