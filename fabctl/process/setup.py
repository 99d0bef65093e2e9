"""A bench as the process sees it: what each instrument can do, and the limits in force."""

from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from fabctl.recipe.limits import Limits
from fabctl.recipe.plan import Cool, Deposit, Gas, Hold, Mill, Plan, Ramp, Set, Step, Wait

Role: TypeAlias = Literal["source", "mill", "furnace", "gas", "channels"]

# docs/safety.md explains each. A bench may set any value; a recipe can only tighten.
DEFAULT_LIMITS = Limits(
    current_tolerance_pct=5.0,
    speed_tolerance_pct=10.0,
    flow_tolerance_pct=20.0,
    short_below_V=0.1,
    overshoot_K=30.0,
    gas_off_below_degC=100.0,
    stall_s=300.0,
    spin_up_s=30.0,
    hot_wait_s=1800.0,
)


@dataclass(frozen=True, slots=True)
class Range:
    """One range of an instrument, in its role's unit: A, rpm, degC or sccm.

    The specified error is `gain_pct` of the value plus `offset`; None where it is not known.
    """

    up_to: float
    resolution: float = 0.0
    gain_pct: float | None = None
    offset: float = 0.0
    voltage_V: float | None = None

    def error(self, value: float) -> float | None:
        return None if self.gain_pct is None else abs(value) * self.gain_pct / 100 + self.offset


@dataclass(frozen=True, slots=True)
class Channel:
    name: str
    unit: str = ""
    min: float | None = None
    max: float | None = None
    settable: bool = False
    safe: float | None = None  # None leaves it as it is, as suits a purge gas

    def show(self, value: float) -> str:
        return f"{value:g} {self.unit}".rstrip()


@dataclass(frozen=True, slots=True, kw_only=True)
class Capabilities:
    """What a driver declares, so that a plan can be checked with nothing connected."""

    power_loss: str  # what the instrument does if the PC loses power
    ranges: tuple[Range, ...] = ()  # smallest first; none if there is no known bound
    reverses: bool = False
    measures: bool = True  # False: the main value is the setpoint, not a measurement
    confirms_off: bool = True
    by_hand: bool = False
    shortest_step_s: float = 0.1
    latency_s: float = 0.0  # from a command's start to its effect
    backstop_s: float | None = None  # a source stops by itself this long after `at_most_s`
    fixed_speed_rpm: float | None = None
    species: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()

    def range_for(self, value: float) -> Range | None:
        for each in self.ranges:
            if abs(value) <= each.up_to:
                return each
        return None

    def error(self, value: float) -> float | None:
        found = self.range_for(value)
        return found.error(value) if found else None


@dataclass(frozen=True, slots=True, kw_only=True)
class Instrument:
    role: Role
    driver: str
    address: str = ""
    settings: dict[str, str] = field(default_factory=dict)  # as typed, for the record
    can: Capabilities


@dataclass(frozen=True, slots=True)
class Setup:
    """The instrument of a role has the role's name. Any other name is a set of channels."""

    name: str
    instruments: dict[str, Instrument]
    limits: Limits = field(default_factory=Limits)

    def by_hand(self, name: str) -> bool:
        return self.instruments[name].can.by_hand

    def channels(self) -> dict[str, tuple[str, Channel]]:
        """Each channel, with its instrument's name."""
        return {
            channel.name: (name, channel)
            for name, instrument in self.instruments.items()
            for channel in instrument.can.channels
        }

    def needed_by(self, plan: Plan) -> "Setup":
        """Without the roles that the plan leaves alone. Channels stay, to be logged."""
        roles = {role_of(step) for step in plan.steps} | {"channels"}
        if "gas" in roles:  # only the furnace can say whether the gas may stop
            roles.add("furnace")
        kept = {name: each for name, each in self.instruments.items() if each.role in roles}
        return replace(self, instruments=kept)

    def limits_for(self, plan: Plan) -> Limits:
        unstated = {
            k: v for k, v in DEFAULT_LIMITS.stated().items() if getattr(self.limits, k) is None
        }
        return replace(self.limits, **unstated).tightened(plan.limits)  # type: ignore[arg-type]


_ROLES: dict[type, Role] = {
    Deposit: "source",
    Mill: "mill",
    Gas: "gas",
    Ramp: "furnace",
    Hold: "furnace",
    Cool: "furnace",
    Set: "channels",
}


def role_of(step: Step) -> Role | None:
    if isinstance(step, Wait) and step.channel:
        return "channels"
    return _ROLES.get(type(step))
