"""Limits and interlock settings, as a bench or a recipe states them."""

from dataclasses import dataclass, fields, replace
from typing import Self

from pydantic import model_validator

from fabctl.recipe import forms
from fabctl.recipe.forms import Form, Words


@dataclass(frozen=True, slots=True)
class Bound:
    """A channel must stay within these. They are text until the channel's unit is known."""

    channel: str
    min: str | None = None
    max: str | None = None
    place: str = ""


@dataclass(frozen=True, slots=True)
class Limits:
    """None means not stated. Smaller is tighter, except for `short_below_V`."""

    current_A: float | None = None
    voltage_V: float | None = None
    temperature_degC: float | None = None
    ramp_rate_degC_min: float | None = None
    speed_rpm: float | None = None
    flow_sccm: float | None = None
    current_tolerance_pct: float | None = None
    speed_tolerance_pct: float | None = None
    flow_tolerance_pct: float | None = None
    short_below_V: float | None = None
    overshoot_K: float | None = None
    gas_off_below_degC: float | None = None
    glitch_s: float | None = None
    stall_s: float | None = None
    spin_up_s: float | None = None
    hot_wait_s: float | None = None
    channels: tuple[Bound, ...] = ()

    def stated(self) -> dict[str, float]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, int | float)}

    def tightened(self, other: "Limits") -> "Limits":
        merged = self
        mine = self.stated()
        for name, value in other.stated().items():
            tighter = max if name == "short_below_V" else min
            merged = replace(merged, **{name: tighter(value, mine.get(name, value))})  # type: ignore[arg-type]
        return replace(merged, channels=tuple(dict.fromkeys(self.channels + other.channels)))


class BoundForm(Form):
    min: Words | None = None
    max: Words | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("it needs min, max or both")
        return self


class LimitsForm(Form):
    current: forms.Current | None = None
    voltage: forms.Voltage | None = None
    temperature: forms.Temperature | None = None
    ramp_rate: forms.RampRate | None = None
    speed: forms.Speed | None = None
    flow: forms.Flow | None = None
    current_tolerance: forms.Percentage | None = None
    speed_tolerance: forms.Percentage | None = None
    flow_tolerance: forms.Percentage | None = None
    short_below: forms.Voltage | None = None
    overshoot: forms.Difference | None = None
    gas_off_below: forms.Temperature | None = None
    glitch: forms.Duration | None = None
    stall: forms.Duration | None = None
    spin_up: forms.Duration | None = None
    hot_wait: forms.Duration | None = None
    channels: dict[str, BoundForm] = {}  # noqa: RUF012 (pydantic copies defaults)

    def limits(self, place: str) -> Limits:
        return Limits(
            current_A=self.current,
            voltage_V=self.voltage,
            temperature_degC=self.temperature,
            ramp_rate_degC_min=self.ramp_rate,
            speed_rpm=self.speed,
            flow_sccm=self.flow,
            current_tolerance_pct=self.current_tolerance,
            speed_tolerance_pct=self.speed_tolerance,
            flow_tolerance_pct=self.flow_tolerance,
            short_below_V=self.short_below,
            overshoot_K=self.overshoot,
            gas_off_below_degC=self.gas_off_below,
            glitch_s=self.glitch,
            stall_s=self.stall,
            spin_up_s=self.spin_up,
            hot_wait_s=self.hot_wait,
            channels=tuple(Bound(name, b.min, b.max, place) for name, b in self.channels.items()),
        )
