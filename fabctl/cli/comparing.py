"""The command that ranks samples."""

from pathlib import Path
from typing import Annotated

import typer

from fabctl.cli import options
from fabctl.cli.results import print_comparison
from fabctl.cli.terminal import emit_json
from fabctl.errors import InputError
from fabctl.lab import Lab
from fabctl.recipe.text import name_of


def compare(
    samples: Annotated[
        list[str] | None, typer.Argument(metavar="[SAMPLE]...", help="Else all.")
    ] = None,
    by: Annotated[
        list[str] | None,
        options.text("PARAMETER", "Show this parameter, inherited through lineage."),
    ] = None,
    baseline: Annotated[str | None, options.text("SAMPLE", "Give gains over this sample.")] = None,
    fluid: Annotated[str | None, options.text("NAME", "Only tests in this fluid.")] = None,
    test_type: Annotated[
        str | None, options.text("NAME", "Only tests of this type.", "--test-type", "--test")
    ] = None,
    rank_htc: Annotated[bool, typer.Option("--rank-htc", help="Rank by HTC, not by CHF.")] = False,
    each: Annotated[
        bool, typer.Option("--each", help="A row for each test, not each sample.")
    ] = False,
    across: Annotated[
        bool, typer.Option("--across", help="Rank all fluids and test types together.")
    ] = False,
    plot: Annotated[Path | None, options.text("FILE", "Draw it, as .png, .svg or .pdf.")] = None,
    csv: Annotated[
        Path | None, options.text("FILE", "Write it as CSV.", "--csv", "--output", "-o")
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
    if json:
        emit_json(rows)
    else:
        print_comparison(rows)
