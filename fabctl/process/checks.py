"""Checking a whole plan against a bench before anything is switched on."""

from collections.abc import Iterator
from dataclasses import dataclass

from fabctl.errors import quoted, suggest
from fabctl.process import advice
from fabctl.process.forecast import Planned, forecast
from fabctl.process.setup import Capabilities, Setup, role_of
from fabctl.recipe import units
from fabctl.recipe.plan import Deposit, Gas, Mill, Plan, Ramp, Set, Wait
from fabctl.recipe.quantities import parse_in, show
from fabctl.recipe.units import Kind


@dataclass(frozen=True, slots=True)
class Review:
    breaches: tuple[str, ...]  # the plan must not run
    warnings: tuple[str, ...]


def review(plan: Plan, setup: Setup | None = None) -> Review:
    """With no bench, only the recipe's own limits apply."""
    checker = _Checker(plan, setup)
    breaches = dict.fromkeys(checker.bounds())
    warnings: dict[str, None] = {}
    seen = set()
    for planned in forecast(plan):
        # Repeats share their step objects, so this keeps a long plan's check short.
        if (key := (id(planned.step), planned.from_degC)) not in seen:
            seen.add(key)
            place = planned.step.place
            breaches |= dict.fromkeys(f"{place}: {text}" for text in checker.breaches(planned))
            warnings |= dict.fromkeys(f"{place}: {text}" for text in advice.on_step(planned, setup))
    warnings |= dict.fromkeys((*advice.on_atmosphere(plan, setup), *plan.cautions))
    return Review(tuple(breaches), tuple(warnings))


class _Checker:
    def __init__(self, plan: Plan, setup: Setup | None) -> None:
        self._plan, self._setup = plan, setup
        self._channels = setup.channels() if setup else {}
        self._bench = f"bench {quoted(setup.name)}" if setup else ""
        self._missing: set[str] = set()

    def bounds(self) -> Iterator[str]:
        if self._setup:
            for bound in self._setup.limits_for(self._plan).channels:
                for level in filter(None, (bound.min, bound.max)):
                    faults = self._channel(bound.channel, level, to_set=False)
                    yield from (f"{bound.place}: {fault}" for fault in faults)

    def breaches(self, planned: Planned) -> Iterator[str]:
        step, role = planned.step, role_of(planned.step)
        instrument = self._setup.instruments.get(role or "") if self._setup else None
        is_lacking = self._setup is not None and not instrument
        if is_lacking and role and role != "channels" and role not in self._missing:
            self._missing.add(role)
            yield (
                f"{step.kind} needs a {role}, but {self._bench} has none; "
                "add one (`driver: operator` if it is worked by hand)"
            )
        yield from self._limits(planned)
        if instrument:
            yield from self._abilities(planned, instrument.can, f"the {instrument.driver}")
        if self._setup and isinstance(step, Set):
            yield from self._channel(step.channel, step.to, to_set=True)
        elif self._setup and isinstance(step, Wait) and step.channel:
            yield from self._channel(step.channel, step.above or step.below or "", to_set=False)

    def _limits(self, planned: Planned) -> Iterator[str]:
        holders = [("the recipe", self._plan.limits)]
        holders += [(self._bench, self._setup.limits)] if self._setup else []
        for limit, value, kind, detail in _demands(planned):
            for holder, limits in holders:
                allowed = getattr(limits, limit)
                if allowed is not None and value > allowed * (1 + 1e-9):
                    needs = f"{planned.step.kind} needs {show(value, kind)}{detail}"
                    yield f"{needs}, but {holder} allows {show(allowed, kind)}"

    def _abilities(self, planned: Planned, can: Capabilities, who: str) -> Iterator[str]:
        step = planned.step
        for _, value, kind, detail in _demands(planned)[:1]:
            needs, found = f"{step.kind} needs {show(value, kind)}{detail}", can.range_for(value)
            if can.ranges and not found:
                yield f"{needs}, but {who} reaches {show(can.ranges[-1].up_to, kind)}"
            elif found and 0 < value < found.resolution and not isinstance(step, Ramp):
                yield f"{needs}, but {who} sets steps of {show(found.resolution, kind)}"
            elif (
                isinstance(step, Deposit)
                and found
                and step.voltage_limit_V > (found.voltage_V or 1e9)
            ):
                yield (
                    f"the voltage limit is {step.voltage_limit_V:g} V, but at this current "
                    f"{who} reaches {found.voltage_V:g} V; lower it"
                )
        if not can.reverses and isinstance(step, Deposit) and step.current_A < 0:
            yield f"a negative current strips, but {who} cannot reverse its current"
        if not can.reverses and isinstance(step, Mill) and step.reverse:
            yield f"{who} cannot reverse the mill; remove `reverse`"
        if isinstance(step, Mill) and (fixed_rpm := can.fixed_speed_rpm):
            if abs(step.speed_rpm - fixed_rpm) > fixed_rpm / 100:
                yield (
                    f"mill needs {step.speed_rpm:g} rpm, but {who} only switches a mill that is "
                    f"set to {fixed_rpm:g} rpm; set the mill, and say so in the bench file"
                )
        elif isinstance(step, Gas) and can.species and step.species not in can.species:
            remedy = suggest(step.species, can.species)
            yield f"{who} does not know the gas {quoted(step.species)}; {remedy}"

    def _channel(self, name: str, level: str, to_set: bool) -> Iterator[str]:
        if name not in self._channels:
            yield f"{self._bench} has no channel {quoted(name)}; {suggest(name, self._channels)}"
            return
        channel = self._channels[name][1]
        if to_set and not channel.settable:
            yield f"channel {name} can only be read; in its profile, an output has a `safe` value"
        try:
            value = parse_in(level, channel.unit)
        except ValueError as error:
            yield f"{name} {quoted(level)}: {error}"
            return
        if to_set and channel.min is not None and value < channel.min:
            yield f"{name} cannot be set to {level}: its least is {channel.show(channel.min)}"
        if to_set and channel.max is not None and value > channel.max:
            yield f"{name} cannot be set to {level}: its most is {channel.show(channel.max)}"


def _demands(planned: Planned) -> list[tuple[str, float, Kind, str]]:
    """Each as the limit's name, the value, its kind and its origin. The role's own comes first."""
    match step := planned.step:
        case Deposit():
            density = show(abs(step.current_A) / step.cell.area_cm2, units.CURRENT_DENSITY)
            return [
                (
                    "current_A",
                    abs(step.current_A),
                    units.CURRENT,
                    f" ({density} on {step.cell.area_cm2:g} cm2)",
                ),
                ("voltage_V", step.voltage_limit_V, units.VOLTAGE, " (the cell's voltage_limit)"),
            ]
        case Mill():
            return [("speed_rpm", step.speed_rpm, units.SPEED, "")]
        case Gas():
            return [("flow_sccm", step.flow_sccm, units.FLOW, "")]
        case Ramp():
            origin = "" if step.rate_degC_min else f" (from {planned.from_degC:g} degC)"
            return [
                ("temperature_degC", step.to_degC, units.TEMPERATURE, ""),
                ("ramp_rate_degC_min", planned.rate_degC_min, units.RAMP_RATE, origin),
            ]
    return []
