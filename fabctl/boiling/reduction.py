"""From thermocouple readings to heat flux, wall superheat and heat transfer coefficient.

Uncertainties are propagated from the raw inputs, so that the flux and the wall temperature, which
share them, are not wrongly taken as independent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import hypot
from typing import Any

from fabctl.boiling.measures import Measure, settled, uncertain
from fabctl.boiling.rig import Rig, Thermocouple

_M_PER_UM = 1e-6


@dataclass(frozen=True)
class Point:
    heat_flux_W_cm2: Measure
    superheat_K: Measure | None = None
    htc_kW_m2K: Measure | None = None


def reduce(rig: Rig, readings_degC: Mapping[str, float]) -> Point:
    def sensed(thermocouples: Mapping[str, Thermocouple]) -> list[Any]:
        return [
            uncertain((readings_degC[name], hypot(each.bias, each.precision)))
            for name, each in thermocouples.items()
        ]

    temperatures = sensed(rig.thermocouples)
    depths_m = [
        uncertain(each.depth) * _M_PER_UM for each in rig.thermocouples.values() if each.depth
    ]
    if rig.spacing:
        first, second, third = temperatures
        gradient_K_m = -(3 * first - 4 * second + third) / (2 * uncertain(rig.spacing) * _M_PER_UM)
        top_degC = first - gradient_K_m * depths_m[0]
    else:
        gradient_K_m, top_degC = _straight_line(depths_m, temperatures)
    flux_W_m2 = uncertain(rig.conductivity) * gradient_K_m
    liquid = sensed(rig.liquid)
    saturation_degC = sum(liquid) / len(liquid) if liquid else uncertain(rig.saturation)
    superheat_K = top_degC - flux_W_m2 * _layers_m2K_W(rig) - saturation_degC
    htc = settled(flux_W_m2 / superheat_K / 1e3) if settled(superheat_K)[0] > 0 else None
    return Point(settled(flux_W_m2 / 1e4), settled(superheat_K), htc)


def _straight_line(x: list[Any], y: list[Any]) -> tuple[Any, Any]:
    """Least squares, written out so that uncertainties pass through it. Slope and intercept."""
    mean_x, mean_y = sum(x) / len(x), sum(y) / len(y)
    covariance = sum((a - mean_x) * (b - mean_y) for a, b in zip(x, y, strict=True))
    slope = covariance / sum((a - mean_x) * (a - mean_x) for a in x)
    return slope, mean_y - slope * mean_x


def _layers_m2K_W(rig: Rig) -> Any:
    total: Any = 0.0
    for layer in rig.layers:
        if layer.resistance:
            total += uncertain(layer.resistance)
        elif layer.thickness and layer.conductivity:
            total += uncertain(layer.thickness) * _M_PER_UM / uncertain(layer.conductivity)
    return total
