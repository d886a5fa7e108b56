"""The Keysight 34465A multimeter, for a thermocouple or the cell's voltage."""

from typing import Literal

from instruments.drivers.sensors import MeterDriver
from instruments.drivers.settings import Choice, Switch
from instruments.wire import Wire


class Keysight34465a(MeterDriver):
    wire = Wire(identity=r"(Keysight|Agilent).*,\s*344(65|70)A")
    error_query = "SYST:ERR?"
    reading_period_s = 0.25  # Ten power-line cycles, the default.

    class Options(MeterDriver.Options):
        thermocouple: Literal["E", "J", "K", "N", "R", "T"] = "K"

    options: Options

    async def configure(self) -> None:
        if self.measures == "voltage":
            await self.set(Choice("CONF:{value}:DC", "FUNC?", answers={"VOLT:DC": "VOLT"}), "VOLT")
            return
        await self.set(Choice(f"CONF:{{value}} TC,{self.options.thermocouple}", "FUNC?"), "TEMP")
        await self.set(Choice("UNIT:TEMP {value}"), "C")
        await self.set(Choice("TEMP:TRAN:TC:RJUN:TYPE {value}"), "INT")
        await self.set(Switch("TEMP:TRAN:TC:CHEC {value}"), True)
