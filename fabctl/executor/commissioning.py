"""Working on a bench outside a run."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from fabctl.adapters.bench import Bench
from fabctl.adapters.roles import Adapter
from fabctl.errors import InputError, InstrumentError
from fabctl.executor import locks
from fabctl.executor.connecting import Survey, identify, real_adapters, survey
from fabctl.executor.securing import Secured, explain, secure
from fabctl.executor.virtual import simulators_for
from fabctl.lab import user_name, write_file
from fabctl.process.interruptions import UNCONFIRMED_ADVICE, unsafe_advice
from fabctl.process.readings import FurnaceReading
from fabctl.process.sensing import doubt_temperature
from fabctl.process.setup import DEFAULT_LIMITS
from fabctl.simulators.faults import Fault
from fabctl.simulators.server import Server

_SERVED = "# Written by `fabctl bench simulate`. It works while that runs.\n"


@contextmanager
def _claimed(bench: Bench, command: str) -> Iterator[dict[str, Adapter]]:
    stations = bench.wired()
    wires = [station.wire for station in stations.values()]
    with (
        locks.claim(wires, f"`fabctl bench {command}` of {user_name()}"),
        real_adapters(stations) as adapters,
    ):
        yield adapters


def check_bench(bench: Bench) -> dict[str, Survey]:
    """It only reads."""
    with _claimed(bench, "check") as adapters:
        return {name: survey(bench.stations[name], adapter) for name, adapter in adapters.items()}


@contextmanager
def serving_simulators(
    bench: Bench, path: Path, faults: Sequence[Fault] = (), pty: bool = False
) -> Iterator[dict[str, str]]:
    """Serve the bench's simulators in real time, and write a bench file that points at them."""
    if path.exists() and not _is_served_bench(path):
        raise InputError(f"{path} exists, and `bench simulate` did not write it; name another file")
    with ExitStack() as stack:
        addresses = {
            name: stack.enter_context(Server(device, pty and not device.visa)).address
            for name, device in simulators_for(bench, faults).items()
        }
        instruments = {
            name: station.typed | ({"address": addresses[name]} if name in addresses else {})
            for name, station in bench.stations.items()
        }
        document = bench.typed | {"name": f"{bench.name}-simulated", "instruments": instruments}
        write_file(path, _SERVED + yaml.safe_dump(document, sort_keys=False, allow_unicode=True))
        yield addresses


def _is_served_bench(path: Path) -> bool:
    return path.is_file() and path.read_bytes()[: len(_SERVED)] in (_SERVED.encode(), b"")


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
        gas = {"gas": known.pop("gas")} if "gas" in known else {}
        secured = secure(known, keep_gas=False)
        is_cold = "furnace" in secured.off and _is_cold(bench, known["furnace"])
        last = secure(gas, keep_gas="furnace" in bench.stations and not is_cold)
    secured = Secured(secured.off | last.off, secured.unsafe | last.unsafe, last.left_on)
    secured.unsafe |= strangers
    for name in [name for name in secured.off if not adapters[name].can.confirms_off]:
        del secured.off[name]
        secured.left_on[name] = UNCONFIRMED_ADVICE
    for name in bench.stations.keys() - adapters.keys():
        secured.left_on[name] = "worked by hand; see to it yourself"
    return secured


def _is_cold(bench: Bench, furnace: Adapter) -> bool:
    try:
        reading = furnace.read()
    except InstrumentError:
        return False
    if not isinstance(reading, FurnaceReading) or doubt_temperature(reading, None, 0, 0):
        return False
    cold_degC = bench.limits.gas_off_below_degC or DEFAULT_LIMITS.gas_off_below_degC or 0
    return (reading.temperature_degC or 0) < cold_degC
