"""Working on a bench outside a run."""

from collections.abc import Iterator
from contextlib import contextmanager

from fabctl.adapters.bench import Bench
from fabctl.adapters.roles import Adapter
from fabctl.errors import InstrumentError
from fabctl.executor import locks
from fabctl.executor.connecting import identify, real_adapters
from fabctl.executor.host import user_name
from fabctl.executor.securing import Secured, explain, secure
from fabctl.process.interruptions import unsafe_advice
from fabctl.process.readings import FurnaceReading
from fabctl.process.sensing import doubt_temperature
from fabctl.process.setup import DEFAULT_LIMITS


@contextmanager
def _claimed(bench: Bench, command: str) -> Iterator[dict[str, Adapter]]:
    stations = bench.wired()
    wires = [station.wire for station in stations.values()]
    with (
        locks.claim(wires, f"`fabctl bench {command}` of {user_name()}"),
        real_adapters(stations) as adapters,
    ):
        yield adapters


def make_safe(bench: Bench) -> Secured:
    """An instrument that is not what the bench says is left alone: its "stop" could be a start."""
    with _claimed(bench, "safe") as adapters:
        strangers = {}
        for name, adapter in adapters.items():
            try:
                identify(adapter)
            except Exception as error:
                strangers[name] = unsafe_advice(explain(error))
        known = {name: adapter for name, adapter in adapters.items() if name not in strangers}
        keep_gas = "furnace" in bench.stations and not _is_cold(bench, known.get("furnace"))
        secured = secure(known, keep_gas)
    secured.unsafe |= strangers
    for name in bench.stations.keys() - adapters.keys():
        secured.left_on[name] = "worked by hand; see to it yourself"
    return secured


def _is_cold(bench: Bench, furnace: Adapter | None) -> bool:
    try:
        reading = furnace.read() if furnace else None
    except InstrumentError:
        return False
    if not isinstance(reading, FurnaceReading) or doubt_temperature(reading, None, 0, 0):
        return False
    cold_degC = bench.limits.gas_off_below_degC or DEFAULT_LIMITS.gas_off_below_degC or 0
    return (reading.temperature_degC or 0) < cold_degC
