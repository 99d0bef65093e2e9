"""From a table's rows to boiling points: already reduced, or raw through a rig."""

import math
import re
from datetime import datetime

import numpy as np

from fabctl.boiling.columns import Columns, Quantity, bare
from fabctl.boiling.measures import Measure
from fabctl.boiling.reduction import Point, reduce
from fabctl.boiling.rig import Rig
from fabctl.boiling.steady import steady_means
from fabctl.boiling.table import Floats, Table
from fabctl.errors import InputError, quoted
from fabctl.recipe import units
from fabctl.recipe.quantities import show_duration


def thermocouple_columns(rig: Rig) -> dict[str, Quantity]:
    names = (*rig.thermocouples, *rig.liquid)
    return {name: Quantity(units.TEMPERATURE, (bare(name),), rig.unit) for name in names}


def reduced_points(table: Table, columns: Columns, flux: str) -> list[Point | None]:
    """One for each row; None where its flux was not measured. `flux` is `heat_flux` or `chf`."""

    def measures(quantity: str) -> list[Measure | None]:
        nothing = np.full(len(table.rows), np.nan)
        found = (columns.values(name, table) for name in (quantity, f"{quantity}_err"))
        values, errors = ((nothing if each is None else each).tolist() for each in found)
        return [
            None if math.isnan(value) else (value, None if math.isnan(error) else abs(error))
            for value, error in zip(values, errors, strict=True)
        ]

    columns.require(flux)
    return [
        Point(heat_flux, superheat, htc) if heat_flux else None
        for heat_flux, superheat, htc in zip(
            measures(flux), measures("superheat"), measures("htc"), strict=True
        )
    ]


def raw_points(table: Table, columns: Columns, rig: Rig) -> tuple[list[Point], bool]:
    """Also whether they came from a time series, and so are in order of time."""
    names = list(thermocouple_columns(rig))
    for name in names:
        columns.require(name)
    readings = np.column_stack([np.asarray(columns.values(name, table)) for name in names])
    time_s = _times(table, columns)
    whole = ~np.isnan(readings).any(axis=1) & (True if time_s is None else ~np.isnan(time_s))
    if skipped := int((~whole).sum()):
        table.notices.append(f"{table.label}: skipped {skipped} row(s) that lack a reading")
    rows = list(readings[whole])
    # Rows that are minutes apart were each written down at a steady state.
    is_series = (
        time_s is not None
        and len(rows) > 3
        and np.median(np.diff(time_s[whole])) < rig.steady.lasting / 3
    )
    if time_s is not None and is_series:
        if len(back := np.flatnonzero(np.diff(time_s[whole]) < 0)):
            line = table.rows[np.flatnonzero(whole)[back[0] + 1]][0]
            raise InputError(f"{table.label}:{line}: time runs backwards; add one test at a time")
        rows = steady_means(time_s[whole], readings[whole], rig.steady)
        if not rows:
            raise InputError(
                f"{table.label}: it is never steady (under {rig.steady.drift:g} K/min for "
                f"{show_duration(rig.steady.lasting)}); if that is too strict, change "
                "`steady` in the rig"
            )
        table.notices.append(f"{table.label}: found {len(rows)} steady state(s)")
    points = [reduce(rig, dict(zip(names, row.tolist(), strict=True))) for row in rows]
    return points, bool(is_series)


def _times(table: Table, columns: Columns) -> Floats | None:
    if (index := columns.find("time")) is None:
        return None
    if not any(":" in text for text in table.texts(index)):
        return columns.values("time", table, units.DURATION)
    times_s = []
    for line, cells in table.rows:
        text = cells[index]
        try:
            if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", text):
                times_s.append(
                    int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
                )
            else:
                times_s.append(datetime.fromisoformat(text).timestamp() if text else np.nan)
        except (ValueError, OSError, OverflowError):
            raise InputError(
                f"{table.label}:{line}: time {quoted(text)} cannot be read without guessing; "
                "write elapsed seconds, or as 2026-01-31T14:05:00"
            ) from None
    return np.array(times_s)
