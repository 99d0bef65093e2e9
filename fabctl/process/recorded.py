"""Values that an operator types in at a manual step."""

from collections.abc import Mapping

from fabctl.errors import quoted, suggest
from fabctl.recipe.numbers import NUMBER, parse_number
from fabctl.recipe.quantities import parse_in

TEXT = "text"


def read_value(name: str, unit: str, typed: str) -> str:
    """In the unit asked for, which the prompt shows: a bare number is taken to be in it."""
    typed = typed.strip()
    try:
        if not typed:
            raise ValueError("no value is given")
        if unit == TEXT:
            return typed
        value = parse_number(typed) if NUMBER.fullmatch(typed) else parse_in(typed, unit)
    except ValueError as error:
        raise ValueError(f"{name} {quoted(typed)}: {error}") from None
    return f"{value:.10g} {unit}"


def read_values(record: tuple[tuple[str, str], ...], typed: Mapping[str, str]) -> dict[str, str]:
    """Any value may be left out: a missing balance should not strand a run."""
    units = dict(record)
    for name in typed:
        if name not in units:
            raise ValueError(f"this step does not record {quoted(name)}; {suggest(name, units)}")
    return {name: read_value(name, units[name], text) for name, text in typed.items()}
