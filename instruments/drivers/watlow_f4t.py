"""Chambers with a Watlow F4T controller, over SCPI."""

from typing import Annotated, Literal

from pydantic import Field

from instruments import replies
from instruments.drivers.sensors import ChamberDriver
from instruments.drivers.settings import Number, Switch
from instruments.errors import InstrumentFault, LinkError
from instruments.wire import Wire


class WatlowF4t(ChamberDriver):
    """The network has a temperature unit of its own. It is asked for and converted, never assumed."""

    wire = Wire(identity=r"Watlow.*F4T", set_gap_s=0.2)
    setpoint = Number(":SOURCE:CLOOP1:SPOINT {value}", decimals=1)
    temperature_query = ":SOURCE:CLOOP1:PVALUE?"

    class Options(ChamberDriver.Options):
        unit: Literal["C", "F"] | None = None
        """For firmware that cannot be asked."""
        run_output: Annotated[int, Field(ge=1, le=8)] | None = None
        """The event output that starts the chamber, where it is wired so."""
        cascade: bool = False

    options: Options
    _is_fahrenheit: bool
    _run_switch: Switch | None = None
    """The event output, once it has been switched on."""

    async def set_up(self) -> None:
        if self.options.cascade:
            self.setpoint = Number(":SOURCE:CASCADE1:SPOINT {value}", decimals=1)
            self.temperature_query = ":SOURCE:CASCADE1:INNER:PVALUE?"
        await self._find_unit()

    async def program(self, setpoint_c: float) -> None:
        await self._find_unit()
        setpoint = setpoint_c * 1.8 + 32 if self._is_fahrenheit else setpoint_c
        try:
            await self.set(self.setpoint, setpoint)
        except InstrumentFault:
            # During a ramp the query gives a lagging setpoint, which cannot be told from a lost command.
            await self.send(":SOURCE:CLOOP1:RACTION OFF")
            await self.set(self.setpoint, setpoint)

    async def run(self) -> None:
        if self.options.run_output:
            switch = Switch(f":OUTPUT{self.options.run_output}:STATE {{value}}")
            await self.set(switch, True)
            self._run_switch = switch

    async def alarm(self) -> str | None:
        if self._run_switch and not await self.get(self._run_switch):
            return "it has been stopped"
        if self.options.cascade:
            return None
        state = await self.ask(":SOURCE:CLOOP1:ERROR?", lambda reply: replies.word(reply, "ERROR", "NONE"))
        return "its temperature sensor has failed" if state == "ERROR" else None

    async def read_temperature_c(self) -> float:
        reading = await super().read_temperature_c()
        return (reading - 32) / 1.8 if self._is_fahrenheit else reading

    async def _find_unit(self) -> None:
        self._is_fahrenheit = (self.options.unit or await self._ask_unit()) == "F"

    async def _ask_unit(self) -> str:
        try:
            return await self.ask(":UNIT:TEMPERATURE?", lambda reply: replies.word(reply, "C", "F"))
        except LinkError as error:
            advice = 'old firmware works in Fahrenheit and needs options.unit = "F"'
            raise LinkError(f"{error}; {advice}") from error
