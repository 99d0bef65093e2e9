"""A third-party driver, for a made-up SCPI supply. Its package registers it with:

[project.entry-points."fabctl.drivers"]
acme-supply = "acme_supply:AcmeSupply"
"""

from fabctl import drivers


class AcmeSupply(drivers.Source):
    form = drivers.ScpiSettings  # subclass it to add settings of your own

    def __init__(self, port: drivers.Port, settings: drivers.ScpiSettings) -> None:
        super().__init__(port, settings)
        self._scpi = drivers.Scpi(port, settings)

    @classmethod
    def capabilities(cls, settings: drivers.ScpiSettings) -> drivers.Capabilities:
        return drivers.Capabilities(
            ranges=(drivers.Range(2.0, resolution=1e-4, voltage_V=30),),
            power_loss="the current keeps flowing",
        )

    def identify(self) -> str:
        if not (identity := self._scpi.identity()).startswith("ACME,"):
            raise drivers.InstrumentError(f"this is not an ACME supply: it says {identity!a}")
        return identity

    def inspect(self) -> list[drivers.Finding]:
        return []

    def is_live(self) -> bool:
        return self._scpi.is_on("OUTP?")

    def make_safe(self) -> float:
        off_s = self._scpi.send("OUTP OFF")
        if self.is_live():
            raise drivers.InstrumentError("the output is still on")
        return off_s

    def prepare(self) -> None:
        self._scpi.send("*CLS")

    def drive(self, command: drivers.Drive) -> float:
        edge_s = self._scpi.send(f"APPL {command.voltage_limit_V},{command.current_A}", "OUTP ON")
        self._scpi.check_errors()
        return edge_s

    def read(self) -> drivers.SourceReading:
        current_A, voltage_V, at_limit = self._scpi.numbers("MEAS?", 3)
        return drivers.SourceReading(current_A, voltage_V, bool(at_limit))
