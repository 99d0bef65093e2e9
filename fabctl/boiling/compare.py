"""Ranking samples by how they boiled, beside how they were made."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean, stdev
from typing import Any, Literal

from fabctl.errors import InputError, quoted, suggest
from fabctl.recipe.numbers import rounded
from fabctl.records.catalogue import Catalogue
from fabctl.records.journal import Entry
from fabctl.records.samples import making_of, require_sample

Row = dict[str, Any]
_VALUES = ("chf_W_cm2", "max_heat_flux_W_cm2", "superheat_K", "htc_kW_m2K")


@dataclass(frozen=True)
class Question:
    samples: Sequence[str] = ()  # else all
    by: Sequence[str] = ()
    baseline: str | None = None
    fluid: str | None = None
    test_type: str | None = None
    rank: Literal["chf_W_cm2", "htc_kW_m2K"] = "chf_W_cm2"
    each: bool = False  # a row for each test, not a mean for each sample
    across: bool = False  # one ranking over all fluids and test types


def compare(catalogue: Catalogue, question: Question) -> list[Row]:
    """Best first within each fluid and test type.

    A sample with no value for the ranking has no rank.
    """
    for sample in (*question.samples, *filter(None, [question.baseline])):
        require_sample(catalogue, sample)
    tests: dict[object, list[Entry]] = {}
    for result in _wanted(catalogue.entries(type="boiling"), question):
        key = result["id"] if question.each else (result["sample"], _kind(result))
        tests.setdefault(key, []).append(result)
    rows = [_row(catalogue, results, question) for results in tests.values()]
    _check(rows, question)

    def group(row: Row) -> tuple[str, ...]:
        return () if question.across else _kind(row)

    rows.sort(key=lambda row: (group(row), -(row[question.rank] or 0), -row["max_heat_flux_W_cm2"]))
    groups = [list(members) for _, members in groupby(rows, group)]
    for members in groups:
        baselines = [row for row in members if row["sample"] == question.baseline]
        for rank, row in enumerate(members, 1):
            row["group"] = "all tests" if question.across else _title(members[0])
            row["rank"] = rank if row[question.rank] else None
            for key, gain in (("chf_W_cm2", "chf_gain_pct"), ("htc_kW_m2K", "htc_gain_pct")):
                base = [each[key] for each in baselines if each[key]]
                row[gain] = (
                    round(100 * (row[key] / fmean(base) - 1), 2) if base and row[key] else None
                )
    return [row for members in sorted(groups, key=len, reverse=True) for row in members]


def _title(test: Row) -> str:
    return f"{test['fluid']}, {test['test_type']} tests"


def _kind(test: Row) -> tuple[str, str]:
    return _plain(test["fluid"]), _plain(test["test_type"])


def _plain(name: str) -> str:
    """FC-72 and fc72 are one fluid."""
    return re.sub(r"[\s_-]", "", name).casefold()


def _wanted(results: list[Entry], question: Question) -> list[Entry]:
    results = [each for each in results if not each["superseded_by"]]
    if question.samples:
        results = [
            each for each in results if each["sample"] in (*question.samples, question.baseline)
        ]
    for key, wanted in (("fluid", question.fluid), ("test_type", question.test_type)):
        if wanted is not None:
            known = dict.fromkeys(each[key] for each in results)
            results = [each for each in results if _plain(each[key]) == _plain(wanted)]
            if not results:
                raise InputError(f"no result has {key} {quoted(wanted)}; {suggest(wanted, known)}")
    return results


def _check(rows: list[Row], question: Question) -> None:
    if question.baseline and not any(row["sample"] == question.baseline for row in rows):
        raise InputError(f"the baseline {quoted(question.baseline)} has no such boiling result")
    known = dict.fromkeys(name for row in rows for name in row["parameters"])
    for name in question.by:
        if rows and name not in known:
            raise InputError(
                f"--by: no sample has a parameter {quoted(name)}; {suggest(name, known)}"
            )


def _row(catalogue: Catalogue, results: list[Entry], question: Question) -> Row:
    sample = results[0]["sample"]
    parameters, runs = making_of(catalogue, sample)
    # A test that stopped short of CHF says nothing about it, so it is not averaged in.
    at_chf = [each for each in results if each["chf_W_cm2"]]
    used = at_chf or [max(results, key=lambda each: each["max_heat_flux_W_cm2"])]
    row: Row = {
        "rank": None,
        "sample": sample,
        "by": {name: parameters.get(name) for name in question.by},
    }
    for key in _VALUES:
        values = [each[key] for each in used if each[key] is not None]
        errors = [each[f"{key}_err"] for each in used if each[f"{key}_err"]]
        # Repeats on one rig share their errors, so averaging does not shrink them.
        spread = [stdev(values)] if len(values) > 1 else []
        row |= {
            key: rounded(fmean(values)) if values else None,
            f"{key}_err": rounded(max(errors + spread, default=None)),
        }
    unfinished = [run["status"] for run in runs if run["status"] != "completed"]
    return row | {
        "derived": sorted({key for each in used for key in each["derived"]}),
        "tests": len(used),
        "results": [each["id"] for each in results],
        "fluid": results[0]["fluid"],
        "test_type": results[0]["test_type"],
        "conditions": sorted(
            {(each["pressure_kPa"], each["subcooling_K"]) for each in used}, key=str
        ),
        "recipe": parameters.get("recipe"),
        "parameters": parameters,
        "status": unfinished[0] if unfinished else "completed" if runs else None,
        "deviations": sum(run["deviation_count"] for run in runs),
        "simulated": any(run["simulated"] for run in runs),
    }
