"""What the control loop asks of instruments. Positive current charges the cell.

After a `LinkError`, the next call reconnects and resynchronises by itself. Every call ends in bounded time
and is safe to cancel.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Reading(NamedTuple):
    """One electrical measurement. Overflow (9.9E37) raises `InstrumentFault` instead."""

    time_s: float
    """Clock time at which the current was measured."""
    voltage_v: float | None
    """None if the source cannot see the cell now, as with some supplies while they are off."""
    current_a: float


class Drive(NamedTuple):
    """What a source should do. Zero current is a rest."""

    current_a: float
    """The current, or under `power_w` its direction and the most that may flow."""
    voltage_v: float
    """The ceiling while charging and the floor while discharging, enforced by the instrument where it can."""
    power_w: float | None = None
    """Signed. Only for a direction that `holds_power`."""


@dataclass(frozen=True)
class Envelope:
    """What the cell may see. The instruments' own protections are armed a little outside it."""

    min_voltage_v: float
    max_voltage_v: float
    max_charge_a: float
    max_discharge_a: float


@dataclass(frozen=True)
class Direction:
    """What a source can do in one direction of current."""

    instrument: str
    max_current_a: float
    max_voltage_v: float
    max_power_w: float
    holds_voltage: bool
    """It tapers the current smoothly at `Drive.voltage_v`."""
    holds_power: bool
    reading_period_s: float
    """How often a new reading appears; polling faster repeats the last one."""
    setting_time_s: float
    """The typical time for a change of setpoint."""
    current_resolution_a: float
    protections: tuple[str, ...]
    """In words, what still guards the cell if the host dies."""


class Source(Protocol):
    """Everything that can pass current through one cell."""

    @property
    def charging(self) -> Direction | None: ...

    @property
    def discharging(self) -> Direction | None: ...

    @property
    def may_be_flowing(self) -> bool:
        """False once the output that was last driven has been read back as off or resting."""

    async def arm(self, envelope: Envelope) -> None:
        """With the outputs off, set ranges, sense, protections and watchdogs, and read them back.

        Some instruments see the cell only after a rest has then been applied.
        """

    async def apply(self, drive: Drive) -> None:
        """Break before make, and read back. Costs no traffic if nothing changes."""

    async def measure(self) -> Reading: ...

    async def verify(self) -> None:
        """Raise `InstrumentFault` if an output is not as commanded, or a protection has tripped."""

    async def off(self) -> None:
        """Switch every output off and read that back. One failure does not skip the others."""


class Chamber(Protocol):
    @property
    def range_c(self) -> tuple[float, float]: ...

    async def set_temperature(self, setpoint_c: float) -> None:
        """Set, start the chamber, and read back."""

    async def temperature_c(self) -> float:
        """Raises `InstrumentFault` on an alarm, a sensor fault, or a chamber that has been stopped."""


class Meter(Protocol):
    """One input of a meter: a cell's voltage or its temperature."""

    @property
    def reading_period_s(self) -> float: ...

    async def read(self) -> float:
        """Raises `InstrumentFault` on overflow or an open sensor."""
