"""The fields of a recipe and of each kind of step."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from fabctl.recipe import plan, units
from fabctl.recipe.forms import (
    Difference,
    Duration,
    Form,
    Length,
    Percentage,
    RampRate,
    Speed,
    Switch,
    Temperature,
    Version,
    Voltage,
    Words,
    quantity,
    typed,
    whole,
)
from fabctl.recipe.limits import LimitsForm

# Molar mass in g/mol, electrons in the usual acid bath, and density in g/cm3.
METALS = {
    ("Cu", "copper"): ("63.546", "2", "8.96"),
    ("Ni", "nickel"): ("58.6934", "2", "8.908"),
    ("Zn", "zinc"): ("65.38", "2", "7.14"),
    ("Ag", "silver"): ("107.8682", "1", "10.49"),
}
_GASES = {
    "He": "helium",
    "Ar": "argon",
    "N2": "nitrogen",
    "Air": "air",
    "H2": "hydrogen",
    "O2": "oxygen",
    "CH4": "methane",
}


def _named_metal(value: object) -> object:
    if not isinstance(value, str):
        return value
    for (symbol, name), (molar_mass, electrons, density) in METALS.items():
        if value.strip().lower() in (symbol.lower(), name):
            return {
                "molar_mass": f"{molar_mass} g/mol",
                "electrons": electrons,
                "density": f"{density} g/cm3",
            }
    known = ", ".join(symbol for symbol, _ in METALS)
    raise ValueError(f"name one of {known}, or give molar_mass, electrons and density")


def species_name(text: str) -> str:
    """`helium` and `HE` are `He`. A gas that is not listed keeps its name."""
    spelling = units.tidy(text).lower()
    known = (symbol for symbol, name in _GASES.items() if spelling in (symbol.lower(), name))
    return next(known, text.strip())


class MetalForm(Form):
    molar_mass: Annotated[float, quantity(units.MOLAR_MASS)]
    electrons: Annotated[int, whole(1, 8)]
    density: Annotated[float, quantity(units.DENSITY)]


class DepositedForm(Form):
    """What Faraday's law needs to know of a cell."""

    metal: Annotated[
        MetalForm, BeforeValidator(_named_metal, json_schema_input_type=MetalForm | str)
    ]
    area: Annotated[float, quantity(units.AREA)]
    efficiency: Percentage = 100.0

    def cell(self, efficiency_pct: float | None = None) -> plan.Cell:
        metal = plan.Metal(self.metal.molar_mass, self.metal.electrons, self.metal.density)
        return plan.Cell(metal, self.area, efficiency_pct or self.efficiency)


class CellForm(DepositedForm):
    voltage_limit: Voltage


class HeadForm(Form):
    """A recipe's own fields, but for its parameters, cell and steps."""

    format: Version = 1
    name: Words | None = None
    description: str = ""
    source: str = ""
    sample_every: Duration | None = Field(default=None, description="Time between readings")
    limits: LimitsForm | None = Field(default=None, description="Tightens the bench's limits")
    example_bench: Words | None = Field(
        default=None, description="The bench for --sim without --bench"
    )


class StepForm(Form):
    shorthand: ClassVar[str | None] = None  # the field that a bare value fills
    name: Words = ""


class ActionForm(StepForm):
    """A step that stays in the flat plan."""

    @abstractmethod
    def step(self, cell: CellForm | None) -> plan.Step:
        """Raises ValueError if the fields do not fit together."""


class DepositForm(ActionForm):
    """Pass a constant current. Positive plates; negative strips."""

    current_density: Annotated[float, quantity(units.CURRENT_DENSITY, "not zero")] | None = None
    current: Annotated[float, quantity(units.CURRENT, "not zero")] | None = None
    duration: Duration | None = None
    charge: Annotated[float, quantity(units.CHARGE)] | None = None
    thickness: Length | None = None
    mass: Annotated[float, quantity(units.MASS)] | None = None
    efficiency: Percentage | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("current_density", "current")
        self.one_of("duration", "charge", "thickness", "mass")
        return self

    def step(self, cell: CellForm | None) -> plan.Deposit:
        if cell is None:
            raise ValueError("it needs a `cell:` section with metal, area and voltage_limit")
        current_A = self.current or float(f"{(self.current_density or 0) * cell.area:.12g}")
        return plan.Deposit(
            current_A=current_A,
            voltage_limit_V=cell.voltage_limit,
            cell=cell.cell(self.efficiency),
            duration_s=self.duration,
            charge_C=self.charge,
            thickness_um=self.thickness,
            mass_mg=self.mass,
        )


class MillForm(ActionForm):
    """Turn for `total`, in periods of `run`, each followed by `cool`."""

    speed: Speed
    total: Duration
    run: Duration
    cool: Annotated[float, quantity(units.DURATION, "not negative")]
    reverse: Switch = False

    def step(self, cell: CellForm | None) -> plan.Mill:
        if self.total / self.run > 100_000:
            raise ValueError("that is more than 100,000 run periods; lengthen `run`")
        return plan.Mill(
            speed_rpm=self.speed,
            total_s=self.total,
            run_s=self.run,
            cool_s=self.cool,
            reverse=self.reverse,
        )


class GasForm(ActionForm):
    """Set the gas flow (0 sccm stops it), then wait for `purge`."""

    species: Annotated[str, typed(species_name)]
    flow: Annotated[float, quantity(units.FLOW, "not negative")]
    purge: Annotated[float, quantity(units.DURATION, "not negative")] = 0.0

    def step(self, cell: CellForm | None) -> plan.Gas:
        return plan.Gas(species=self.species, flow_sccm=self.flow, purge_s=self.purge)


class RampForm(ActionForm):
    """Take the furnace from its measured temperature to `to`."""

    to: Temperature
    rate: RampRate | None = None
    over: Duration | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("rate", "over")
        return self

    def step(self, cell: CellForm | None) -> plan.Ramp:
        return plan.Ramp(to_degC=self.to, rate_degC_min=self.rate, over_s=self.over)


class HoldForm(ActionForm):
    """Stay at the last ramp's target. Only time inside the band counts."""

    shorthand = "duration"
    duration: Duration
    band: Difference = plan.DEFAULT_BAND_K

    def step(self, cell: CellForm | None) -> plan.Hold:
        return plan.Hold(duration_s=self.duration, band_K=self.band)


class CoolForm(ActionForm):
    """Switch the heater off, leave the gas flowing, and wait for a temperature."""

    below: Temperature
    timeout: Duration = 24 * 3600.0

    def step(self, cell: CellForm | None) -> plan.Cool:
        return plan.Cool(below_degC=self.below, timeout_s=self.timeout)


class UntilForm(Form):
    channel: Words
    above: Words | None = None
    below: Words | None = None
    timeout: Duration | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.one_of("above", "below")
        return self


class WaitForm(ActionForm):
    """Wait for a time, or until a channel passes a level."""

    shorthand = "duration"
    duration: Duration | None = None
    until: UntilForm | None = None
    timeout: Duration | None = None

    def step(self, cell: CellForm | None) -> plan.Wait:
        self.one_of("duration", "until")
        if self.until is None:
            if self.timeout:
                raise ValueError("`timeout` goes with `until`; remove it")
            return plan.Wait(duration_s=self.duration or 0.0)
        until = self.until
        if (self.timeout is None) == (until.timeout is None):
            raise ValueError("`until` needs one `timeout`, so that the wait cannot last for ever")
        return plan.Wait(
            duration_s=self.timeout or until.timeout or 0.0,
            channel=until.channel,
            above=until.above,
            below=until.below,
        )


class SetForm(ActionForm):
    """Set a named channel of a bench instrument."""

    channel: Words
    to: Words

    def step(self, cell: CellForm | None) -> plan.Set:
        return plan.Set(channel=self.channel, to=self.to)


class ManualForm(ActionForm):
    """Ask the operator to do something, and wait for the confirmation."""

    shorthand = "do"
    do: Words
    record: dict[str, Words] = Field({}, description="Values to type in: name, and unit or `text`")
    duration: Duration = 0.0

    @field_validator("record", mode="before")
    @classmethod
    def _plain_names(cls, record: object) -> object:
        for name in record if isinstance(record, dict) else ():
            if "=" in name or not name.strip():
                raise ValueError("a recorded value's name cannot be empty or hold `=`")
        return record

    def step(self, cell: CellForm | None) -> plan.Manual:
        record = tuple(self.record.items())
        return plan.Manual(text=self.do, record=record, duration_s=self.duration)


class RepeatForm(StepForm):
    """Do `steps` several times."""

    times: Annotated[int, whole(1)]
    steps: Any


class IncludeForm(StepForm):
    """Do another recipe's steps, setting its parameters with `with`."""

    shorthand = "recipe"
    recipe: Words
    with_: dict[str, Words] = Field({}, alias="with")


STEP_FORMS: dict[str, type[StepForm]] = {
    "deposit": DepositForm,
    "mill": MillForm,
    "gas": GasForm,
    "ramp": RampForm,
    "hold": HoldForm,
    "cool": CoolForm,
    "wait": WaitForm,
    "set": SetForm,
    "manual": ManualForm,
    "repeat": RepeatForm,
    "include": IncludeForm,
}
