"""Gathers one sample from a channel's instruments."""

import asyncio
from collections.abc import Iterable

from bench.control.climate import Climate
from bench.control.sample import Sample
from bench.control.sensors import SlowSensor
from instruments.clock import Clock
from instruments.rack import Channel
from instruments.roles import Reading

THERMOMETER_PERIOD_S = 1.0
THERMOMETER_PATIENCE_S = 10.0


class Probe:
    def __init__(self, channel: Channel, climate: Climate | None, clock: Clock) -> None:
        self._channel = channel
        self._air = climate.sensor if climate else None
        self._thermometer = None
        if meter := channel.thermometer:
            period_s = max(THERMOMETER_PERIOD_S, meter.reading_period_s)
            self._thermometer = SlowSensor(
                "the thermometer", meter.read, clock, period_s, THERMOMETER_PATIENCE_S
            )
        charging, discharging = channel.source.charging, channel.source.discharging
        directions = [each for each in (charging, discharging) if each]
        self.resolution_a = max(direction.current_resolution_a for direction in directions)
        self._voltage_period_s = max(
            channel.voltmeter.reading_period_s if channel.voltmeter else 0.0,
            (discharging or directions[0]).reading_period_s,
        )
        self.reading_period_s = max(self._voltage_period_s, charging.reading_period_s if charging else 0.0)

    def settling_time_s(self, currents_a: Iterable[float]) -> float:
        """For how long a reading may be the old one, after a change between these currents."""
        return self.reading_period_s if max(currents_a) > 0 else self._voltage_period_s

    def temperatures(self, time_s: float) -> Sample:
        temperature_c = self._thermometer.latest() if self._thermometer else None
        return Sample(time_s, None, None, temperature_c, self._air.latest() if self._air else None)

    async def prime(self) -> None:
        for sensor in (self._thermometer, self._air):
            if sensor:
                await sensor.prime()

    async def read(self, origin_s: float = 0.0) -> Sample:
        *_, temperature_c, ambient_c = self.temperatures(0.0)
        time_s, voltage_v, current_a = await self._electrical()
        return Sample(time_s - origin_s, voltage_v, current_a, temperature_c, ambient_c)

    async def close(self) -> None:
        if self._thermometer:
            await self._thermometer.close()

    async def _electrical(self) -> Reading:
        source, voltmeter = self._channel.source, self._channel.voltmeter
        if voltmeter is None:
            return await source.measure()
        reading, voltage_v = await asyncio.gather(source.measure(), voltmeter.read(), return_exceptions=True)
        if isinstance(reading, BaseException):
            raise reading
        if isinstance(voltage_v, BaseException):
            raise voltage_v
        return reading._replace(voltage_v=voltage_v)
