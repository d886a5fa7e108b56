"""A Keysight 34465A."""

from instruments.sim.bases import SimulatedMeter
from instruments.sim.instrument import OVERFLOW, Timing
from instruments.sim.scpi import Request


class Keysight34465a(SimulatedMeter):
    identity = "Keysight Technologies,34465A,{serial},A.03.01"
    timing = Timing(query_s=(0.02, 0.04), refresh_s=0.2)
    error_format = '{code:+d},"{message}"'

    def declare(self) -> None:
        self.declare_common()
        self.choice("[SENSe:]FUNCtion", "function", {"VOLTage[:DC]": '"VOLT"', "TEMPerature": '"TEMP"'})
        self.on("CONFigure:VOLTage[:DC]", lambda _: self._configure('"VOLT"'))
        self.on("CONFigure:TEMPerature", lambda _: self._configure('"TEMP"'))
        self.on("MEASure:VOLTage[:DC]?", lambda request: self._measure('"VOLT"', request))
        self.on("MEASure:TEMPerature?", lambda request: self._measure('"TEMP"', request))
        self.choice("UNIT:TEMPerature", "unit", {"C": "C", "F": "F"})
        thermocouple = "[SENSe:]TEMPerature:TRANsducer:TCouple"
        self.choice(f"{thermocouple}:RJUNction:TYPE", "junction", {"INTernal": "INT", "FIXed": "FIX"})
        self.flag(f"{thermocouple}:CHECk", "check")
        self.on("READ?", self._read)

    def _configure(self, function: str) -> None:
        self.settings[1].update(function=function, check=False)

    def _measure(self, function: str, request: Request) -> str:
        self._configure(function)
        return self._read(request)

    def _read(self, request: Request) -> str:
        settings = self.settings[1]
        if settings["function"] == '"VOLT"':
            return format(self.voltage_v(1), self.number_format)
        value = self.temperature_c(1, settings["check"])
        return format(
            value * 1.8 + 32 if settings["unit"] == "F" and value < OVERFLOW else value, self.number_format
        )
