"""A JSON Schema for recipes, made from the forms that check them, for completion in editors.

It knows names and shapes. Units, ranges and what goes with what are left to `fabctl check`.
"""

from typing import Any

from pydantic.json_schema import models_json_schema

from fabctl.recipe.forms import Form
from fabctl.recipe.parameters import Parameter
from fabctl.recipe.schema import STEP_FORMS, CellForm, HeadForm

_SCALAR = {"type": ["string", "number", "boolean"]}
_STEPS = {"type": "array", "minItems": 1, "items": {"$ref": "#/$defs/Step"}}


def recipe_schema() -> dict[str, Any]:
    forms: tuple[type[Form], ...] = (HeadForm, CellForm, Parameter, *STEP_FORMS.values())
    definitions = models_json_schema([(form, "validation") for form in forms])[1]["$defs"]
    for definition in definitions.values():
        for field in definition["properties"].values():
            field.pop("title", None)
            field.pop("default", None)  # in fabctl's own units, so not something to type
    definitions["RepeatForm"]["properties"]["steps"] = _STEPS
    kinds = {
        kind: {
            "description": form.__doc__,
            "anyOf": [_reference(form), *[_SCALAR] * bool(form.shorthand)],
        }
        for kind, form in STEP_FORMS.items()
    }
    definitions["Step"] = {
        "type": "object",
        "properties": kinds | {"name": _SCALAR, "with": {"type": "object"}},
        "additionalProperties": False,
        "oneOf": [{"required": [kind]} for kind in kinds],
    }
    parameter = {"anyOf": [_reference(Parameter), _SCALAR, {"type": "null"}]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "fabctl recipe",
        "type": "object",
        "properties": definitions.pop("HeadForm")["properties"]
        | {
            "parameters": {"type": "object", "additionalProperties": parameter},
            "cell": _reference(CellForm),
            "steps": _STEPS,
        },
        "required": ["steps"],
        "additionalProperties": False,
        "$defs": definitions,
    }


def _reference(form: type) -> dict[str, str]:
    return {"$ref": f"#/$defs/{form.__name__}"}
