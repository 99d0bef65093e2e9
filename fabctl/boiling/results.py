"""A boiling result, as it is journalled."""

import json
from dataclasses import asdict, dataclass
from hashlib import sha256
from typing import Any

from fabctl.boiling.measures import Measure, settled, uncertain
from fabctl.boiling.reduction import Point
from fabctl.errors import InputError
from fabctl.recipe.numbers import rounded
from fabctl.records.journal import Entry, new_entry

_MOST_W_CM2 = 1e5  # beyond any boiling ever measured
_LEAST_W_CM2, _MOST_K = 0.5, 90.0  # past these a value is only doubted


@dataclass(frozen=True)
class Conditions:
    fluid: str = "water"
    test_type: str = "pool"
    pressure_kPa: float | None = None
    subcooling_K: float | None = None
    note: str = ""


def completed(point: Point) -> tuple[Point, list[str]]:
    """Of superheat and coefficient, either gives the other. Also names what was derived."""
    flux, superheat, htc = point.heat_flux_W_cm2, point.superheat_K, point.htc_kW_m2K
    known = superheat or htc
    if (superheat and htc) or not known or known[0] <= 0:
        return point, []
    value, error = settled(10 * uncertain(flux) / uncertain(known))
    other = (value, error if flux[1] and known[1] else None)
    derived = "htc_kW_m2K" if superheat else "superheat_K"
    return Point(flux, superheat or other, htc or other), [derived]


def result(
    sample: str,
    by: str,
    peak: Point,
    reached_chf: bool,
    conditions: Conditions,
    curve: list[Point] | None = None,
    **provenance: Any,
) -> Entry:
    """`peak` is the point at CHF, or else the highest that the test reached."""
    if not 0 < peak.heat_flux_W_cm2[0] < _MOST_W_CM2:
        raise InputError(
            f"{sample}: a highest heat flux of {peak.heat_flux_W_cm2[0]:.4g} W/cm2 cannot be "
            "right; check the units, and the order of the thermocouples"
        )
    peak, derived = completed(peak)
    highest = max((each.heat_flux_W_cm2 for each in (peak, *(curve or ()))), key=lambda m: m[0])
    values = {
        **_pair("chf_W_cm2", peak.heat_flux_W_cm2 if reached_chf else None),
        **_pair("max_heat_flux_W_cm2", highest),
        **_pair("superheat_K", peak.superheat_K),
        **_pair("htc_kW_m2K", peak.htc_kW_m2K),
    }
    fields = values | asdict(conditions) | {"derived": derived, "points": len(curve or ())}
    provenance = {"source_file": None, "rig": None, "supersedes": None} | provenance
    if provenance["source_file"]:
        # By content, not by file: a table that has grown still holds the same old tests.
        same = [sample, fields | {"note": ""}, curve and _columns(curve)]
        provenance["fingerprint"] = sha256(json.dumps(same).encode()).hexdigest()
    return new_entry(
        "boiling", sample, by, **fields, **provenance, curve=_columns(curve) if curve else None
    )


def doubts_about(entry: Entry) -> list[str]:
    flux = entry["chf_W_cm2"] or entry["max_heat_flux_W_cm2"]
    superheat, htc = entry["superheat_K"], entry["htc_kW_m2K"]
    doubts = []
    if flux < _LEAST_W_CM2:
        doubts.append(f"{flux:.3g} W/cm2 is very low for boiling; check its unit")
    if superheat and superheat > _MOST_K:
        doubts.append(
            f"a superheat of {superheat:.3g} K is very high; is it the wall's temperature?"
        )
    if superheat and htc and not 0.8 < 10 * flux / superheat / htc < 1.25:
        doubts.append(
            f"flux over superheat is {10 * flux / superheat:.3g} kW/m2K, but its HTC is {htc:.3g}"
        )
    return [f"{entry['sample']}: {doubt}" for doubt in doubts]


def _pair(key: str, measure: Measure | None) -> dict[str, float | None]:
    value, error = measure or (None, None)
    return {key: rounded(value), f"{key}_err": rounded(error)}


def _columns(curve: list[Point]) -> dict[str, list[float | None]]:
    rows = [
        _pair("heat_flux_W_cm2", point.heat_flux_W_cm2)
        | _pair("superheat_K", completed(point)[0].superheat_K)
        for point in curve
    ]
    return {key: [row[key] for row in rows] for key in rows[0]}
