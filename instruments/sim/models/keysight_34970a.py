"""A Keysight 34970A with a multiplexer in each slot, left with its readings in their long form."""

import re

from instruments.sim.bases import SimulatedMeter
from instruments.sim.instrument import OVERFLOW
from instruments.sim.scpi import Refused, Request

_TIME_PER_INPUT_S = 0.04


class Keysight34970a(SimulatedMeter):
    identity = "HEWLETT-PACKARD,34970A,{serial},13-2-2"
    error_format = '{code:+d},"{message}"'
    _scan_list: tuple[int, ...] = ()

    def declare(self) -> None:
        self.declare_common()
        self.choice("[SENSe:]FUNCtion", "function", {"VOLTage[:DC]": '"VOLT"', "TEMPerature": '"TEMP"'})
        self.on("CONFigure:VOLTage[:DC]", lambda request: self._configure('"VOLT"', request))
        self.on("CONFigure:TEMPerature", lambda request: self._configure('"TEMP"', request))
        self.on("MEASure:TEMPerature?", self._measure_temperature)
        self.choice("UNIT:TEMPerature", "unit", {"C": "C", "F": "F"})
        thermocouple = "[SENSe:]TEMPerature:TRANsducer:TCouple"
        self.choice(f"{thermocouple}:TYPE", "type", {kind: kind for kind in "JBEKNRST"})
        self.choice(f"{thermocouple}:RJUNction:TYPE", "junction", {"INTernal": "INT", "FIXed": "FIX"})
        self.flag(f"{thermocouple}:CHECk", "check")
        for field in ("UNIT", "TIME", "CHANnel"):
            self.flag(f"FORMat:READing:{field}", f"shows {field}", True)
        self.on("ROUTe:SCAN", self._scan)
        self.on("READ?", self._read)

    def _configure(self, function: str, request: Request) -> None:
        kind = request.arguments[1] if len(request.arguments) > 1 else "J"
        self.settings[request.port].update(function=function, type=kind, check=False)
        self._scan_list = (request.port,)

    def _measure_temperature(self, request: Request) -> str:
        self._configure('"TEMP"', request)
        return self._read(request)

    def _scan(self, request: Request) -> None:
        listed = re.findall(r"\d{3}", ",".join(request.arguments))
        self._scan_list = tuple(sorted(map(int, listed))) or (request.port,)

    def _read(self, request: Request) -> str:
        if not self._scan_list:
            raise Refused(113, "Channel list: empty scan list")
        self.take_time(_TIME_PER_INPUT_S * len(self._scan_list))
        return ",".join(map(self._reading, self._scan_list))

    def _reading(self, port: int) -> str:
        settings = self.settings[port]
        if settings["function"] == '"VOLT"':
            value, unit = self.voltage_v(port), "VDC"
        else:
            value, unit = self.temperature_c(port, settings["check"]), settings["unit"]
            value = value * 1.8 + 32 if unit == "F" and value < OVERFLOW else value
        extras = {"UNIT": f" {unit}", "TIME": ",00000000.017", "CHANnel": f",{port}"}
        shown = (text for field, text in extras.items() if self.settings[1][f"shows {field}"])
        return format(value, self.number_format) + "".join(shown)
