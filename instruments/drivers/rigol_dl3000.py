"""Rigol DL3000 electronic loads."""

from typing import ClassVar

from instruments import replies
from instruments.drivers.base import ATTEMPTS
from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Choice, Number, Range, Switch
from instruments.drivers.sources import Load
from instruments.errors import InstrumentFault
from instruments.roles import Drive, Envelope
from instruments.wire import Wire

ALARM_BITS = {
    1: "a voltage fault",
    2: "over-current",
    8: "over-power",
    512: "reversed sense leads",
    2048: "a reversed cell",
    4096: "over-voltage",
    8192: "a protection shutdown",
}

_BATTERY_CURRENT = Number(":SOUR:BATT:LEV:IMM {value}")
_STOP_VOLTAGE = Number(":SOUR:BATT:VST {value}")
_STOPS = "switches off at the lowest voltage, provided that its display shows Battery mode"
_MAY_NOT_STOP = "stops at the lowest voltage only if Von Latch has been turned off at its panel"


class RigolDl3000(Load):
    """Von is latched from the factory, so only Battery mode stops a discharge by itself.

    Constant power has neither of the two, and is left to the host.
    """

    wire = Wire(identity=r"RIGOL.*,\s*DL30\d\d", serial_write_terminator="\r\n")
    models: ClassVar = {"DL3021": (Ratings(150, 40, 200),), "DL3031": (Ratings(150, 60, 350),)}
    error_query = ":SYST:ERR?"
    status_query = ":STAT:QUES:COND?"
    alarm_bits: ClassVar = ALARM_BITS
    switch = Switch(":SOUR:INP:STAT {value}")
    sense: Switch | None = Switch(":SOUR:SENS {value}")
    current = Number(":SOUR:CURR:LEV:IMM {value}")
    voltage_query = ":MEAS:VOLT?"
    current_query = ":MEAS:CURR?"
    reading_period_s = 1.2
    setting_time_s = 0.02

    class Options(Load.Options):
        battery_mode: bool = True

    options: Options
    _uses_battery_mode: bool

    async def set_up(self) -> None:
        await super().set_up()
        # Firmware of 2017 has commands for neither.
        self._uses_battery_mode = self.options.battery_mode and await self.knows(_STOP_VOLTAGE.query)
        self.protections = (_STOPS if self._uses_battery_mode else _MAY_NOT_STOP,)
        if self.sense and not await self.knows(self.sense.query):
            if self.config.sense:
                raise InstrumentFault(
                    f"{self.name}: its firmware cannot switch remote sense; leave sense out"
                )
            self.sense = None

    async def configure(self, envelope: Envelope) -> None:
        trip_a = trip_current_a(envelope.max_discharge_a, self.ratings.current_a)
        await self.set(Switch(":SOUR:TRAN:STAT {value}", on="1", off="0"), False)
        await self.set(Choice(":SOUR:FUNC {value}", answers={"CC": "CURR"}), "CURR")
        await self.set(Range(":SOUR:CURR:RANG {value}"), trip_a)
        await self.set(Number(":SOUR:CURR:ILIM {value}"), trip_a)
        await self.set(Number(":SOUR:CURR:VON {value}"), envelope.min_voltage_v)
        if not self._uses_battery_mode:
            await self._choose_style("FIX")
            return
        await self.set(Range(":SOUR:BATT:RANG {value}"), trip_a)
        await self.set(_STOP_VOLTAGE, envelope.min_voltage_v)
        for stop, is_wanted in (("VEN", True), ("CEN", False), ("TEN", False)):
            await self.set(Switch(f":SOUR:BATT:{stop} {{value}}", on="1", off="0"), is_wanted)
        await self._choose_style("BATT")

    async def program(self, drive: Drive) -> None:
        # With both levels set, the current is right in whichever style the load really is.
        await super().program(drive)
        if self._uses_battery_mode:
            await self.hold(_BATTERY_CURRENT, -drive.current_a)

    async def _choose_style(self, style: str) -> None:
        """Some firmware answers the query wrongly, so a denial is a reason to repeat but not to give up."""
        for _ in range(ATTEMPTS):
            await self.send(f":SOUR:FUNC:MODE {style}")
            if await self.ask(":SOUR:FUNC:MODE?", replies.word) == style:
                return
