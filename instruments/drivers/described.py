"""Drivers that are made from a description, rather than written."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from instruments import replies
from instruments.description import Description, FixedCommand, NumberCommand, SwitchCommand
from instruments.drivers.base import Driver, parse_table
from instruments.drivers.output import Output, Ratings, trip_current_a
from instruments.drivers.sensors import ChamberDriver, MeterDriver
from instruments.drivers.settings import Number, Setting, Switch
from instruments.drivers.sources import Bidirectional, Charger, Load, Supply
from instruments.roles import Drive, Envelope
from instruments.wire import Wire

_PROTECTIONS = {
    "under_voltage": "under-voltage stop",
    "over_voltage": "over-voltage trip",
    "over_current": "over-current trip",
}


class _Expected(Setting[str]):
    def spell(self, value: str) -> str:
        return value

    def parse(self, reply: str) -> str:
        return replies.text(reply)

    def agrees(self, found: str, wanted: str) -> bool:
        return found.strip('"').upper() == wanted.strip('"').upper()


class _Magnitude(Number):
    """A sink limit, whose command may have a minus sign before its value."""

    def agrees(self, found: float, wanted: float) -> bool:
        return super().agrees(abs(found), wanted)


class _Described(Driver):
    description: ClassVar[Description]

    async def send_all(self, commands: Iterable[FixedCommand]) -> None:
        for command in commands:
            await self.set(_Expected(command.set, command.query or ""), command.expect or "")


class _DescribedOutput(_Described, Output):
    under_voltage: Number | None = None
    over_voltage: Number | None = None
    over_current: Number | None = None

    async def find_ratings(self) -> Ratings:
        voltage_v, current_a = self.description.max_voltage_v or 0, self.description.max_current_a or 0
        return Ratings(voltage_v, current_a, self.description.max_power_w or voltage_v * current_a)

    async def configure(self, envelope: Envelope) -> None:
        await self.send_all(self.description.commands.setup)
        if self.under_voltage:
            await self.set(self.under_voltage, envelope.min_voltage_v)
        if self.over_voltage and isinstance(self, Charger):
            await self.set(self.over_voltage, self.trip_voltage_v(envelope))
        if self.over_current:
            by_role = {"load": envelope.max_discharge_a, "supply": envelope.max_charge_a}
            working_a = by_role.get(self.role, max(by_role.values()))
            await self.set(self.over_current, trip_current_a(working_a, self.ratings.current_a))


class _Load(_DescribedOutput, Load):
    pass


class _Supply(_DescribedOutput, Supply):
    pass


class _Bidirectional(_DescribedOutput, Bidirectional):
    """A voltage source at the end voltage, whose current limit sets the rate."""

    voltage: Number
    current: Number
    sink_current: Number | None = None
    _sign = 0.0

    async def program(self, drive: Drive) -> None:
        sign = math.copysign(1, drive.current_a)
        if sign != self._sign:
            await self.rest()  # One limit may serve both directions, so reverse with the output off.
        limit, opposite = (self.current, self.sink_current) if sign > 0 else (self.sink_current, self.current)
        if limit and opposite:
            await self.hold(opposite, 0.0)
        await self.hold_limits(limit or self.current, abs(drive.current_a), self.voltage, drive.voltage_v)
        self._sign = sign


class _Chamber(_Described, ChamberDriver):
    async def set_up(self) -> None:
        await self.take_errors()
        await self.send_all(self.description.commands.setup)
        await self.raise_errors()

    async def run(self) -> None:
        await self.send_all(self.description.commands.start)


class _Meter(_Described, MeterDriver):
    async def configure(self) -> None:
        self.read_query = getattr(self.description.commands, f"measure_{self.measures or self.quantities[0]}")
        await self.send_all(self.description.commands.setup)


_BASES = {base.role: base for base in (_Load, _Supply, _Bidirectional, _Chamber, _Meter)}


def described_driver(document: Mapping[str, Any], source: str) -> type[Driver]:
    description = parse_table(Description, document, source)
    commands = description.commands
    sinks_positive = description.discharge_is_positive
    if sinks_positive is None:
        sinks_positive = description.role == "load"
    attributes = {
        "description": description,
        "wire": Wire(identity=re.escape(description.identity), **description.overrides()),
        "port_numbers": description.ports,
        "remote_commands": commands.remote,
        "local_commands": commands.local,
        "error_query": commands.errors,
        "voltage_query": commands.measure_voltage,
        "current_query": commands.measure_current,
        "temperature_query": commands.measure_temperature,
        "current_sign": -1 if sinks_positive else 1,
        "reading_period_s": description.reading_period_s,
        "setting_time_s": description.setting_time_s,
        "current_resolution_a": description.current_resolution_a,
        "protections": tuple(words for name, words in _PROTECTIONS.items() if getattr(commands, name)),
        **_settings(description),
    }
    if description.role == "meter":
        attributes["quantities"] = tuple(
            quantity for quantity in MeterDriver.quantities if getattr(commands, f"measure_{quantity}")
        )
    return type("DescribedDriver", (_BASES[description.role],), attributes)


def _settings(description: Description) -> dict[str, Setting[Any]]:
    settings: dict[str, Setting[Any]] = {}
    for name, command in description.commands:
        if isinstance(command, SwitchCommand):
            switch = Switch(command.set, command.query, on=command.on, off=command.off)
            settings["switch" if name == "output" else name] = switch
        elif isinstance(command, NumberCommand):
            kind = _Magnitude if name == "sink_current" else Number
            unit = "A" if "current" in name else "V" if "voltage" in name else "C"
            settings[name] = kind(
                command.set, command.query, decimals=command.decimals, tolerance=command.tolerance, unit=unit
            )
    return settings
