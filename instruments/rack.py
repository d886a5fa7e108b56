"""All the instruments of a bench: connecting them, grouping them by cell, and switching them off."""

import asyncio
import contextlib
import re
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeVar

from instruments.addresses import parse_address
from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.drivers.base import Driver
from instruments.drivers.output import Output
from instruments.drivers.sensors import ChamberDriver, MeterDriver
from instruments.errors import InstrumentError, InstrumentFault, LinkError
from instruments.link import Link, Transcript
from instruments.locks import InstrumentLocks
from instruments.roles import Chamber, Meter, Source
from instruments.source import CellSource, as_one, failures_of
from instruments.transports.base import Transport
from instruments.transports.choice import transport_for
from instruments.wiring import ChannelPorts, Port, Wiring

D = TypeVar("D", bound=Driver)

_SIMULATED_SERIAL = re.compile(r"\bSIM\d+")
_RELEASE_TIME_S = 1.0
_LOOK_TIME_S = 1.0
_EMERGENCY_TIME_S = 6.0


class Simulator(Protocol):
    def transport(self, instrument: str) -> Transport: ...


@dataclass(frozen=True)
class Channel:
    """The instruments around one cell."""

    name: str
    source: Source
    chamber: Chamber | None
    thermometer: Meter | None
    voltmeter: Meter | None
    chamber_name: str | None


class ChannelOff(NamedTuple):
    was_on: bool
    """Whether an output was seen to be on."""
    current_a: float | None
    """The current just before the outputs went off, if it could be read."""
    confirmed: bool
    """Whether every output was read back as off."""


class OffReport(NamedTuple):
    channels: dict[str, ChannelOff]
    failures: list[str]


class Rack:
    """As a context manager, it connects, and switches everything off before it closes."""

    def __init__(
        self,
        config: BenchConfig,
        clock: Clock,
        simulator: Simulator | None = None,
        transcript: Transcript | None = None,
    ) -> None:
        self.config = config
        self._clock = clock
        self._wiring = Wiring(config)
        self._locks = None if simulator else InstrumentLocks()
        self._links: dict[str, Link] = {}
        self._drivers: dict[Port, Driver] = {}
        self._started: set[str] = set()
        for name, instrument in config.instruments.items():
            kind, ports = self._wiring.drivers[name], self._wiring.ports[name]
            wire = kind.wire_for(instrument)
            transport = simulator.transport(name) if simulator else transport_for(name, instrument, wire)
            link = self._links[name] = Link(name, transport, wire, clock, transcript)
            siblings = [kind(link, instrument, port.number, port.measures) for port in ports]
            for port, driver in zip(ports, siblings, strict=True):
                driver.siblings = siblings
                self._drivers[port] = driver
        self.channels = {name: self._channel(name, ports) for name, ports in self._wiring.channels.items()}

    @property
    def identities(self) -> dict[str, str]:
        return {name: link.identity for name, link in self._links.items()}

    @property
    def simulated(self) -> bool:
        return any(_SIMULATED_SERIAL.search(link.identity) for link in self._links.values())

    async def connect(self) -> None:
        """Lock and identify every instrument, and switch off every output that the bench file names."""
        try:
            if self._locks:
                for name, instrument in self.config.instruments.items():
                    self._locks.take_address(name, parse_address(instrument.address))
            if failures := await failures_of(self._connect(name) for name in self._links):
                raise as_one(failures)
        except BaseException:
            await self.close()
            raise

    async def all_off(self) -> list[str]:
        """Switch every output off, and return what could not be confirmed."""
        sources = (channel.source.off() for channel in self.channels.values())
        spares = (output.off() for output in self._spare_outputs())
        return [str(failure) or repr(failure) for failure in await failures_of((*sources, *spares))]

    async def close(self) -> None:
        """Give the instruments back. This does not switch anything off."""
        try:
            await failures_of(self._close(name) for name in self._links)
        finally:
            if self._locks:
                self._locks.release()

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *exception: object) -> None:
        try:
            if failures := await self.all_off():
                raise InstrumentFault(f"outputs may still be on: {'; '.join(failures)}")
        finally:
            await self.close()

    async def emergency_off(self) -> OffReport:
        """Switch off without connecting first, and so without locks."""
        outputs = {port: driver for port, driver in self._drivers.items() if isinstance(driver, Output)}
        failures: list[str] = []
        results = await asyncio.gather(*(_look_and_switch_off(each, failures) for each in outputs.values()))
        by_port = dict(zip(outputs, results, strict=True))
        channels = {
            name: _combined([by_port[port] for port in ports.source])
            for name, ports in self._wiring.channels.items()
        }
        return OffReport(channels, failures)

    def _channel(self, name: str, ports: ChannelPorts) -> Channel:
        def driver(port: Port | None, kind: type[D]) -> D | None:
            found = self._drivers[port] if port else None
            return found if isinstance(found, kind) else None

        outputs = [output for port in ports.source if (output := driver(port, Output))]  # type: ignore[type-abstract]
        return Channel(
            name,
            CellSource(outputs, self._clock),
            driver(ports.chamber, ChamberDriver),
            driver(ports.thermometer, MeterDriver),  # type: ignore[type-abstract]
            driver(ports.voltmeter, MeterDriver),  # type: ignore[type-abstract]
            ports.chamber.instrument if ports.chamber else None,
        )

    def _drivers_of(self, name: str) -> list[Driver]:
        return [self._drivers[port] for port in self._wiring.ports[name]]

    def _spare_outputs(self) -> list[Output]:
        used = {port for channel in self._wiring.channels.values() for port in channel.source}
        return [each for port, each in self._drivers.items() if isinstance(each, Output) and port not in used]

    async def _connect(self, name: str) -> None:
        address = self.config.instruments[name].address
        try:
            identity = await self._links[name].identify()
        except LinkError as error:
            raise LinkError(f"{error} (at {address})") from error
        if self._locks:
            self._locks.take_serial_number(name, parse_address(address), identity)
        self._started.add(name)
        drivers = self._drivers_of(name)
        if failures := await failures_of(each.off() for each in drivers if isinstance(each, Output)):
            raise as_one(failures)
        for driver in drivers:
            await driver.start()

    async def _close(self, name: str) -> None:
        drivers = self._drivers_of(name)
        # Releasing disarms a watchdog, which an output that may still be on needs.
        is_safe = all(each.is_on is False for each in drivers if isinstance(each, Output))
        try:
            if name in self._started and is_safe:
                async with asyncio.timeout(_RELEASE_TIME_S):
                    await drivers[0].release()
        finally:
            self._started.discard(name)
            await self._links[name].close()


async def emergency_off(config: BenchConfig, clock: Clock, simulator: Simulator | None = None) -> OffReport:
    """Switch off every output that can be reached, whoever holds its lock."""
    rack = Rack(config, clock, simulator)
    try:
        return await rack.emergency_off()
    finally:
        await rack.close()


async def _look_and_switch_off(output: Output, failures: list[str]) -> ChannelOff:
    was_on, current_a = False, None
    try:
        # Looking is for the record only, and must not hold up switching off.
        with contextlib.suppress(TimeoutError, LinkError):
            async with asyncio.timeout(_LOOK_TIME_S):
                await output.link.identify()
                with contextlib.suppress(InstrumentFault):
                    was_on = await output.get(output.switch)
                    current_a = await output.read_current() if was_on else 0.0
        async with asyncio.timeout(_EMERGENCY_TIME_S):
            await output.off()
    except TimeoutError:
        failures.append(f"{output.name}: no reply within {_EMERGENCY_TIME_S:g} s")
    except Exception as error:  # Not even a driver's bug may keep the other outputs on.
        failures.append(str(error) if isinstance(error, InstrumentError) else f"{output.name}: {error!r}")
    return ChannelOff(was_on, current_a, output.is_on is False)


def _combined(outputs: list[ChannelOff]) -> ChannelOff:
    currents = [output.current_a for output in outputs if output.current_a is not None]
    return ChannelOff(
        any(output.was_on for output in outputs),
        sum(currents) if len(currents) == len(outputs) else None,
        all(output.confirmed for output in outputs),
    )
