"""Keysight 34970A and 34972A scanning meters, for thermocouples and cells' voltages."""

from typing import Literal

from instruments.drivers.sensors import MeterDriver
from instruments.drivers.settings import Choice, Switch
from instruments.wire import Wire

_THERMOCOUPLE = "SENS:TEMP:TRAN:TC"
_TIME_PER_INPUT_S = 0.1


def _choice(header: str) -> Choice:
    return Choice(header + " {value},(@{n})", header + "? (@{n})")


class Keysight34970a(MeterDriver):
    # Over USB a query has been seen to take the whole time-out, so that is kept short.
    wire = Wire(identity=r"(HEWLETT|HP|Agilent|Keysight).*,\s*3497[02]A", timeout_s=1.0)
    port_numbers = tuple(slot + channel for slot in (100, 200, 300) for channel in range(1, 41))
    error_query = "SYST:ERR?"
    # As one message, neither a lost command nor another input's turn can leave the wrong input selected.
    read_query = "ROUT:SCAN (@{n});:READ?"

    class Options(MeterDriver.Options):
        thermocouple: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K"

    options: Options

    async def configure(self) -> None:
        self.reading_period_s = _TIME_PER_INPUT_S * len(self.siblings)
        function = "SENS:FUNC? (@{n})"
        if self.measures == "voltage":
            await self.set(Choice("CONF:{value}:DC (@{n})", function, answers={"VOLT:DC": "VOLT"}), "VOLT")
        else:
            await self.set(
                Choice(f"CONF:{{value}} TC,{self.options.thermocouple},(@{{n}})", function), "TEMP"
            )
            await self.set(_choice(f"{_THERMOCOUPLE}:TYPE"), self.options.thermocouple)
            await self.set(_choice("UNIT:TEMP"), "C")
            await self.set(_choice(f"{_THERMOCOUPLE}:RJUN:TYPE"), "INT")
            check = f"{_THERMOCOUPLE}:CHEC"
            await self.set(Switch(check + " {value},(@{n})", check + "? (@{n})"), True)
        for field in ("UNIT", "CHAN", "TIME"):
            await self.set(Switch(f"FORM:READ:{field} {{value}}"), False)
