"""Commands about boiling results."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fabctl.cli import options
from fabctl.cli.samples import PERFORMANCE, performance, print_footnotes, print_results
from fabctl.cli.terminal import console, emit_json, notify, say, table
from fabctl.errors import InputError, quoted
from fabctl.lab import LIBRARY, Lab
from fabctl.recipe import units
from fabctl.recipe.text import name_of

if TYPE_CHECKING:
    from fabctl.boiling.measures import Measure
    from fabctl.recipe.forms import Sign

app = typer.Typer(help="Boiling results: add them, and compare samples.", no_args_is_help=True)


def _text(metavar: str, help_: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help_)


Columns = Annotated[
    list[str] | None,
    _text(
        "QUANTITY=NAME[:UNIT]",
        "Which column is heat_flux, superheat, chf, htc or sample.",
        "--column",
    ),
]
Where = Annotated[list[str] | None, _text("NAME=VALUE", "Use only these rows.")]
Reached = Annotated[
    bool, typer.Option("--reached-chf", help="The test went on to critical heat flux.")
]
RigName = Annotated[
    str | None, _text("RIG", "The file holds raw thermocouple readings from this rig.", "--rig")
]
Saturation = Annotated[
    str | None, _text("TEMPERATURE", "In place of the rig's saturation temperature.")
]
Fluid = Annotated[str | None, _text("NAME", "Such as water, which is the default, or HFE-7100.")]
TestType = Annotated[
    str | None,
    _text("NAME", "Such as pool, which is the default, or capillary-fed.", "--test-type", "--test"),
]
Pressure = Annotated[str | None, _text("VALUE", 'Such as "101.3 kPa".')]
Subcooling = Annotated[str | None, _text("VALUE", 'Such as "10 K".')]
Note = Annotated[str | None, _text("TEXT", "A note to keep with it.")]


@app.command()
def add(
    sample: options.SampleId,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A curve, or raw readings.")
    ] = None,
    chf: Annotated[
        str | None, _text("VALUE", 'Such as "286 W/cm2", or "286 +/- 16 W/cm2".')
    ] = None,
    max_heat_flux: Annotated[
        str | None, _text("VALUE", "For a test that did not reach CHF.")
    ] = None,
    superheat: Annotated[str | None, _text("VALUE", "The wall superheat at that flux.")] = None,
    htc: Annotated[
        str | None, _text("VALUE", "The heat transfer coefficient at that flux.")
    ] = None,
    columns: Columns = None,
    where: Where = None,
    reached_chf: Reached = False,
    rig: RigName = None,
    saturation: Saturation = None,
    fluid: Fluid = None,
    test_type: TestType = None,
    pressure: Pressure = None,
    subcooling: Subcooling = None,
    note: Note = None,
    supersedes: Annotated[
        str | None, _text("RESULT", "The id of a result that this corrects.")
    ] = None,
    operator: options.Operator = None,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Add a boiling result to a sample: typed in, from a curve, or from raw readings.

    Example: fabctl boiling add chip-12 --chf "286 W/cm2" --superheat "14.1 K"
    """
    from fabctl.boiling.reduction import Point
    from fabctl.boiling.results import Conditions, result

    sample, here, by = name_of("sample", sample), Lab.at(lab), options.who(operator)
    stated = _conditions(fluid, test_type, pressure, subcooling, note)
    if file:
        if chf or max_heat_flux or superheat or htc:
            raise InputError("give either a file or typed values, not both")
        results, data = _read(
            here, file, by, sample, columns, where, reached_chf, rig, saturation, stated
        )
    else:
        flux = _measure(
            "--chf" if chf else "--max-heat-flux", chf or max_heat_flux, units.HEAT_FLUX
        )
        if flux is None or (chf and max_heat_flux) or columns or where or rig or saturation:
            raise InputError(
                "give a FILE; or, with no options about files, --chf or --max-heat-flux"
            )
        point = Point(
            flux,
            _measure("--superheat", superheat, units.DIFFERENCE),
            _measure("--htc", htc, units.HTC),
        )
        results, data = (
            [result(sample, by, point, bool(chf) or reached_chf, Conditions(**stated))],
            None,
        )
    if supersedes and len(results) > 1:
        raise InputError(
            "--supersedes replaces one result, but the file holds several; add --where"
        )
    results[0]["supersedes"] = supersedes
    kept = _store(here, results, data)
    emit_json(kept[0] if len(kept) == 1 else kept) if json else print_results(kept, "id")


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a column of samples.")],
    columns: Columns = None,
    where: Where = None,
    reached_chf: Reached = False,
    rig: RigName = None,
    saturation: Saturation = None,
    fluid: Fluid = None,
    test_type: TestType = None,
    pressure: Pressure = None,
    subcooling: Subcooling = None,
    note: Note = None,
    operator: options.Operator = None,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Add results for many samples from one table. A second import adds nothing.

    published-plating and published-others name the tables that come with fabctl.

    Example: fabctl boiling import results.xlsx --column sample=chip
    """
    here, stated = Lab.at(lab), _conditions(fluid, test_type, pressure, subcooling, note)
    if not file.exists() and (example := LIBRARY / "examples" / f"{file}.csv").is_file():
        file = example
    read = _read(
        here,
        file,
        options.who(operator),
        None,
        columns,
        where,
        reached_chf,
        rig,
        saturation,
        stated,
    )
    kept = _store(here, *read)
    emit_json(kept) if json else print_results(kept, "sample")


@app.command()
def retract(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="Its id, from `sample show`.")],
    reason: Annotated[str, _text("TEXT", "Why, for the journal.")],
    operator: options.Operator = None,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Take a result out of comparisons. The journal keeps it.

    Example: fabctl boiling retract 20260131-140500-1234abc --reason "T2 was loose"
    """
    from fabctl.boiling.intake import require_standing
    from fabctl.records.indexing import open_catalogue, record
    from fabctl.records.journal import new_entry

    with open_catalogue(Lab.at(lab)) as catalogue:
        sample, text = (
            require_standing(catalogue, result)["sample"],
            options.words("--reason", reason),
        )
        entry = new_entry("retraction", sample, options.who(operator), supersedes=result, text=text)
        record(catalogue, [entry])
    emit_json(entry) if json else say(f"retracted {result}")


@app.command()
def compare(
    samples: Annotated[
        list[str] | None, typer.Argument(metavar="[SAMPLE]...", help="Else all.")
    ] = None,
    by: Annotated[
        list[str] | None, _text("PARAMETER", "Show this parameter, inherited through lineage.")
    ] = None,
    baseline: Annotated[str | None, _text("SAMPLE", "Give gains over this sample.")] = None,
    fluid: Annotated[str | None, _text("NAME", "Only tests in this fluid.")] = None,
    test_type: Annotated[
        str | None, _text("NAME", "Only tests of this type.", "--test-type", "--test")
    ] = None,
    rank_htc: Annotated[bool, typer.Option("--rank-htc", help="Rank by HTC, not by CHF.")] = False,
    each: Annotated[
        bool, typer.Option("--each", help="A row for each test, not each sample.")
    ] = False,
    across: Annotated[
        bool, typer.Option("--across", help="Rank all fluids and test types together.")
    ] = False,
    plot: Annotated[Path | None, _text("FILE", "Draw it, as .png, .svg or .pdf.")] = None,
    csv: Annotated[
        Path | None, _text("FILE", "Write it as CSV.", "--csv", "--output", "-o")
    ] = None,
    lab: options.LabDir = None,
    json: options.Json = False,
) -> None:
    """Rank samples by how they boiled, beside how they were made.

    Example: fabctl boiling compare --by gnp --baseline plain-copper
    """
    from fabctl.boiling.compare import Question, compare
    from fabctl.records.indexing import open_catalogue

    question = Question(
        samples=[name_of("sample", each) for each in samples or ()],
        by=by or (),
        baseline=baseline and name_of("--baseline", baseline),
        fluid=fluid,
        test_type=test_type,
        rank="htc_kW_m2K" if rank_htc else "chf_W_cm2",
        each=each,
        across=across,
    )
    with open_catalogue(Lab.at(lab)) as catalogue:
        rows = compare(catalogue, question)
    if plot:
        from fabctl.reports import plots

        if not rows:
            raise InputError(
                "there are no boiling results to plot; add some with `fabctl boiling add`"
            )
        plots.save(plots.comparison(rows), plot)
    if csv:
        from fabctl.reports.tables import export_comparison

        export_comparison(rows, csv)
    emit_json(rows) if json else _print_comparison(rows)


def _print_comparison(rows: list[dict[str, Any]]) -> None:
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
                *performance(row, all_errors=is_wide),
                "" if row["chf_gain_pct"] is None else f"{row['chf_gain_pct']:+.0f} %",
                row["tests"] if row["tests"] > 1 else "",
                row["recipe"] if is_wide else "",
                _making(row),
            )
            for row in group
        ]
        console().print(
            table([*columns, *PERFORMANCE, ">CHF\ngain", ">n", "recipe", "~runs"], cells)
        )
        if len({tuple(each) for row in group for each in row["conditions"]}) > 1:
            say("These tests were not all at the same stated pressure and subcooling.", "yellow")
    print_footnotes(rows)


def _making(row: dict[str, Any]) -> str:
    remarks = [
        *["simulated"] * row["simulated"],
        *[row["status"]] * (row["status"] not in (None, "completed")),
        *[f"{row['deviations']} deviations"] * bool(row["deviations"]),
    ]
    return ", ".join(remarks) or ("as planned" if row["status"] else "")


def _measure(
    flag: str, text: str | None, kind: units.Kind, sign: "Sign" = "positive"
) -> "Measure | None":
    from fabctl.boiling.measures import read_measure

    try:
        return None if text is None else read_measure(text, kind, sign)
    except ValueError as error:
        raise InputError(f"{flag} {quoted(text or '')}: {error}") from None


def _conditions(
    fluid: str | None,
    test_type: str | None,
    pressure: str | None,
    subcooling: str | None,
    note: str | None,
) -> dict[str, Any]:
    from fabctl.recipe.forms import option

    stated = {
        "fluid": fluid and name_of("--fluid", fluid),
        "test_type": test_type and name_of("--test-type", test_type),
        "pressure_kPa": pressure and option("--pressure", pressure, units.PRESSURE),
        "subcooling_K": subcooling
        and option("--subcooling", subcooling, units.DIFFERENCE, "not negative"),
        "note": note and options.words("--note", note),
    }
    return {key: value for key, value in stated.items() if value not in (None, "")}


def _read(
    lab: Lab,
    file: Path,
    by: str,
    sample: str | None,
    columns: list[str] | None,
    where: list[str] | None,
    reached_chf: bool,
    rig: str | None,
    saturation: str | None,
    stated: dict[str, Any],
) -> tuple[list[dict[str, Any]], bytes | None]:
    from fabctl.boiling.intake import Intake, read_results
    from fabctl.boiling.rig import load_rig

    if saturation and not rig:
        raise InputError("--saturation is for raw readings, so it needs --rig")
    results, data, notices = read_results(
        Intake(
            path=file,
            by=by,
            sample=sample,
            columns=columns or (),
            where=options.assignments("--where", where),
            reached_chf=reached_chf,
            rig=load_rig(rig, lab) if rig else None,
            saturation=_measure("--saturation", saturation, units.TEMPERATURE, "any"),
            stated=stated,
        )
    )
    notify(notices)
    return results, data


def _store(lab: Lab, results: list[dict[str, Any]], data: bytes | None) -> list[dict[str, Any]]:
    from fabctl.boiling.intake import store
    from fabctl.records.indexing import open_catalogue

    with open_catalogue(lab.made()) as catalogue:
        kept, notices = store(catalogue, results, data)
    notify(notices)
    return kept
