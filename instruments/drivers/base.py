"""What all drivers share. A driver serves one output or input; those of one instrument share a link."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ValidationError

from instruments import replies
from instruments.addresses import parse_address
from instruments.config import InstrumentConfig, Quantity, Role, Table
from instruments.drivers.settings import Setting
from instruments.errors import BenchFileError, InstrumentFault, LinkError
from instruments.link import Link
from instruments.wire import Wire

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

ATTEMPTS = 3
_OVERFLOW = 1e30
_LONGEST_ERROR_QUEUE = 40
# Getting back in step interrupts a query, which is no fault of the settings.
_INTERRUPTED_QUERY_CODES = range(-440, -399)


def parse_table(model: type[M], table: object, where: str) -> M:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        cause = "unknown key" if first["type"] == "extra_forbidden" else first["msg"]
        place = ".".join(map(str, first["loc"]))
        raise BenchFileError(
            ": ".join(filter(None, (where, place, cause.removeprefix("Value error, "))))
        ) from error


class Driver:
    role: ClassVar[Role]
    wire: ClassVar[Wire]
    port_numbers: ClassVar[Sequence[int]] = (1,)
    """The outputs or inputs that a bench file may name."""
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    """What a meter can measure."""
    remote_commands: tuple[str, ...] = ()
    local_commands: tuple[str, ...] = ()
    error_query: str | None = None
    completion_query: str | None = None
    """Follows each command that is not read back, for models that cannot take a burst."""

    class Options(Table):
        """A model's own keys under `options`. They reach the wire, so allow numbers and listed words only."""

    def __init__(
        self, link: Link, config: InstrumentConfig, port: int, measures: Quantity | None = None
    ) -> None:
        self.link = link
        self.config = config
        self.port = port
        self.measures = measures
        self.options = self.Options.model_validate(config.options)
        self.name = f"{link.name}:{port}" if port != self.port_numbers[0] else link.name
        self.siblings: list[Any] = [self]
        """The drivers of all this instrument's ports that are in use, this one included."""
        self._connection = 0

    @classmethod
    def check_config(cls, config: InstrumentConfig) -> None:
        """Raise `BenchFileError` for what this model cannot do."""
        parse_table(cls.Options, config.options, "options")
        if config.measures and not cls.quantities:
            raise BenchFileError(f"measures is for meters, and this is a {cls.role}")
        if config.sense and getattr(cls, "sense", None) is None:
            raise BenchFileError("this model has no command for remote sense; leave sense out")

    @classmethod
    def wire_for(cls, config: InstrumentConfig) -> Wire:
        wire = cls.wire
        if wire.serial_write_terminator is not None and parse_address(config.address).kind == "serial":
            wire = dataclasses.replace(wire, write_terminator=wire.serial_write_terminator)
        return dataclasses.replace(wire, **config.overrides())

    async def start(self) -> None:
        """Prepare an instrument that has been identified and has its outputs off."""
        await self.link.identify()
        connection = self.link.connections
        await self.take_control()
        await self.set_up()
        self._connection = connection

    async def start_if_reconnected(self) -> None:
        """An instrument that was out of reach may have restarted, and forgotten its settings."""
        await self.link.identify()
        if self._connection != self.link.connections:
            await self.start()

    async def take_control(self) -> None:
        for command in self.remote_commands:
            await self.send(command)

    async def set_up(self) -> None:
        """A model's own part of `start`."""

    async def release(self) -> None:
        """Give the front panel back."""
        for command in self.local_commands:
            await self.send(command)

    async def send(self, command: str) -> None:
        """A command that cannot be read back."""
        await self.write(self.spell(command))
        if self.completion_query:
            await self.ask(self.completion_query, replies.flag)

    async def write(self, message: str) -> None:
        """Override for a model that answers every command."""
        await self.link.write(message)

    async def ask(self, query: str, parse: Callable[[str], T], size: int | None = None) -> T:
        return await self.link.query(self.spell(query), parse, size)

    async def get(self, setting: Setting[T]) -> T:
        return await self.ask(setting.query, setting.parse, setting.size)

    async def set(self, setting: Setting[T], value: T) -> None:
        """Write, read back, and try again if the instrument dropped or altered it."""
        command = self.spell(setting.command, setting.spell(value))
        if not setting.query:
            return await self.send(command)
        for attempt in range(ATTEMPTS):
            if attempt:
                await self.take_control()
            await self.write(command)
            found = await self.get(setting)
            if setting.agrees(found, value):
                return
        raise InstrumentFault(f"{self.name} did not take {command}: it reports {setting.spell(found)}")

    async def knows(self, query: str) -> bool:
        """Whether this firmware has a query. Silence counts as no only if the error queue bears it out."""
        await self.take_errors()
        try:
            await self.ask(query, replies.text)
        except LinkError:
            if await self.take_errors():
                return False
            raise
        return True

    def spell(self, template: str, value: str = "") -> str:
        return template.replace("{n}", str(self.port)).replace("{value}", value)

    def in_range(self, reading: float, quantity: str) -> float:
        if abs(reading) >= _OVERFLOW:
            raise InstrumentFault(f"{self.name}: the {quantity} reading overflows, or its sensor is open")
        return reading

    async def take_errors(self) -> list[str]:
        """Empty the error queue."""
        errors: list[str] = []
        if self.error_query is None:
            return errors
        for _ in range(_LONGEST_ERROR_QUEUE):
            code, message = await self.ask(self.error_query, replies.error_entry)
            if code == 0:
                return errors
            if code not in _INTERRUPTED_QUERY_CODES:
                errors.append(f"{code} {message}")
        raise InstrumentFault(f"{self.name} keeps reporting errors, the last being {code} {message}")

    async def raise_errors(self) -> None:
        if errors := await self.take_errors():
            raise InstrumentFault(f"{self.name} refused a setting: {'; '.join(errors)}")
