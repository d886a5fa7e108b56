"""Keithley 2450 and 2460 source meters.

They always source a voltage, and the current limit sets the rate. A rest is the same at one microampere,
which keeps the cell in view. Sourcing a current is avoided, since a voltage limit below the cell's voltage
then draws far more than was asked. So is `*RST`, which restores an off state that discharges the cell.
"""

import contextlib
import math
from typing import ClassVar, Literal

from instruments import replies
from instruments.drivers.base import Driver
from instruments.drivers.output import Ratings
from instruments.drivers.settings import Choice, Number, Range, Switch
from instruments.drivers.sources import Bidirectional
from instruments.errors import InstrumentFault, LinkError
from instruments.roles import Drive, Envelope, Reading
from instruments.wire import Wire

_REST = Drive(0.0, 0.0)
_REST_A = 1e-6
_WRONG_WAY_A, _RIGHT_SIDE_V = 1e-4, 0.002
_LEAST_RANGE_V = 5.0
"""The range must also hold a cell that was connected by mistake."""


async def require_scpi(keithley: Driver) -> None:
    if (language := await keithley.ask("*LANG?", replies.word)) != "SCPI":
        raise InstrumentFault(
            f"{keithley.name}: its command set is {language}; choose SCPI at its panel and restart it"
        )


class _CurrentLimit(Number):
    def agrees(self, found: float, wanted: float) -> bool:
        return math.isclose(found, wanted, rel_tol=0.002, abs_tol=0.6e-6)


class Keithley2450(Bidirectional):
    wire = Wire(identity=r"KEITHLEY.*,\s*MODEL 24[56]0")
    # Above 20 V they give less current, and further up they need their interlock.
    models: ClassVar = {"MODEL 2450": (Ratings(20, 1.05, 21),), "MODEL 2460": (Ratings(20, 7, 100),)}
    error_query = ":SYST:ERR?"
    switch = Switch(":OUTP {value}")
    sense = Switch(":SENS:CURR:RSEN {value}")
    voltage = Number(":SOUR:VOLT {value}", decimals=4, tolerance=0.001)
    current = _CurrentLimit(":SOUR:VOLT:ILIM {value}", decimals=6)
    sees_cell_while_off = False
    current_resolution_a = 1e-5
    setting_time_s = 0.02
    protections = ("holds its voltage bound in both directions",)

    class Options(Bidirectional.Options):
        terminals: Literal["front", "rear"] | None = None
        """By default, those that are chosen at the panel."""

    options: Options
    _drive = _REST
    _resting_v: float | None = None
    _speaks_scpi = False

    async def set_up(self) -> None:
        await require_scpi(self)
        self._speaks_scpi = True
        await super().set_up()

    async def configure(self, envelope: Envelope) -> None:
        if terminals := self.options.terminals:
            await self.set(Choice(":ROUT:TERM {value}"), terminals[:4].upper())
        # The manual wants the measure function chosen before the source function.
        await self.set(Choice(':SENS:FUNC "{value}"', answers={"CURR:DC": "CURR"}), "CURR")
        await self.set(Switch(":SENS:CURR:RANG:AUTO {value}"), True)
        await self.set(Number(":SENS:CURR:NPLC {value}", decimals=0, tolerance=0), 1)
        await self.set(Choice(":SOUR:FUNC {value}"), "VOLT")
        await self.set(Switch(":SOUR:VOLT:READ:BACK {value}"), True)  # Or it reports the setpoint instead.
        await self.hold(self.current, _REST_A)
        await self.hold(self.voltage, 0.0)  # So that an absent cell reads as zero.
        await self.set(Range(":SOUR:VOLT:RANG {value}"), max(envelope.max_voltage_v, _LEAST_RANGE_V))

    async def program(self, drive: Drive) -> None:
        self._drive, resting_v, self._resting_v = drive, self._resting_v, None
        if not drive.current_a:
            return await self.hold(self.current, _REST_A)
        is_beyond = resting_v is not None and drive.current_a * (drive.voltage_v - resting_v) < 0
        limit_a = _REST_A if is_beyond else max(abs(drive.current_a), _REST_A)  # See `_keep_direction`.
        await self.hold_limits(self.current, limit_a, self.voltage, drive.voltage_v)

    async def rest(self) -> None:
        await self.drive(_REST)

    async def off(self) -> None:
        """Off is not enough: after power-up that state is a source of 0 V, and not an open relay."""
        try:
            await super().off()
            self.is_on = None
            for function in ("VOLT", "CURR"):
                await self.set(Choice(f":OUTP:{function}:SMOD {{value}}"), "HIMP")
        except LinkError:
            if self.link.identity and not self._speaks_scpi:
                with contextlib.suppress(LinkError):
                    await require_scpi(self)
            raise
        self.is_on = False

    async def read(self) -> Reading:
        if self.is_on is False:  # The relay is open.
            return Reading(self.link.clock.now(), None, 0.0)
        voltage_v, current_a = await self.ask(
            ':READ? "defbuffer1",SOUR,READ', lambda reply: replies.numbers(reply, "", "")
        )
        reading = Reading(
            self.link.clock.now(), self.in_range(voltage_v, "voltage"), self.in_range(current_a, "current")
        )
        if self.is_on and self._drive.current_a:
            await self._keep_direction(voltage_v, current_a)
        elif self.is_on:
            self._resting_v = voltage_v
        return reading

    async def read_current(self) -> float:
        return (await self.read()).current_a

    async def _keep_direction(self, voltage_v: float, current_a: float) -> None:
        """One limit serves both directions, so a cell beyond the drive's voltage would be pulled back."""
        way = math.copysign(1, self._drive.current_a)
        if way * current_a < -_WRONG_WAY_A:
            await self.hold(self.current, _REST_A)
        elif way * (self._drive.voltage_v - voltage_v) > _RIGHT_SIDE_V:
            await self.program(self._drive)
