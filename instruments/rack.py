"""All the instruments of a bench: connecting them, grouping them by cell, and switching them off."""

import asyncio
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from instruments.addresses import parse_address
from instruments.clock import Clock
from instruments.config import BenchConfig
from instruments.drivers.base import Driver
from instruments.drivers.output import Output
from instruments.drivers.sensors import ChamberDriver
from instruments.errors import InstrumentError, InstrumentFault, LinkError, WrongInstrument
from instruments.link import Link, Transcript
from instruments.locks import InstrumentLocks
from instruments.roles import Chamber, Meter, Source
from instruments.source import CellSource, as_one, failures_of
from instruments.transports.base import Transport
from instruments.transports.choice import transport_for
from instruments.wiring import ChannelPorts, Port, Wiring

_SIMULATED_SERIAL = re.compile(r"\bSIM\d+")
_RELEASE_TIME_S = 1.0
_LOOK_TIME_S = 1.0
_EMERGENCY_TIME_S = 7.0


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


_UNSEEN = ChannelOff(was_on=False, current_a=None, confirmed=False)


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
        self._is_ours = False
        for name, instrument in config.instruments.items():
            kind, ports = self._wiring.drivers[name], self._wiring.ports[name]
            wire = kind.wire_for(instrument)
            transport = simulator.transport(name) if simulator else transport_for(name, instrument, wire)
            link = self._links[name] = Link(name, transport, wire, clock, transcript)
            siblings = [kind(link, instrument, port.number, port.measures) for port in ports]
            for port, driver in zip(ports, siblings, strict=True):
                driver.siblings = siblings
                self._drivers[port] = driver
        self._outputs = {port: each for port, each in self._drivers.items() if isinstance(each, Output)}
        self._seen = dict.fromkeys(self._outputs, _UNSEEN)
        self.channels = {name: self._channel(name, ports) for name, ports in self._wiring.channels.items()}

    @property
    def identities(self) -> dict[str, str]:
        return {name: link.identity for name, link in self._links.items()}

    @property
    def simulated(self) -> bool:
        return any(_SIMULATED_SERIAL.search(link.identity) for link in self._links.values())

    @property
    def found(self) -> dict[str, ChannelOff]:
        """Each channel as it was just before `connect` switched it off."""
        channels = self._wiring.channels.items()
        return {name: _combined([self._seen[port] for port in ports.source]) for name, ports in channels}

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
        self._is_ours = True

    async def all_off(self) -> list[str]:
        """Switch every output off, and return what could not be confirmed."""
        if not self._is_ours:
            return []  # Nothing was switched on from here, and the instruments may be in another's test.
        sources = (channel.source.off() for channel in self.channels.values())
        spares = (output.off() for output in self._spare_outputs())
        return _in_words(await failures_of((*sources, *spares)))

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

        async def switch_off(port: Port) -> None:
            try:
                async with asyncio.timeout(_EMERGENCY_TIME_S):
                    await self._look_and_switch_off(port)
            except TimeoutError:
                raise LinkError(
                    f"{self._outputs[port].name}: no reply within {_EMERGENCY_TIME_S:g} s"
                ) from None

        failures = await failures_of(switch_off(port) for port in self._outputs)
        return OffReport(self.found, _in_words(failures))

    async def leave_chambers_safe(self) -> list[str]:
        """Give every chamber the safe setpoint without starting it, and return the failures."""

        async def leave(chamber: ChamberDriver) -> None:
            low_c, high_c = chamber.range_c
            setpoint_c = min(max(self.config.safe_temperature_c, low_c), high_c)
            try:
                await chamber.set_setpoint(setpoint_c)
            except LinkError:
                await chamber.set_setpoint(setpoint_c)

        chambers = (driver for driver in self._drivers.values() if isinstance(driver, ChamberDriver))
        return _in_words(await failures_of(map(leave, chambers)))

    async def _look_and_switch_off(self, port: Port) -> None:
        output, seen = self._outputs[port], _UNSEEN
        try:
            # Looking is for the record only, and must not hold up switching off.
            async with asyncio.timeout(_LOOK_TIME_S):
                seen = seen._replace(was_on=await output.get(output.switch))
                seen = seen._replace(current_a=await output.read_current() if seen.was_on else 0.0)
        except WrongInstrument:
            raise
        except Exception:  # Not even a driver's bug may keep an output on.
            pass
        self._seen[port] = seen
        await output.off()
        self._seen[port] = seen._replace(confirmed=True)

    def _channel(self, name: str, ports: ChannelPorts) -> Channel:
        def driver(port: Port | None) -> Any:
            return self._drivers[port] if port else None

        return Channel(
            name,
            CellSource([self._outputs[port] for port in ports.source], self._clock),
            driver(ports.chamber),
            driver(ports.thermometer),
            driver(ports.voltmeter),
            ports.chamber.instrument if ports.chamber else None,
        )

    def _drivers_of(self, name: str) -> list[Driver]:
        return [self._drivers[port] for port in self._wiring.ports[name]]

    def _spare_outputs(self) -> list[Output]:
        used = {port for channel in self._wiring.channels.values() for port in channel.source}
        return [output for port, output in self._outputs.items() if port not in used]

    async def _connect(self, name: str) -> None:
        address, wire = self.config.instruments[name].address, self._links[name].wire
        try:
            identity = await self._links[name].identify()
        except LinkError as error:
            raise LinkError("; ".join(filter(None, (f"{error} (at {address})", wire.advice)))) from error
        if self._locks and wire.identity_query == "*IDN?":  # No other identity has a serial number.
            self._locks.take_serial_number(name, parse_address(address), identity)
        self._started.add(name)
        outputs = [port for port in self._wiring.ports[name] if port in self._outputs]
        if failures := await failures_of(map(self._look_and_switch_off, outputs)):
            raise as_one(failures)
        for driver in self._drivers_of(name):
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


async def leave_chambers_safe(
    config: BenchConfig, clock: Clock, simulator: Simulator | None = None
) -> list[str]:
    """`Rack.leave_chambers_safe`, whoever holds the locks."""
    rack = Rack(config, clock, simulator)
    try:
        return await rack.leave_chambers_safe()
    finally:
        await rack.close()


def _in_words(failures: list[BaseException]) -> list[str]:
    return [str(failure) if isinstance(failure, InstrumentError) else repr(failure) for failure in failures]


def _combined(outputs: list[ChannelOff]) -> ChannelOff:
    currents = [output.current_a for output in outputs if output.current_a is not None]
    return ChannelOff(
        any(output.was_on for output in outputs),
        sum(currents) if len(currents) == len(outputs) else None,
        all(output.confirmed for output in outputs),
    )
