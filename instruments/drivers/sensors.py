"""Chambers and meters. Neither passes current through the cell."""

from abc import ABC, abstractmethod
from typing import Annotated, Self

from pydantic import Field, model_validator

from instruments import replies
from instruments.drivers.base import Driver
from instruments.drivers.settings import Number
from instruments.errors import InstrumentFault

Celsius = Annotated[float, Field(ge=-100, le=300)]


class ChamberDriver(Driver):
    role = "chamber"
    setpoint: Number
    temperature_query: str

    class Options(Driver.Options):
        """A controller does not know the range of the chamber that it is built into."""

        min_temperature_c: Celsius = -40.0
        max_temperature_c: Celsius = 85.0

        @model_validator(mode="after")
        def _is_a_range(self) -> Self:
            if self.min_temperature_c >= self.max_temperature_c:
                raise ValueError("min_temperature_c must be below max_temperature_c")
            return self

    options: Options

    @property
    def range_c(self) -> tuple[float, float]:
        return self.options.min_temperature_c, self.options.max_temperature_c

    async def set_temperature(self, setpoint_c: float) -> None:
        await self.set_setpoint(setpoint_c)
        await self.run()

    async def set_setpoint(self, setpoint_c: float) -> None:
        """A chamber that is stopped stays so."""
        low_c, high_c = self.range_c
        if not low_c <= setpoint_c <= high_c:
            raise InstrumentFault(f"{self.name}: {setpoint_c:g} °C is outside {low_c:g} to {high_c:g} °C")
        await self.start_if_reconnected()
        await self.program(setpoint_c)

    async def temperature_c(self) -> float:
        await self.start_if_reconnected()
        if alarm := await self.alarm():
            raise InstrumentFault(f"{self.name}: {alarm}")
        return await self.read_temperature_c()

    async def program(self, setpoint_c: float) -> None:
        await self.set(self.setpoint, setpoint_c)

    async def run(self) -> None:
        """Start the chamber, if that takes a command."""

    async def alarm(self) -> str | None:
        return None

    async def read_temperature_c(self) -> float:
        return self.in_range(await self.ask(self.temperature_query, replies.number), "temperature")


class MeterDriver(Driver, ABC):
    """One input of a meter. It is configured once, because `MEAS?` would reset open-sensor detection."""

    role = "meter"
    quantities = ("temperature", "voltage")
    read_query = "READ?"
    reading_period_s = 0.1

    @abstractmethod
    async def configure(self) -> None:
        """Set the input up for what it `measures`, in volts or °C."""

    async def set_up(self) -> None:
        await self.take_errors()
        await self.configure()
        await self.raise_errors()

    async def read(self) -> float:
        await self.start_if_reconnected()
        return self.in_range(await self.acquire(), self.measures or "meter's")

    async def acquire(self) -> float:
        return await self.ask(self.read_query, replies.number)
