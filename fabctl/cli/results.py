"""Boiling results and rankings, laid out for the terminal."""

from itertools import groupby
from typing import Any

from fabctl.cli.terminal import console, say, table
from fabctl.recipe.numbers import with_error

_PERFORMANCE = [">CHF\nW/cm2", ">superheat\nK", ">HTC\nkW/m2K"]


def print_results(results: list[dict[str, Any]], first: str) -> None:
    rows = [(r[first], f"{r['fluid']}, {r['test_type']}", *_performance(r)) for r in results]
    console().print(table(["result" if first == "id" else "~sample", "~test", *_PERFORMANCE], rows))
    _print_footnotes(results)


def print_comparison(rows: list[dict[str, Any]]) -> None:
    is_wide = console().width >= 110
    if not rows:
        say("There are no boiling results yet.")
    for number, (_, members) in enumerate(groupby(rows, lambda row: row["group"])):
        group = list(members)
        mixed = group[0]["group"] == "all tests"
        say("\n" * bool(number) + group[0]["group"], "bold")
        columns = [">#", "~sample", "~test", *(f" {name}" for name in group[0]["by"])]
        cells = [
            (
                row["rank"],
                row["sample"],
                f"{row['fluid']}, {row['test_type']}" * mixed,
                *row["by"].values(),
                *_performance(row, all_errors=is_wide),
                "" if row["chf_gain_pct"] is None else f"{row['chf_gain_pct']:+.0f} %",
                row["tests"] if row["tests"] > 1 else "",
                row["recipe"] if is_wide else "",
                _making(row),
            )
            for row in group
        ]
        console().print(
            table([*columns, *_PERFORMANCE, ">CHF\ngain", ">n", "recipe", "~runs"], cells)
        )
        if len({tuple(each) for row in group for each in row["conditions"]}) > 1:
            say("These tests were not all at the same stated pressure and subcooling.", "yellow")
    _print_footnotes(rows)


def _making(row: dict[str, Any]) -> str:
    remarks = [
        *["simulated"] * row["simulated"],
        *[row["status"]] * (row["status"] not in (None, "completed")),
        *[f"{row['deviations']} deviations"] * bool(row["deviations"]),
    ]
    return ", ".join(remarks) or ("as planned" if row["status"] else "")


def _performance(row: dict[str, Any], all_errors: bool = True) -> list[str]:
    def cell(key: str) -> str:
        error = row[f"{key}_err"] if all_errors or key == "chf_W_cm2" else None
        return (
            ""
            if row[key] is None
            else with_error(row[key], error, "+/-") + "*" * (key in row["derived"])
        )

    chf = cell("chf_W_cm2") or f">{row['max_heat_flux_W_cm2']:.4g}"
    return [chf, cell("superheat_K"), cell("htc_kW_m2K")]


def _print_footnotes(rows: list[dict[str, Any]]) -> None:
    if any(row["chf_W_cm2"] is None for row in rows):
        say("> the highest flux of a test that did not reach CHF", "dim")
    if any(row["derived"] for row in rows):
        say("* worked out from the other two values", "dim")
