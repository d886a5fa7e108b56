"""Which output or input of which instrument serves which cell."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from instruments.addresses import IN_PROCESS, parse_address
from instruments.config import MAIN_CHANNEL, BenchConfig, ChannelConfig, Quantity
from instruments.drivers.base import Driver
from instruments.drivers.registry import driver_class
from instruments.errors import BenchFileError

SOURCE_ROLES = ("load", "supply", "bidirectional")


class Port(NamedTuple):
    """One output or input of an instrument."""

    instrument: str
    number: int
    measures: Quantity | None = None


@dataclass(frozen=True)
class ChannelPorts:
    source: tuple[Port, ...]
    chamber: Port | None
    thermometer: Port | None
    voltmeter: Port | None


class Wiring:
    """Raises `BenchFileError` for a bench that cannot be wired as described."""

    def __init__(self, config: BenchConfig) -> None:
        self._config = config
        self.drivers = {name: self._driver(name) for name in config.instruments}
        self.ports: dict[str, list[Port]] = {name: [] for name in config.instruments}
        """The ports that the bench file names, by instrument."""
        self._refuse_shared_addresses()
        channels = config.channels or {MAIN_CHANNEL: self._only_channel()}
        self.channels = {name: self._channel(name, channel) for name, channel in channels.items()}
        for name, ports in self.ports.items():
            if not ports:
                ports.append(self._port(name, config.instruments[name].measures))

    def _driver(self, name: str) -> type[Driver]:
        config = self._config.instruments[name]
        try:
            driver = driver_class(config)
            driver.check_config(config)
        except BenchFileError as error:
            raise BenchFileError(f"instruments.{name}: {error}") from error
        return driver

    def _refuse_shared_addresses(self) -> None:
        owners: dict[str, str] = {}
        for name, config in self._config.instruments.items():
            owner = owners.setdefault(parse_address(config.address).key, name)
            if owner != name and config.address != IN_PROCESS:
                raise BenchFileError(
                    f"instruments.{name} has the address of instruments.{owner}; list an instrument once, "
                    f'and name its outputs or inputs in [channels] as "{owner}:1" and "{owner}:2"'
                )

    def _only_channel(self) -> ChannelConfig:
        places: dict[str, str] = {}
        for name, driver in self.drivers.items():
            place: str = driver.role
            if place == "meter":
                place = "voltmeter" if self._config.instruments[name].measures == "voltage" else "thermometer"
            if places.setdefault(place, name) != name:
                raise BenchFileError(
                    f"{places[place]} and {name} are each a {place}; give each its cell in [channels]"
                )
        source = tuple(places.pop(role) for role in SOURCE_ROLES if role in places)
        if not source:
            raise BenchFileError("the bench has no load, supply or bidirectional source")
        return ChannelConfig.model_construct(source=source).model_copy(update=places)

    def _channel(self, name: str, channel: ChannelConfig) -> ChannelPorts:
        def claim(key: str, text: str, roles: tuple[str, ...], measures: Quantity | None = None) -> Port:
            try:
                return self._claim(self._port(text, measures), roles)
            except BenchFileError as error:
                where = f"channels.{name}.{key}" if self._config.channels else f"instruments.{text}"
                raise BenchFileError(f"{where}: {error}") from error

        def meter(key: str, text: str | None, measures: Quantity) -> Port | None:
            return claim(key, text, ("meter",), measures) if text else None

        source = tuple(claim("source", text, SOURCE_ROLES) for text in channel.source)
        if len(source) > 1 and sorted(self.drivers[p.instrument].role for p in source) != ["load", "supply"]:
            raise BenchFileError(
                f"channel {name}: {' and '.join(channel.source)} are not a load and a supply"
            )
        return ChannelPorts(
            source,
            claim("chamber", channel.chamber, ("chamber",)) if channel.chamber else None,
            meter("thermometer", channel.thermometer, "temperature"),
            meter("voltmeter", channel.voltmeter, "voltage"),
        )

    def _port(self, text: str, measures: Quantity | None) -> Port:
        name, colon, digits = text.partition(":")
        if name not in self.drivers:
            raise BenchFileError(f"there is no instrument named {name!r}")
        if colon and not re.fullmatch(r"[0-9]{1,3}", digits):
            raise BenchFileError(f'{text!r} should be a name and a number, as in "{name}:1"')
        config, numbers = self._config.instruments[name], self.drivers[name].port_numbers
        number = int(digits) if colon else config.output or config.input or numbers[0]
        if number not in numbers:
            span = f"{numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"only {numbers[0]}"
            raise BenchFileError(f"{name} has no output or input {number}; it has {span}")
        if measures and config.measures not in (None, measures):
            raise BenchFileError(f"{name} is listed as measuring {config.measures}, not {measures}")
        return Port(name, number, measures)

    def _claim(self, port: Port, roles: tuple[str, ...]) -> Port:
        driver, claimed = self.drivers[port.instrument], self.ports[port.instrument]
        if driver.role not in roles:
            raise BenchFileError(f"{port.instrument} is a {driver.role}, not a {' or '.join(roles)}")
        if port.measures and port.measures not in driver.quantities:
            raise BenchFileError(f"{port.instrument} cannot measure {port.measures}")
        if all(other.number != port.number for other in claimed):
            claimed.append(port)
        elif driver.role != "chamber":
            raise BenchFileError(f"{port.instrument}:{port.number} is used twice")
        return port
