"""What loads, supplies and bidirectional sources share: an output that can pass current through a cell."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

from instruments import replies
from instruments.config import InstrumentConfig, Quantity
from instruments.drivers.base import ATTEMPTS, Driver
from instruments.drivers.settings import Setting, Switch
from instruments.errors import InstrumentFault, LinkError, WrongInstrument
from instruments.link import Link
from instruments.roles import Direction, Drive, Envelope, Reading

T = TypeVar("T")


class Ratings(NamedTuple):
    voltage_v: float
    current_a: float
    power_w: float


class Output(Driver, ABC):
    """A model states its commands and ratings, and fills in `configure` and `program`."""

    models: ClassVar[Mapping[str, tuple[Ratings, ...]]]
    """The ratings of each output, by a regular expression that is found in the model's identity."""
    switch: Switch
    sense: Switch | None = None
    voltage_query: str
    current_query: str
    reply_size: int | None = None
    """The length of a reading that has no terminator."""
    current_sign = 1
    """-1 if the instrument reports discharge as positive."""
    sees_cell_while_off = True
    holds_voltage = True
    holds_power = False
    reading_period_s = 0.05
    setting_time_s = 0.05
    current_resolution_a = 0.001
    protections: tuple[str, ...] = ()
    status_query = "STAT:QUES:COND?"
    alarm_bits: ClassVar[Mapping[int, str]] = {}
    """The bits of the questionable status register that stop a test, by their weight."""
    ratings: Ratings
    envelope: Envelope

    def __init__(
        self, link: Link, config: InstrumentConfig, port: int, measures: Quantity | None = None
    ) -> None:
        super().__init__(link, config, port, measures)
        self.is_on: bool | None = None
        """As last commanded and read back; None if that is in doubt."""
        self._held: dict[Setting[Any], Any] = {}
        self._armed_on_connection = 0

    @abstractmethod
    async def configure(self, envelope: Envelope) -> None:
        """With the output off, set the ranges, protections and watchdog."""

    @abstractmethod
    async def program(self, drive: Drive) -> None:
        """`hold` the setpoints for a drive. The output is switched on afterwards."""

    async def tripped(self) -> str | None:
        """The protection that has tripped, if the model can tell."""
        if not self.alarm_bits:
            return None
        status = await self.ask(self.status_query, replies.integer)
        alarms = [alarm for bit, alarm in self.alarm_bits.items() if status & bit]
        return f"it reports {' and '.join(alarms)}" if alarms else None

    async def find_ratings(self) -> Ratings:
        for pattern, outputs in self.models.items():
            if re.search(pattern, self.link.identity, re.I):
                if self.port > len(outputs):
                    raise InstrumentFault(f"{self.link.name} has no output {self.port}: {self.link.identity}")
                return outputs[self.port - 1]
        raise InstrumentFault(f"{self.name}: the ratings of this model are not known: {self.link.identity}")

    async def set_up(self) -> None:
        self.ratings = await self.find_ratings()

    def direction(self) -> Direction:
        return Direction(
            instrument=self.name,
            max_current_a=self.ratings.current_a,
            max_voltage_v=self.ratings.voltage_v,
            max_power_w=self.ratings.power_w,
            holds_voltage=self.holds_voltage,
            holds_power=self.holds_power,
            reading_period_s=self.reading_period_s,
            setting_time_s=self.setting_time_s,
            current_resolution_a=self.current_resolution_a,
            protections=self.protections,
        )

    async def arm(self, envelope: Envelope) -> None:
        self.envelope = envelope
        self._armed_on_connection = 0
        self._held.clear()
        await self.off()
        connection = self.link.connections
        await self.take_control()
        await self.take_errors()
        if self.sense:
            await self.set(self.sense, self.config.sense)
        await self.configure(envelope)
        await self.raise_errors()
        self._armed_on_connection = connection

    async def drive(self, drive: Drive) -> None:
        if not self.is_on:
            await self.link.identify()
            if self._armed_on_connection != self.link.connections:
                await self.arm(self.envelope)  # It may have restarted, and forgotten its protections.
        await self.program(drive)
        if not self.is_on:
            if trip := await self.tripped():
                raise InstrumentFault(f"{self.name}: {trip}")
            self.is_on = None
            await self.set(self.switch, True)
            self.is_on = True

    async def rest(self) -> None:
        """Pass no current. Override for a model that sees the cell only with its output on."""
        if self.is_on is not False:
            await self.off()

    async def ensure_off(self) -> None:
        """Ask even if it was left off, because the keys on a panel go on working."""
        if self.is_on is not False or await self.get(self.switch):
            await self.off()

    async def off(self) -> None:
        self.is_on = None
        for attempts_left in reversed(range(ATTEMPTS)):
            try:
                await self.link.write_ahead(self.spell(self.switch.command, self.switch.spell(False)))
                await self.set(self.switch, False)
            except (LinkError, WrongInstrument) as error:
                if not attempts_left or isinstance(error, WrongInstrument):
                    raise
            else:
                self.is_on = False
                return

    async def hold(self, setting: Setting[T], value: T) -> None:
        """Like `set`, but skip a value that the instrument already holds."""
        if await self.holds(setting, value):
            return
        self._held.pop(setting, None)
        await self.set(setting, value)
        self._held[setting] = value

    async def holds(self, setting: Setting[T], value: T) -> bool:
        if setting not in self._held or setting.spell(self._held[setting]) != setting.spell(value):
            return False
        # While the output is off, a change at the panel shows in no reading.
        return bool(self.is_on) or (bool(setting.query) and setting.agrees(await self.get(setting), value))

    def forget(self, *settings: Setting[Any]) -> None:
        """Have `hold` write these again, because another command has changed them."""
        for setting in settings:
            self._held.pop(setting, None)

    async def verify(self) -> None:
        if trip := await self.tripped():
            raise InstrumentFault(f"{self.name}: {trip}")
        commanded, found = self.is_on, await self.get(self.switch)
        if commanded is not None and found != commanded:
            self.is_on = None
            cause = "switched on at its panel" if found else "switched off at its panel or by a protection"
            raise InstrumentFault(f"{self.name} has been {cause}")

    async def read(self) -> Reading:
        """Override for a model that gives both values in one reply."""
        voltage_v = await self.read_voltage() if self.is_on or self.sees_cell_while_off else None
        current_a = await self.read_current()
        return Reading(self.link.clock.now(), voltage_v, current_a)

    async def read_voltage(self) -> float:
        return self.in_range(await self.ask(self.voltage_query, _volts, self.reply_size), "voltage")

    async def read_current(self) -> float:
        reading = await self.ask(self.current_query, _amperes, self.reply_size)
        return self.current_sign * self.in_range(reading, "current")


def _volts(reply: str) -> float:
    return replies.number(reply, "V")


def _amperes(reply: str) -> float:
    return replies.number(reply, "A")


def trip_current_a(working_a: float, rated_a: float) -> float:
    """An over-current level that the largest working current does not reach by noise or overshoot."""
    return min(1.1 * working_a + 0.05, rated_a)
