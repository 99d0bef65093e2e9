from pathlib import Path

import pytest

import fabctl
from fabctl.recipe.loader import rebuild
from tests.support import CELL, recipe, write

PLATE = "deposit: {current: 40 mA, duration: 5 s}"


def refusal(name, **parameters):
    with pytest.raises(fabctl.InputError) as error:
        fabctl.load(name, parameters=parameters)
    return str(error.value)


def test_repeats_and_includes_are_unrolled_with_their_parameters():
    write(
        "parts/layer.yaml", "parameters: {t: 1 s}\nsteps: [deposit: {current: 1 mA, duration: $t}]"
    )
    name = recipe(
        "repeat: {times: $n, steps: [wait: 9 s, include: {recipe: parts/layer, with: {t: $t}}]}",
        "include: parts/layer.yaml",
        head="parameters: {n: 2, t: 3 s}",
    )
    plan = fabctl.load(name, parameters={"t": "4 s"})
    assert [step.duration_s for step in plan.steps] == [9, 4, 9, 4, 1]
    Path("parts/layer.yaml").unlink()
    assert rebuild(plan.sources) == plan


def test_the_labs_recipe_hides_a_built_in_one():
    recipe("wait: 7 s", name="recipes/cu-7step.yaml")
    assert [step.duration_s for step in fabctl.load("cu-7step").steps] == [7]


@pytest.mark.parametrize(
    "text", ["on", "off", "no", "010", "1e3", "1.10", "2026-01-05", "null", "~"]
)
def test_a_name_stays_the_text_that_was_typed(text):
    assert fabctl.load(recipe(PLATE, head=f"name: {text}")).name == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_encoding_with_crlf(encoding):
    text = (
        CELL + "steps:\n  - ramp: {to: 450 °C, over: 1 h}\n"
        "  - deposit: {current_density: 4 mA/cm², thickness: 2 µm}\n"
    )
    Path("r.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    ramp, deposit = fabctl.load("r.yaml").steps
    assert (ramp.to_degC, deposit.current_A, deposit.thickness_um) == (450, 0.004, 2)


def test_a_decimal_comma_inside_braces_is_not_a_separator():
    (step,) = fabctl.load(recipe("deposit: {current: 0,4 A, duration: 1,5 h}")).steps
    assert (step.current_A, step.duration_s) == (0.4, 5400)


def test_aliases_and_merges():
    name = recipe("deposit: &a {current: 1 mA, duration: 2 s}", "deposit: {<<: *a, duration: 3 s}")
    assert [(s.current_A, s.duration_s) for s in fabctl.load(name).steps] == [
        (0.001, 2),
        (0.001, 3),
    ]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("deposit: {curent_density: 4 ASD, duration: 5 s}", 'did you mean "current_density"'),
        ("depost: {current: 1 A, duration: 5 s}", 'did you mean "deposit"'),
        ("deposit: {current: 1 A, duration: 2,500 s}", "2.5 or 2500"),
        ("deposit: {current: 1 A, duration: -5 s}", "more than zero"),
        ("deposit: {current: 1 A, duration: 0 s}", "more than zero"),
        ("deposit: {current: 1 A, duration: .inf}", "expected a duration"),
        ("deposit: {current: 0 A, duration: 5 s}", "must not be zero"),
        ("deposit: {current: 1 A}", "needs one of duration, charge, thickness, mass"),
        ("deposit: {current: 1 A, duration: 1 s, mass: 1 mg}", "both duration and mass"),
        ("deposit: {current: 1 A, duration: [1 s]}", "one value"),
        ("deposit: {current: 1 A, duration: $tim}", 'no parameter "tim"'),
        ("deposit: 5 s", "needs named fields"),
        ("ramp: {to: -300 C, rate: 1 K/min}", "absolute zero"),
        ("hold: {duration: 1 h}", "put a ramp before it"),
        ("mill: {speed: 700 rpm, total: 1 h, run: 15 min}", "mill needs cool"),
        ("wait: {until: {channel: p, below: 1 Torr}}", "timeout"),
        ("wait:5 s", "a colon and a space"),
        ("repeat: {times: 1.5, steps: [wait: 1 s]}", "whole number"),
        ("repeat: {times: 2, steps: []}", "a list"),
        ("manual: “Rinse”", "curly quotes"),
        ("manual: Rinse: twice", "in quotes"),
        ("manual: {do: Rinse, then dry it}", "comma in quotes"),
        ("manual: !!python/object/apply:os.getcwd []", "tags"),
        ("include: nowhere", 'no recipe "nowhere"'),
        ("include: test.yaml", "cycle"),
        ("wait: {duration: 1 s", "close the bracket"),
    ],
)
def test_bad_steps_are_refused_with_file_line_and_cause(step, message):
    problem = refusal(recipe(PLATE, step))
    assert problem.startswith("test.yaml:5: ")
    assert message in problem


def test_every_error_in_a_file_is_reported_at_once_in_order():
    name = recipe("wait: 5", "cool: {below: 3 A}", PLATE, "rmap: {}", head="sample_evry: 1 s")
    assert [line.split(": ")[0] for line in refusal(name).splitlines()] == [
        f"test.yaml:{line}" for line in (2, 4, 5, 7)
    ]


def test_the_same_key_twice_names_both_lines():
    problem = refusal(write("r.yaml", "name: a\nsteps: [wait: 1 s]\nname: b\n"))
    assert problem.startswith("r.yaml:3: ")
    assert "line 1" in problem


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"# only a comment\n", "empty"),
        (b"steps:\n\t- wait: 1 s\n", "r.yaml:2: this line is indented with a tab"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02", "not a text file"),
        (b"- wait: 1 s\n", "key: value"),
        (b"format: 2\nsteps: [wait: 1 s]\n", "upgrade"),
        (b"steps: [deposit: {current: 1 A, duration: 1 s}]\n", "cell"),
    ],
)
def test_files_that_are_not_recipes(content, message):
    Path("r.yaml").write_bytes(content)
    assert message in refusal("r.yaml")


def test_a_folder_is_not_a_recipe():
    Path("folder").mkdir()
    assert "folder; name a recipe file" in refusal("folder")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"aera": "2 cm2"}, 'did you mean "area"'),
        ({"area": "2"}, "no unit"),
        ({"area": "2 mA"}, "that is a current"),
        ({"pulse": "9 A/dm2"}, "the least allowed is 100 mA/cm2"),
        ({"pulse": "1 A/cm2"}, "the most allowed is 800 mA/cm2"),
    ],
)
def test_bad_settings(setting, message):
    assert message in refusal("cu-7step", **setting)
