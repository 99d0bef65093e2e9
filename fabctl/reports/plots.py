"""Figures. Users' text in them is never read as mathematics."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabctl.errors import InputError
from fabctl.lab import write_file

Points = Sequence[tuple[float, float]]
Drawing = Callable[[Figure], None]

_FORMATS = ("png", "svg", "pdf")
_BLUE, _GREY = "#1f5f99", "#8c959f"
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "svg.hashsalt": "fabctl",
}
_AXES = {  # label, and factor from the column's unit
    "current_A": ("Current (mA)", 1e3),
    "voltage_V": ("Voltage (V)", 1),
    "charge_C": ("Charge (C)", 1),
    "temperature_degC": ("Temperature (°C)", 1),
    "heater_pct": ("Heater (%)", 1),
    "speed_rpm": ("Speed (rpm)", 1),
    "flow_sccm": ("Gas (sccm)", 1),
}


def render(drawing: Drawing, format_: str) -> bytes:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, out = Figure(layout="constrained"), io.BytesIO()
        drawing(figure)
        figure.savefig(out, format=format_, dpi=150)
    return out.getvalue()


def save(drawing: Drawing, path: Path) -> None:
    if (format_ := path.suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    write_file(path, render(drawing, format_))


def traces(series: Mapping[str, Points], title: str = "", marks_s: Sequence[float] = ()) -> Drawing:
    """One panel for each quantity, against time. `marks_s` are drawn across all of them."""

    def draw(figure: Figure) -> None:
        figure.set_size_inches(7.5, 0.7 + 1.35 * len(series))
        span_s = max(points[-1][0] for points in series.values())
        unit, per_s = ("h", 3600) if span_s > 7200 else ("min", 60) if span_s > 240 else ("s", 1)
        panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
        for axes, (name, points) in zip(panels, series.items(), strict=True):
            label, factor = _AXES.get(name, (name, 1))
            time_s, values = np.array(points).T
            axes.plot(time_s / per_s, values * factor, color=_BLUE, linewidth=1)
            axes.update_datalim([(0, 0)])
            axes.autoscale_view()
            axes.set_ylabel(label.replace(" (", "\n("))
            for mark_s in marks_s:
                axes.axvline(mark_s / per_s, color="#c62828", linewidth=0.7, linestyle=":")
        panels[-1].set_xlabel(f"Time ({unit})")
        panels[0].set_title(title, loc="left")

    return draw


def boiling_curves(
    curves: Sequence[tuple[str, Mapping[str, Sequence[float | None]], Mapping[str, Any]]],
) -> Drawing:
    """Each is a label, the curve's columns, and the result that it belongs to."""

    def draw(figure: Figure) -> None:
        figure.set_size_inches(7.5, 4)
        axes = figure.subplots()
        drawn = [_curve(axes, columns, result) for _, columns, result in curves]
        axes.legend(drawn, [label for label, _, _ in curves], frameon=False)
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        axes.set(xlabel="Wall superheat (K)", ylabel="Heat flux (W/cm²)")

    return draw


def _curve(
    axes: Axes, columns: Mapping[str, Sequence[float | None]], result: Mapping[str, Any]
) -> Any:
    x, y, x_err, y_err = (
        np.array(columns[key], dtype=float)
        for key in ("superheat_K", "heat_flux_W_cm2", "superheat_K_err", "heat_flux_W_cm2_err")
    )
    style = "o-" if len(x) < 60 else "-"
    drawn = axes.errorbar(
        x,
        y,
        y_err,
        x_err,
        fmt=style,
        markersize=3.5,
        linewidth=1,
        capsize=2,
        errorevery=1 + len(x) // 60,
    )
    if result["chf_W_cm2"] and result["superheat_K"] is not None:
        at = (result["superheat_K"], result["chf_W_cm2"])
        axes.annotate(
            "CHF", at, (6, 5), textcoords="offset points", color=drawn.lines[0].get_color()
        )
    return drawn.lines[0]


def comparison(rows: Sequence[Mapping[str, Any]]) -> Drawing:
    """Bars of CHF and of the coefficient, one pair of panels for each ranking."""

    def draw(figure: Figure) -> None:
        groups = [list(members) for _, members in groupby(rows, lambda row: row["group"])]
        heights = [1 + 0.3 * len(group) for group in groups]
        figure.set_size_inches(8, min(60, sum(heights)))
        grid = figure.subplots(len(groups), 2, sharey="row", squeeze=False, height_ratios=heights)
        for (left, right), group in zip(grid, groups, strict=True):
            _bars(left, group, "chf_W_cm2", "chf_gain_pct", "Critical heat flux (W/cm²)")
            _bars(right, group, "htc_kW_m2K", "htc_gain_pct", "Heat transfer coefficient (kW/m²K)")
            left.set_yticks(range(len(group)), map(_label, group))
            left.invert_yaxis()
            left.set_title(group[0]["group"], loc="left")

    return draw


def _label(row: Mapping[str, Any]) -> str:
    by = ", ".join(f"{name} {value}" for name, value in row["by"].items() if value)
    return str(row["sample"][:40] + f" ({by[:40]})" * bool(by) + " [simulated]" * row["simulated"])


def _bars(axes: Axes, rows: Sequence[Mapping[str, Any]], key: str, gain: str, label: str) -> None:
    for y, row in enumerate(rows):
        short = key == "chf_W_cm2" and row[key] is None
        value, error = (
            (row["max_heat_flux_W_cm2"], None) if short else (row[key], row[f"{key}_err"])
        )
        if value is None:
            continue
        colour = _GREY if short or row[gain] == 0 else _BLUE
        axes.barh(
            y,
            value,
            0.65,
            xerr=error,
            color=colour,
            hatch="//" * short,
            edgecolor="white",
            capsize=2,
        )
        text = (
            f"> {value:.0f}, CHF not reached"
            if short
            else f"{value:.4g}" + (f"  {row[gain]:+.0f} %" if row[gain] else "")
        )
        axes.annotate(
            text, (value + (error or 0), y), (4, 0), textcoords="offset points", va="center"
        )
    axes.set_xlim(0, axes.get_xlim()[1] * 1.3)
    axes.set_xlabel(label)
    axes.grid(False, axis="y")
