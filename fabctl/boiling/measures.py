"""Values with their standard uncertainty, as in `391 ± 9 W/mK`."""

import re
from typing import Any

from pydantic import PlainValidator

from fabctl.recipe import units
from fabctl.recipe.forms import Sign, read_quantity, typed
from fabctl.recipe.numbers import NUMBER
from fabctl.recipe.units import Kind

Measure = tuple[float, float | None]


def read_measure(text: str, kind: Kind, sign: Sign = "positive") -> Measure:
    """The unit may follow both numbers or only the second; the error may be a percentage."""
    value, *rest = (part.strip() for part in re.split(r"±|\+/?-", text, maxsplit=1))
    if not rest:
        return read_quantity(text, kind, sign), None
    error = rest[0]
    if NUMBER.fullmatch(value) and (number := NUMBER.match(error)):
        value += error[number.end() :]
    amount = read_quantity(value, kind, sign)
    if error.endswith("%"):
        return amount, abs(amount) * read_quantity(error, units.FRACTION, "not negative") / 100
    error_kind = units.DIFFERENCE if kind is units.TEMPERATURE else kind
    return amount, read_quantity(error, error_kind, "not negative")


def measured(kind: Kind, sign: Sign = "positive") -> PlainValidator:
    return typed(lambda text: read_measure(text, kind, sign))


def uncertain(measure: Measure) -> Any:
    """For arithmetic that carries uncertainties, with their correlations."""
    from uncertainties import ufloat

    value, error = measure
    return ufloat(value, error) if error else value


def settled(number: Any) -> Measure:
    return float(getattr(number, "nominal_value", number)), getattr(number, "std_dev", None)
