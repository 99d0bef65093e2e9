from pathlib import Path

import pytest
from pytest import approx

from tests.support import rechain, records, shared_data, write

GAMRY = "EXPLAIN\nTAG\tCHRONOP\nCURVE\tTABLE\t3\n\tPt\tT\tVf\tIm\n\t#\ts\tV\tA\n"


def imported(cli, path, *options):
    return cli("import", path, "--sample", "a", "--area", "1 cm2", "--json", *options)


@pytest.mark.parametrize(
    ("name", "rows", "duration_s", "trapezoid_C", "signed_C", "vendor_C"),
    [
        (
            "biologic_cp_cathodic.mpt",
            121,
            119.0004,
            -11.88937,
            approx(-11.889417, rel=5e-6),
            approx(-11.889417),
        ),
        (
            "biologic_cp_comma.mpt",
            44,
            608.885,
            7.24499e-4,
            approx(4 * 1.81128e-4, rel=1e-4),
            approx(4 * 2.001e-4, rel=1e-3),
        ),
        ("gamry_chronop.DTA", 11, 10, 1.402015e-4, approx(5 * 10e-6 + 5 * 20e-6, rel=2e-3), None),
        ("gamry_chronop_comma.DTA", 251, 250, 2616.225, approx(2616.225 + 0.5, abs=0.02), None),
    ],
)
def test_real_files(cli, name, rows, duration_s, trapezoid_C, signed_C, vendor_C):
    summary = imported(cli, shared_data(f"potentiostat/{name}")).json
    assert (summary["rows"], summary["signed_charge_C"], summary["vendor_charge_C"]) == (
        rows,
        signed_C,
        vendor_C,
    )
    assert (summary["duration_s"], summary["trapezoid_charge_C"]) == approx(
        (duration_s, trapezoid_C), rel=2e-6
    )
    assert (summary["imported"], summary["charge_C"]) == (True, -summary["signed_charge_C"])


def test_loops_are_found_even_without_the_header(cli):
    lines = shared_data("potentiostat/biologic_cp_comma.mpt").read_bytes().splitlines(keepends=True)
    Path("bare.mpt").write_bytes(b"".join(lines[62:]))
    summary = imported(cli, "bare.mpt").json
    assert [step["signed_charge_C"] for step in summary["steps"]] == approx(
        [1.81128e-4] * 4, rel=1e-3
    )


def test_an_import_is_a_sealed_run_like_any_other(cli):
    name = write("a.DTA", GAMRY + "\t0\t0\t-1\t-9\n\t1\t50\t-1\t-1\n\t2\t78\t-1\t-2\n")
    summary = imported(cli, name).json
    assert (summary["charge_C"], summary["mass_mg"]) == (106, approx(34.906, abs=1e-3))
    assert imported(cli, name).json == cli("show", "last", "--json").json == summary
    assert set(summary) >= set(cli("run", "cu-2step", "--sim", "--json").json)
    run_id = summary["run_id"]
    for command in (
        ("verify",),
        ("replay",),
        ("export", "-o", "a.csv"),
        ("report", "-o", "a.html"),
        ("diff", "last"),
    ):
        assert cli(command[0], run_id, *command[1:]).code == 0
    assert "imported" in cli("runs").out
    assert cli("resume", run_id).code == 2
    edited = records(summary["log"])
    edited[2]["current_A"] = -2
    rechain(summary["log"], edited)
    assert cli("replay", run_id).code == cli("verify", run_id).code == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello", "neither"),
        (GAMRY, "fewer than two rows"),
        (GAMRY + "\t0\t0\t1\t1\n\t1\t1\t1\tnan\n", 'a.DTA:7: Im is "nan"'),
        (GAMRY + "\t0\t0\t1\t1\n\t1\t1\t1", "a.DTA:7: the row is cut short"),
        (GAMRY + "\t0\t5\t1\t1\n\t1\t1\t1\t1\n", "backwards"),
    ],
)
def test_bad_files(cli, text, message):
    result = imported(cli, write("a.DTA", text))
    assert (result.code, message in result.err) == (2, True), result.err


def test_a_bad_area_names_its_option(cli):
    assert cli("import", "a", "--sample", "a", "--area", "1").err.startswith(
        'error: --area "1": it has no unit'
    )


def test_a_file_with_fewer_rows_than_it_announces_is_flagged(cli):
    result = imported(cli, write("a.DTA", GAMRY + "\t0\t0\t-1\t-1\n\t1\t1\t-1\t-1\n"))
    assert (result.json["deviation_count"], "1 more rows" in result.err) == (1, True)
