"""Making instruments safe when no executor is there to do it."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fabctl.adapters.roles import Adapter, carry_out
from fabctl.errors import InstrumentError
from fabctl.process.commands import Command, MakeSafe
from fabctl.process.interruptions import GAS_ADVICE, unsafe_advice

_ATTEMPTS = 3
_SAFE_PATIENCE_S = 15.0  # long enough for a USB adapter or a network link to come back


def insist(
    adapter: Adapter, command: Command, give_up: Callable[[], bool] = lambda: False
) -> tuple[float, int]:
    """Try a command, then again over new connections. Returns its time and the attempts made."""
    port, attempts = adapter.port, 0
    deadline_s = port.now() + _SAFE_PATIENCE_S * isinstance(command, MakeSafe)
    while True:
        attempts += 1
        try:
            return carry_out(adapter, command), attempts
        except Exception as error:  # even a driver's bug must not stop the next attempt
            if give_up() or (attempts >= _ATTEMPTS and port.now() >= deadline_s):
                raise InstrumentError(explain(error)) from error
            port.close()
            port.sleep(min(1.0, 0.2 * (attempts - 1)))


def explain(error: BaseException) -> str:
    return str(error) if isinstance(error, InstrumentError) else f"the driver failed: {error!r}"


@dataclass
class Secured:
    off: dict[str, float] = field(default_factory=dict)  # on the ports' clock
    unsafe: dict[str, str] = field(default_factory=dict)
    left_on: dict[str, str] = field(default_factory=dict)


def secure(adapters: Mapping[str, Adapter], keep_gas: bool) -> Secured:
    """All wires at once, so that a dead one does not hold up the rest."""
    secured = Secured()
    if keep_gas and "gas" in adapters:
        secured.left_on["gas"] = GAS_ADVICE
    wires: dict[int, list[str]] = {}
    # On a shared wire the mill goes last, because it waits to stand still.
    for name in sorted(adapters.keys() - secured.left_on.keys(), key=lambda name: name == "mill"):
        wires.setdefault(id(adapters[name].port), []).append(name)

    def switch_off(names: list[str]) -> None:
        for name in names:
            try:
                secured.off[name] = insist(adapters[name], MakeSafe())[0]
            except InstrumentError as error:
                secured.unsafe[name] = unsafe_advice(str(error))

    threads = [threading.Thread(target=switch_off, args=(names,)) for names in wires.values()]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return secured
