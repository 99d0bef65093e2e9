"""The furnace interlocks that need memory: overshoot, stall, frozen sensor and welded relay."""

from fabctl.process.commands import Command, Heat
from fabctl.process.readings import FurnaceReading
from fabctl.recipe.limits import Limits
from fabctl.recipe.quantities import show_duration

_CLIMB_K = 2.0  # the least rise that shows a heater to be working
_FROZEN_HEATING_S, _FROZEN_COOLING_S = 120.0, 600.0
_OUTPUT_SWING_PCT = 30.0
_COAST_S = 600.0  # elements go on giving heat after the power is cut
_RUNAWAY_K = 10.0


class FurnaceWatch:
    """Judges believable readings under one command. A new command gets a new watch."""

    def __init__(self, command: Command | None, since_s: float, limits: Limits) -> None:
        self._heat = command if isinstance(command, Heat) else None
        self._commanded = command is not None
        self._since_s = since_s
        self._limits = limits
        self._climb: tuple[float, float] | None = None  # when it last rose, and to what
        self._same: tuple[float, FurnaceReading] | None = None  # since when it has read this
        # On the way down to a target, the ceiling comes down with the temperature.
        self._descent_degC = self._heat.from_degC if self._heat else 0.0
        self._lowest_degC: float | None = None

    def breach(self, at: float, reading: FurnaceReading, band_K: float) -> str:
        value = reading.temperature_degC
        assert value is not None
        return (
            self._too_hot(value)
            or self._frozen(at, value, reading)
            or (
                self._stalled(at, value, self._heat, band_K)
                if self._heat
                else self._rising(at, value)
            )
        )

    def _too_hot(self, value: float) -> str:
        ceilings = [self._limits.temperature_degC]
        if heat := self._heat:
            self._descent_degC = min(value, self._descent_degC)
            ceilings.append(max(heat.to_degC, self._descent_degC) + (self._limits.overshoot_K or 0))
        ceiling = min((each for each in ceilings if each is not None), default=None)
        if ceiling is None or value <= ceiling:
            return ""
        return (
            f"over-temperature: {value:.1f} degC is above the limit of {ceiling:g} degC. "
            "If it goes on rising, cut the furnace's power"
        )

    def _frozen(self, at: float, value: float, reading: FurnaceReading) -> str:
        if self._same is None or self._same[1].temperature_degC != value:
            self._same = (at, reading)
        since_s, first = self._same
        if self._heat is None:
            hot = value > (self._limits.gas_off_below_degC or 0)
            frozen = self._commanded and hot and at - since_s > _FROZEN_COOLING_S
        else:
            # A coarse display can truly stand still, but then the controller's output does too.
            unrounded = abs(value * 180 - round(value * 180)) > 0.02  # in tenths of degC or degF
            output, before = reading.output_pct, first.output_pct
            straining = (
                output is not None
                and before is not None
                and (output >= 99 or abs(output - before) >= _OUTPUT_SWING_PCT)
            )
            frozen = at - since_s > _FROZEN_HEATING_S and (unrounded or straining)
        if not frozen:
            return ""
        lasted = show_duration(round(at - since_s))
        return f"frozen sensor: the temperature has read exactly {value:g} degC for {lasted}"

    def _stalled(self, at: float, value: float, heat: Heat, band_K: float) -> str:
        ramped_degC = heat.from_degC + heat.rate_degC_min * (at - self._since_s) / 60
        keeping_up = value >= min(heat.to_degC, ramped_degC) - band_K
        if self._climb is None or keeping_up or value >= self._climb[1] + _CLIMB_K:
            self._climb = (at, value)
        patience_s = max(self._limits.stall_s or 0, 5 * _CLIMB_K / heat.rate_degC_min * 60)
        if at - self._climb[0] <= patience_s:
            return ""
        return (
            f"stalled ramp: at {value:.1f} degC, heading for {heat.to_degC:g} degC, the furnace "
            f"has not gained {_CLIMB_K:g} K in {show_duration(round(patience_s))}"
        )

    def _rising(self, at: float, value: float) -> str:
        if at - self._since_s < _COAST_S:
            return ""
        self._lowest_degC = min(value, self._lowest_degC or value)
        if value <= self._lowest_degC + _RUNAWAY_K:
            return ""
        return (
            f"ALARM: the heater is off, but the temperature has climbed from "
            f"{self._lowest_degC:.1f} to {value:.1f} degC. Its relay may be welded: "
            "cut the furnace's power"
        )
