"""A recipe after loading: flat steps in plain floats, with nothing left to look up."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

from pydantic import Discriminator

from fabctl.recipe.limits import Limits

DEFAULT_BAND_K = 5.0


@dataclass(frozen=True, slots=True)
class Metal:
    molar_mass_g_mol: float
    electrons: int
    density_g_cm3: float


@dataclass(frozen=True, slots=True)
class Cell:
    metal: Metal
    area_cm2: float
    efficiency_pct: float = 100.0


@dataclass(frozen=True, slots=True, kw_only=True)
class _Step:
    name: str = ""
    place: str = ""  # file and line


@dataclass(frozen=True, slots=True, kw_only=True)
class Deposit(_Step):
    """Exactly one of the four endings is given. A negative current strips."""

    kind: Literal["deposit"] = "deposit"
    current_A: float
    voltage_limit_V: float
    cell: Cell
    duration_s: float | None = None
    charge_C: float | None = None
    thickness_um: float | None = None
    mass_mg: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Mill(_Step):
    kind: Literal["mill"] = "mill"
    speed_rpm: float
    total_s: float
    run_s: float
    cool_s: float
    reverse: bool = False  # every second run period turns the other way


@dataclass(frozen=True, slots=True, kw_only=True)
class Gas(_Step):
    kind: Literal["gas"] = "gas"
    species: str
    flow_sccm: float
    purge_s: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Ramp(_Step):
    kind: Literal["ramp"] = "ramp"
    to_degC: float
    rate_degC_min: float | None = None
    over_s: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Hold(_Step):
    kind: Literal["hold"] = "hold"
    duration_s: float
    band_K: float = DEFAULT_BAND_K
    at_degC: float = 0.0  # the target of the ramp before it


@dataclass(frozen=True, slots=True, kw_only=True)
class Cool(_Step):
    kind: Literal["cool"] = "cool"
    below_degC: float
    timeout_s: float = 24 * 3600.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Wait(_Step):
    """For `duration_s`; or, given a channel, until it passes a level, for at most that long."""

    kind: Literal["wait"] = "wait"
    duration_s: float
    channel: str | None = None
    above: str | None = None
    below: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Set(_Step):
    kind: Literal["set"] = "set"
    channel: str
    to: str  # text until the bench says the channel's unit


@dataclass(frozen=True, slots=True, kw_only=True)
class Manual(_Step):
    kind: Literal["manual"] = "manual"
    text: str
    record: tuple[tuple[str, str], ...] = ()  # names and units
    duration_s: float = 0.0  # timed from the confirmation


Step: TypeAlias = Annotated[
    Deposit | Mill | Gas | Ramp | Hold | Cool | Wait | Set | Manual, Discriminator("kind")
]


@dataclass(frozen=True, slots=True)
class Sources:
    """Everything that a plan was made from, so that it can be made again with no files."""

    main: str
    files: dict[str, str]  # text, by label
    includes: dict[str, dict[str, str]]  # label of each include, by including file and reference
    settings: dict[str, str]  # from --set


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    name: str
    description: str = ""
    source: str = ""
    parameters: dict[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()  # about its text, such as assumptions left at their defaults
    limits: Limits = field(default_factory=Limits)
    sample_every_s: float | None = None
    example_bench: str | None = None
    sources: Sources
    steps: tuple[Step, ...] = ()
