"""Bench files: which instrument has which role, where it is, and what it may be asked for."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from fabctl.adapters.drivers import adapter_for, drivers
from fabctl.adapters.roles import Adapter
from fabctl.adapters.settings import Settings
from fabctl.adapters.transports import wire_of
from fabctl.errors import InputError, nearest, quoted, suggest
from fabctl.lab import Lab
from fabctl.process.setup import Instrument, Role, Setup
from fabctl.recipe.document import Fields, Node, Text, fields_at, parse_document, read_source
from fabctl.recipe.forms import Form, Version, Words, refuse_if_any, validate
from fabctl.recipe.limits import Limits, LimitsForm

ROLES: tuple[Role, ...] = ("source", "mill", "furnace", "gas")


class BenchForm(Form):
    format: Version = 1
    name: Words | None = None
    description: str = ""
    instruments: dict[str, Any] = Field(description="By role; any other name is a set of channels")
    limits: LimitsForm | None = None


@dataclass(frozen=True)
class Station:
    """One instrument of a bench."""

    name: str
    adapter: type[Adapter]
    settings: Settings
    typed: dict[str, Any]  # the settings as text, from which another process can rebuild them

    @property
    def role(self) -> Role:
        return role_named(self.name)

    @property
    def wire(self) -> str:
        return wire_of(self.settings.address)

    def __str__(self) -> str:
        where = f" at {self.settings.address}" if self.settings.address else ""
        return f"{self.name} ({self.settings.driver}{where})"

    def instrument(self) -> Instrument:
        return Instrument(
            role=self.role,
            driver=self.settings.driver,
            address=self.settings.address,
            settings={key: text for key, text in self.typed.items() if isinstance(text, str)},
            can=self.adapter.capabilities(self.settings),
        )

    @classmethod
    def from_typed(cls, name: str, typed: dict[str, Any]) -> "Station":
        adapter = adapter_for(typed["driver"].lower())
        assert adapter is not None
        return cls(name, adapter, adapter.form.model_validate(typed), typed)


@dataclass(frozen=True)
class Bench:
    name: str
    stations: dict[str, Station]
    limits: Limits
    path: Path
    typed: dict[str, Any]  # the file, as text

    def setup(self) -> Setup:
        instruments = {name: station.instrument() for name, station in self.stations.items()}
        return Setup(self.name, instruments, self.limits)

    def wired(self) -> dict[str, Station]:
        """All but those that are worked by hand."""
        return {name: each for name, each in self.stations.items() if each.settings.address}

    def only(self, setup: Setup) -> "Bench":
        return replace(self, stations={name: self.stations[name] for name in setup.instruments})


def role_named(name: str) -> Role:
    return next((role for role in ROLES if role == name), "channels")


def load_bench(name: str, lab: Lab) -> Bench:
    path = lab.find("instruments", name, "bench")
    problems: list[str] = []
    document = parse_document(read_source(path), str(path), problems)
    form = validate(BenchForm, document, "the bench", problems)
    listed = document.get("instruments")
    stations: dict[str, Station] = {}
    limits = form.limits.limits(document.place_of("limits")) if form and form.limits else Limits()
    for key, node in listed.items() if isinstance(listed, Fields) else ():
        if station := _station(str(key), node, lab, path.parent, problems):
            stations[station.name] = station
            if station.settings.limits:
                limits = limits.tightened(station.settings.limits.limits(node.place))
    problems += _clashes(stations, listed) if isinstance(listed, Fields) else ()
    refuse_if_any(problems)
    assert form is not None
    return Bench(form.name or path.stem, stations, limits, path.resolve(), plain(document))


def _station(name: str, node: Node, lab: Lab, folder: Path, problems: list[str]) -> Station | None:
    try:
        adapter = _adapter(name, node)
        assert isinstance(node, Fields)
        if (
            isinstance(profile := node.get("profile"), Text)
            and "profile" in adapter.form.model_fields
        ):
            node = fields_at(
                node.place, {**node, "profile": _profile(profile, lab, folder, problems)}
            )
    except InputError as error:
        problems += error.problems
        _check_the_rest(name, node, problems)
        return None
    if (
        role_named(name) == "channels"
        and "profile" in adapter.form.model_fields
        and "profile" not in node
    ):
        remedy = f"give it a profile, or name it for its role: {suggest(name, ROLES)}"
        problems.append(f"{node.place}: {quoted(name)} is not a role; {remedy}")
        return None
    settings = validate(adapter.form, node, name, problems)
    return None if settings is None else Station(name, adapter, settings, plain(node))


def _check_the_rest(name: str, node: Node, problems: list[str]) -> None:
    """With no usable driver: against the one that was probably meant, or else just the limits."""
    if not isinstance(node, Fields):
        return
    meant = nearest(str(node.get("driver", "")), drivers())
    with suppress(Exception):  # a driver that cannot be loaded has been reported
        if meant and "profile" not in node and (adapter := adapter_for(meant)):
            validate(adapter.form, node, name, problems)
        elif "limits" in node:
            validate(LimitsForm, node["limits"], "limits", problems)


def _profile(name: Text, lab: Lab, folder: Path, problems: list[str]) -> Fields:
    try:
        path = lab.find("instruments", name, "profile", folder)
    except InputError as error:
        raise InputError(f"{name.place}: {error}") from None
    return parse_document(read_source(path), str(path), problems)


def _clashes(stations: dict[str, Station], listed: Fields) -> Iterator[str]:
    """Two instruments may share a line, but not a unit on it, nor a channel's name."""
    owners: dict[object, str] = {}
    for name, station in stations.items():
        claims: dict[object, str] = {
            c.name: f"channel {c.name}" for c in station.instrument().can.channels
        }
        if station.settings.address:
            claims[station.wire, getattr(station.settings, "unit", None)] = "address and unit"
        for claim, what in claims.items():
            if (owner := owners.setdefault(claim, name)) != name:
                yield f"{listed.place_of(name)}: {name} has the same {what} as {owner}; change one"


def _adapter(name: str, node: Node) -> type[Adapter]:
    driver = node.get("driver") if isinstance(node, Fields) else None
    if not isinstance(driver, Text):
        raise InputError(f"{node.place}: {name} needs a driver; {suggest('', drivers())}")
    try:
        adapter = adapter_for(driver.lower())
    except Exception as error:
        raise InputError(f"{driver.place}: driver {driver} cannot be loaded: {error}") from None
    if adapter is None:
        remedy = suggest(driver, drivers())
        raise InputError(f"{driver.place}: there is no driver {quoted(driver)}; {remedy}")
    if not adapter.serves(role_named(name)):
        wanted = "a name that is not a role's" if adapter.role == "channels" else adapter.role
        raise InputError(
            f"{driver.place}: {driver} cannot be the {quoted(name)}; list it under {wanted}"
        )
    return adapter


def plain(node: Node) -> Any:
    if isinstance(node, Fields):
        return {str(key): plain(value) for key, value in node.items()}
    return str(node) if isinstance(node, Text) else [plain(item) for item in node]
