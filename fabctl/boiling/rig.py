"""A boiling rig: where its thermocouples lie, and how well each thing is known."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fabctl.boiling.measures import Measure, measured
from fabctl.lab import Lab
from fabctl.recipe import forms, units
from fabctl.recipe.document import parse_document, read_source
from fabctl.recipe.forms import (
    Form,
    Version,
    Words,
    choice,
    quantity,
    refuse_if_any,
    typed,
    validate,
)

Depth = Annotated[Measure, measured(units.LENGTH)]
Conductivity = Annotated[Measure, measured(units.CONDUCTIVITY)]
Error = Annotated[float, quantity(units.DIFFERENCE, "not negative")]


def _temperature_unit(text: str) -> str:
    if not units.TEMPERATURE.scale(text):
        raise ValueError("write degC, degF or K")
    return str(text)


class Thermocouple(Form):
    depth: Depth | None = Field(default=None, description="Below the top of the block")
    bias: Error = 0.0
    precision: Error = 0.0


class Layer(Form):
    """Between the block and the boiling surface, such as solder or grease."""

    name: Words = ""
    thickness: Depth | None = None
    conductivity: Conductivity | None = None
    resistance: Annotated[Measure, measured(units.THERMAL_RESISTANCE)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("thickness", "resistance")
        self.one_of("conductivity", "resistance")
        return self


class Steady(Form):
    """By default, the criterion of Kousalya et al. (2013)."""

    drift: forms.RampRate = 0.1
    lasting: forms.Duration = 600.0
    average: forms.Duration = 300.0
    average_rows: Annotated[int, forms.whole(1)] | None = None


class Rig(Form):
    format: Version = 1
    name: Words | None = None
    description: str = ""
    source: str = ""
    method: Annotated[str, choice({"three-point": "three-point", "line": "line"})]
    conductivity: Conductivity
    thermocouples: dict[str, Thermocouple] = Field(
        description="By column; for three-point, from the top"
    )
    spacing: Depth | None = None
    layers: tuple[Layer, ...] = ()
    fluid: Words = "water"
    saturation: Annotated[Measure, measured(units.TEMPERATURE, "any")] = (100.0, 0.1)
    liquid: dict[str, Thermocouple] = Field(
        default={}, description="If given, their mean is the saturation temperature"
    )
    unit: Annotated[str, typed(_temperature_unit)] = Field(
        default="", description="For columns that state none"
    )
    steady: Steady = Field(default_factory=Steady)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        depths = [each.depth for each in self.thermocouples.values()]
        if self.method == "line":
            if None in depths or len({depth[0] for depth in depths if depth}) < 2 or self.spacing:
                raise ValueError(
                    "a line needs two or more thermocouples, each with its own depth, "
                    "and no spacing"
                )
        elif [depth is not None for depth in depths] != [True, False, False] or not self.spacing:
            raise ValueError(
                "three-point needs three thermocouples, a depth for the first only, "
                "and their spacing"
            )
        return self


def load_rig(name: str, lab: Lab) -> tuple[Rig, str]:
    """With its text, which is kept beside each result."""
    path = lab.find("instruments", name, "rig")
    problems: list[str] = []
    text = read_source(path)
    rig = validate(Rig, parse_document(text, str(path), problems), "the rig", problems)
    refuse_if_any(problems)
    assert rig is not None
    return rig.model_copy(update={"name": rig.name or path.stem}), text
