"""A load, a supply, both, or a bidirectional instrument, as the one source of a cell's current."""

import asyncio
import dataclasses
import math
from collections.abc import Awaitable, Iterable, Sequence

from instruments.clock import Clock
from instruments.drivers.output import Output
from instruments.errors import InstrumentError, InstrumentFault, LinkError
from instruments.roles import Direction, Drive, Envelope, Reading

_ROUNDING = 1 + 1e-9
_IDLE_OFFSET_A = 0.02
# An instrument that let go at the lowest voltage itself would hide it from the control loop.
_UNDER_VOLTAGE_MARGIN_V = 0.02


async def failures_of(jobs: Iterable[Awaitable[object]]) -> list[BaseException]:
    """Run all jobs at once, each to its end whatever becomes of the others."""
    results = await asyncio.gather(*jobs, return_exceptions=True)
    return [result for result in results if isinstance(result, BaseException)]


def as_one(failures: Sequence[BaseException]) -> BaseException:
    """One error that names them all. It is worth retrying only if each of them is."""
    if bugs := [failure for failure in failures if not isinstance(failure, InstrumentError)]:
        return bugs[0]
    if len(failures) == 1:
        return failures[0]
    kind = LinkError if all(isinstance(failure, LinkError) for failure in failures) else InstrumentFault
    return kind("; ".join(map(str, failures)))


class CellSource:
    """One output is switched on only after the other has been read back as off."""

    def __init__(self, outputs: Sequence[Output], clock: Clock) -> None:
        self.outputs = outputs
        self._clock = clock
        self._charger = next((output for output in outputs if output.role != "load"), None)
        self._discharger = next((output for output in outputs if output.role != "supply"), None)
        # An idle load has no current in its leads and no diode before it, so it sees the cell best.
        self._watcher = self._discharger or outputs[0]
        self._lock = asyncio.Lock()
        self._envelope: Envelope | None = None
        self._applied: Drive | None = None
        self._driven: Output | None = None
        self._resting_since_s: float | None = None
        self._voltage_v = math.inf

    @property
    def charging(self) -> Direction | None:
        if self._charger is None:
            return None
        period_s = max(self._charger.reading_period_s, self._watcher.reading_period_s)
        return dataclasses.replace(self._charger.direction(), reading_period_s=period_s)

    @property
    def discharging(self) -> Direction | None:
        return self._discharger.direction() if self._discharger else None

    @property
    def may_be_flowing(self) -> bool:
        return self._driven is not None and self._driven.is_on is not False

    async def arm(self, envelope: Envelope) -> None:
        backstop_v = max(0.0, envelope.min_voltage_v - _UNDER_VOLTAGE_MARGIN_V)
        backstops = dataclasses.replace(envelope, min_voltage_v=backstop_v)
        async with self._lock:
            self._envelope = self._applied = None
            if failures := await failures_of(output.arm(backstops) for output in self.outputs):
                raise as_one(failures)
            self._envelope = envelope

    async def apply(self, drive: Drive) -> None:
        async with self._lock:
            if drive.current_a == 0:
                if self._applied is None or self._applied.current_a != 0:
                    await self._rest(drive)
                return
            active, drive = self._vetted(drive)
            if drive == self._applied:
                return
            self._applied = self._resting_since_s = None
            for output in self.outputs:
                if output is not active and not active.is_on:
                    await output.ensure_off()
            self._driven = active
            await active.drive(drive)
            self._applied = drive

    async def measure(self) -> Reading:
        async with self._lock:
            watcher, charger = self._watcher, self._charger
            if charger is None or charger is watcher or charger.is_on is False:
                reading = await watcher.read()
            else:
                voltage_v = await watcher.read_voltage()
                current_a = 0.0 if watcher.is_on is False else await watcher.read_current()
                current_a += await charger.read_current()
                reading = Reading(self._clock.now(), voltage_v, current_a)
            if reading.voltage_v is not None:
                self._voltage_v = reading.voltage_v
            return Reading(reading.time_s, reading.voltage_v, 0.0) if self._is_idle(reading) else reading

    async def verify(self) -> None:
        async with self._lock:
            try:
                for output in self.outputs:
                    await output.verify()
            except InstrumentFault:
                self._applied = self._resting_since_s = None
                raise

    async def off(self) -> None:
        if self._lock.locked():
            # Do not wait for the call in progress. It may yet switch on, so go round again after it.
            await failures_of(output.off() for output in self.outputs)
        async with self._lock:
            self._applied = self._resting_since_s = None
            failures = await failures_of(output.off() for output in self.outputs)
            if not self.may_be_flowing:
                self._driven = None
            if failures:
                raise as_one(failures)
            self._resting_since_s = self._clock.now()

    async def _rest(self, drive: Drive) -> None:
        self._applied = None
        for output in sorted(self.outputs, key=lambda output: output is not self._driven):
            # An output that has not been armed has no limits, so it may not rest switched on.
            await (output.rest() if self._envelope else output.off())
        self._applied, self._driven, self._resting_since_s = drive, None, self._clock.now()

    def _is_idle(self, reading: Reading) -> bool:
        """Whether a current is only the meter's offset, or its last value from before the rest."""
        if self._resting_since_s is None:
            return False
        is_stale = reading.time_s - self._resting_since_s <= self._watcher.reading_period_s
        return is_stale or abs(reading.current_a) <= max(
            _IDLE_OFFSET_A, 3 * self._watcher.current_resolution_a
        )

    def _vetted(self, drive: Drive) -> tuple[Output, Drive]:
        """The output for a drive, and the drive within the envelope. The loop's own checks come first."""
        envelope, is_charge = self._envelope, drive.current_a > 0
        output = self._charger if is_charge else self._discharger
        if output is None:
            raise InstrumentFault(
                f"{self._watcher.name} cannot {'charge' if is_charge else 'discharge'} a cell"
            )
        if envelope is None:
            raise InstrumentFault(f"{output.name}: its protections have not been armed")
        limit_a = min(
            envelope.max_charge_a if is_charge else envelope.max_discharge_a, output.ratings.current_a
        )
        if not abs(drive.current_a) <= limit_a * _ROUNDING or math.isnan(drive.voltage_v):
            asked = f"{drive.current_a:g} A at {drive.voltage_v:g} V"
            raise InstrumentFault(f"{output.name}: {asked} is beyond its limit of {limit_a:g} A")
        voltage_v = min(max(drive.voltage_v, envelope.min_voltage_v), envelope.max_voltage_v)
        if drive.power_w is None:
            return output, Drive(drive.current_a, voltage_v)
        if not (output.holds_power and 0 <= drive.power_w / drive.current_a < math.inf):
            raise InstrumentFault(f"{output.name} cannot hold {drive.power_w:g} W")
        # In constant power a load has no current limit of its own.
        power_w = min(
            abs(drive.power_w), abs(drive.current_a) * max(self._voltage_v, 0), output.ratings.power_w
        )
        return output, Drive(drive.current_a, voltage_v, math.copysign(power_w, drive.current_a))
