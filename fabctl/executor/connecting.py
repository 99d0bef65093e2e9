"""Reaching a bench's instruments, and making sure that they are what the bench file says."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from fabctl.adapters.bench import Station
from fabctl.adapters.port import Port
from fabctl.adapters.roles import Adapter, Finding
from fabctl.adapters.transports import open_port
from fabctl.errors import InstrumentError
from fabctl.executor.securing import explain, insist
from fabctl.process.commands import MakeSafe


@contextmanager
def real_adapters(stations: Mapping[str, Station]) -> Iterator[dict[str, Adapter]]:
    """Instruments at one address share a port. Nothing is opened until it is used."""
    ports: dict[str, Port] = {}
    for station in stations.values():
        ports.setdefault(station.wire, open_port(station.settings))
    try:
        yield {
            name: each.adapter(ports[each.wire], each.settings) for name, each in stations.items()
        }
    finally:
        for port in ports.values():
            port.close()


@dataclass(frozen=True, slots=True)
class Survey:
    """What one instrument says about itself."""

    identity: str = ""
    live: bool = False
    findings: tuple[Finding, ...] = ()
    error: str = ""

    def problems(self, station: Station) -> list[str]:
        causes = [f"{f.setting} is {f.value}; {f.fix}" for f in self.findings if f.blocks]
        return [f"{station}: {cause}" for cause in filter(None, (self.error, *causes))]


def identify(adapter: Adapter) -> str:
    try:
        return adapter.identify()
    except InstrumentError:  # a dead program may have left half a line on the wire
        return adapter.identify()


def survey(station: Station, adapter: Adapter) -> Survey:
    """Changes nothing on the instrument."""
    identity = ""
    try:
        identity = identify(adapter)
        findings = tuple(adapter.inspect())
        return Survey(identity, adapter.is_live(), findings)
    except Exception as error:
        return Survey(identity, error=f"{explain(error)}; {_what_to_check(station, str(error))}")


def _what_to_check(station: Station, cause: str) -> str:
    settings = station.settings
    if "link is down" in cause:
        return "check the address and the cable, and that no other program has the port open"
    if not any(word in cause for word in ("no reply", "garbled", "makes no sense")):
        return "check the driver and the address in the bench file"
    expected = [f"unit {unit}"] if (unit := getattr(settings, "unit", None)) is not None else []
    if not settings.address.upper().startswith(("TCPIP", "GPIB", "USB")):
        expected.append(f"{settings.baud} baud 8{settings.parity}{settings.stop_bits}")
    if terminator := getattr(settings, "terminator", None):
        expected.append("replies ending in " + terminator.replace("\r", "CR").replace("\n", "LF"))
    return (
        f"check that it is on, that it is this model, and that it is set for {', '.join(expected)}"
    )


def take_over(station: Station, adapter: Adapter, was_live: bool) -> str | None:
    """Bring the output down and set the instrument up. Returns a remark for the log, if any."""
    try:
        if station.role != "gas":
            insist(adapter, MakeSafe())
        adapter.prepare()
    except Exception as error:
        warning = "; its output MAY STILL BE ON" * was_live
        raise InstrumentError(f"{station}: {explain(error)}{warning}") from error
    if not was_live:
        return None
    if station.role == "gas":
        return "gas: it was already flowing at connection, and was left so"
    return f"{station.name}: its output was already on at connection, and was switched off"
