"""The Keithley DMM6500 multimeter, for a thermocouple or the cell's voltage."""

from typing import Annotated, Literal

from pydantic import Field

from instruments.drivers.keithley_2450 import require_scpi
from instruments.drivers.sensors import MeterDriver
from instruments.drivers.settings import Choice, Number, Switch
from instruments.wire import Wire

_FUNCTION = Choice(':SENS:FUNC "{value}"', answers={"VOLT": "VOLT:DC"})


class KeithleyDmm6500(MeterDriver):
    wire = Wire(identity=r"KEITHLEY.*,\s*MODEL DMM6500")
    error_query = ":SYST:ERR?"
    read_query = ":READ?"

    class Options(MeterDriver.Options):
        thermocouple: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K"
        cold_junction_c: Annotated[float, Field(ge=0, le=65)] = 23.0
        """The temperature of the front terminals, which have no sensor. Its error is the reading's."""

    options: Options

    async def set_up(self) -> None:
        await require_scpi(self)
        await super().set_up()

    async def configure(self) -> None:
        if self.measures == "voltage":
            await self.set(_FUNCTION, "VOLT:DC")
            return
        await self.set(_FUNCTION, "TEMP")
        choices = {"TRAN": "TC", "TC:TYPE": self.options.thermocouple, "UNIT": "CELS", "TC:RJUN:RSEL": "SIM"}
        for keyword, word in choices.items():
            await self.set(Choice(f":SENS:TEMP:{keyword} {{value}}"), word)
        await self.set(Number(":SENS:TEMP:TC:RJUN:SIM {value}", decimals=1), self.options.cold_junction_c)
        await self.set(Switch(":SENS:TEMP:ODET {value}"), True)
