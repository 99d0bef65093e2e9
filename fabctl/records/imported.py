"""The log of a run that was made with a potentiostat's own software."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter

from fabctl.errors import InputError, LogError
from fabctl.process import faraday
from fabctl.recipe.numbers import rounded
from fabctl.recipe.plan import Cell
from fabctl.records.header import FORMAT, check_stamp
from fabctl.records.reader import NONSENSE, lines_of, raw_records
from fabctl.version import __version__


@dataclass(frozen=True, slots=True, kw_only=True)
class ImportHeader:
    t: float = 0.0
    type: Literal["import"] = "import"
    format: int = FORMAT
    fabctl: str = __version__
    run_id: str
    started_utc: str  # of the import
    sample: str
    parents: tuple[str, ...]
    operator: str
    source_file: dict[str, str]
    vendor: str
    instrument: str
    started_as_recorded: str
    cell: Cell
    plating_sign: int  # the instrument's sign of a current that plates the part
    vendor_charge_C: float | None
    missing_rows: int

    def __post_init__(self) -> None:
        check_stamp(self.run_id, self.started_utc)


@dataclass(frozen=True, slots=True)
class Row:
    """In the instrument's signs."""

    t: float
    type: Literal["row"] = field(default="row", kw_only=True)
    current_A: float
    voltage_V: float
    follows_gap: bool


def is_import(path: Path) -> bool:
    return next(lines_of(path), b"").startswith(b'{"seq":0,"t":0.0,"type":"import"')


def parameters_of(cell: Cell, plating_sign: int) -> dict[str, str]:
    return {
        "area": f"{cell.area_cm2:g} cm2",
        "efficiency": f"{cell.efficiency_pct:g} %",
        "molar_mass": f"{cell.metal.molar_mass_g_mol:g} g/mol",
        "plating_current": "negative" if plating_sign < 0 else "positive",
    }


class Stretches:
    """Each row's current holds over the interval before it, as in BioLogic's own count."""

    def __init__(self, header: ImportHeader) -> None:
        self._header = header
        self._last: Row | None = None
        self.spans: list[list[float]] = []  # start, end and signed charge of each
        self.signed_C = self._trapezoid_C = 0.0

    def add(self, row: Row) -> None:
        if self._last is None or row.follows_gap:
            self.spans.append([row.t, row.t, 0.0])
        else:
            interval_s, span = row.t - self._last.t, self.spans[-1]
            span[1:] = row.t, span[2] + row.current_A * interval_s
            self.signed_C += row.current_A * interval_s
            self._trapezoid_C += (row.current_A + self._last.current_A) / 2 * interval_s
        self._last = row

    def totals(self) -> dict[str, float | None]:
        duration_s = self._last.t if self._last else 0.0
        return self._deposit(duration_s, self.signed_C) | {
            "trapezoid_charge_C": rounded(self._trapezoid_C)
        }

    def steps(self) -> list[dict[str, Any]]:
        return [
            {"kind": "deposit", "name": None, "what": "as recorded", "start_s": rounded(start_s)}
            | self._deposit(end_s - start_s, signed_C)
            for start_s, end_s, signed_C in self.spans
        ]

    def _deposit(self, duration_s: float, signed_C: float) -> dict[str, float | None]:
        charge_C, cell = signed_C * self._header.plating_sign, self._header.cell
        return {
            "duration_s": rounded(duration_s),
            "signed_charge_C": rounded(signed_C),
            "charge_C": rounded(charge_C),
            "mass_mg": rounded(faraday.mass_mg(cell, charge_C)),
            "thickness_um": rounded(faraday.thickness_um(cell, charge_C)),
        }


class ImportedLog:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._records = raw_records(path)
        self._last = next(self._records, {})
        if isinstance(version := self._last.get("format"), int) and version > FORMAT:
            raise InputError(f"this log has format {version}; upgrade fabctl to read it")
        try:
            self.header = TypeAdapter(ImportHeader).validate_python(self._last)
        except ValueError:
            raise LogError(f"{path}: record 0 (line 1) does not describe an import") from None
        self.stretches = Stretches(self.header)

    def rows(self) -> Iterator[Row]:
        """Each, after it has been added to `stretches`."""
        as_row = TypeAdapter(Row).validate_python
        for record in self._records:
            self._last = record
            try:
                if self._last["type"] != "end":
                    self.stretches.add(row := as_row(self._last))
                    yield row
                elif self._last["totals"] != self.stretches.totals():
                    raise ValueError
            except NONSENSE:
                seq = self._last["seq"]
                raise LogError(
                    f"{self.path}: record {seq} does not follow from the rows before it"
                ) from None

    def summary(self) -> dict[str, Any]:
        rows = sum(1 for _ in self.rows())
        header, is_whole = self.header, self._last["type"] == "end"
        cut = f"the file announces {header.missing_rows} more rows than it holds"
        deviations = [{"t_s": self._last["t"], "step": 0, "text": cut}] * bool(header.missing_rows)
        origin = f"imported from the {header.vendor} file {header.source_file.get('name')}"
        return {
            "run_id": header.run_id,
            "recipe": f"imported-{header.vendor.lower()}",
            "sample": header.sample,
            "operator": header.operator,
            "simulated": False,
            "imported": True,
            "log": str(self.path),
            "started_utc": header.started_utc,
            "started_as_recorded": header.started_as_recorded,
            "bench": f"{header.vendor} {header.instrument}".strip(),
            "parameters": parameters_of(header.cell, header.plating_sign),
            "parents": list(header.parents),
            "status": "completed" if is_whole else "interrupted",
            "reason": origin if is_whole else "the log has no end",
            "source_file": header.source_file,
            "rows": rows,
            "vendor_charge_C": rounded(header.vendor_charge_C),
            **self.stretches.totals(),
            **dict.fromkeys(
                (
                    "resumes",
                    "charge_C_err",
                    "milled_s",
                    "peak_temperature_degC",
                    "measured_efficiency_pct",
                )
            ),
            "estimated_charge_C": 0.0,
            "deviation_count": len(deviations),
            "deviations": deviations,
            **{key: {} for key in ("left_on", "unsafe", "recorded")},
            **{key: [] for key in ("not_measured", "notes")},
            "steps": self.stretches.steps(),
            "seal": self._last["hash"],
        }
