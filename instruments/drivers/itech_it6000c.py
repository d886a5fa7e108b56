"""ITECH IT6000C bidirectional supplies."""

import math
import re

from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Choice, Number, Switch
from instruments.drivers.sources import TwoLimitSource, in_hundredths
from instruments.errors import InstrumentFault
from instruments.roles import Drive, Envelope
from instruments.wire import Wire

_WATCHDOG = Switch("OUTP:PROT:WDOG:STAT {value}")
_TRIP_DELAY_S = 0.1


class _Negated(Number):
    """A magnitude that is written as a negative number."""

    def spell(self, value: float) -> str:
        return super().spell(-value)

    def parse(self, reply: str) -> float:
        return -super().parse(reply)


class ItechIt6000c(TwoLimitSource):
    """It stays in voltage priority, because a change of priority overwrites the limits."""

    wire = Wire(
        identity=r"ITECH.*,\s*IT6\d{3}C",
        gap_s=0.02,
        baud=115200,
        advice="its USB port can fall back to baud = 9600",
    )
    remote_commands = ("SYST:REM",)
    local_commands = ("SYST:LOC",)
    switch = Switch("OUTP {value}")
    sense: Switch | None = Switch("REM:SENS {value}")
    voltage = Number("VOLT {value}", decimals=2)
    charge_limit = Number("CURR:LIM {value}", decimals=2, tolerance=0.005)
    discharge_limit = _Negated("CURR:LIM:NEG {value}", decimals=2, tolerance=0.005)
    voltage_query = "MEAS:VOLT?"
    current_query = "MEAS:CURR?"
    reading_period_s = 1.1
    current_resolution_a = 0.01

    async def find_ratings(self) -> Ratings:
        """An IT6054C-800-225 has 54 kW, 800 V and 225 A."""
        if not (name := re.search(r"IT6(\d{3})C-(\d+)-(\d+)", self.link.identity, re.I)):
            raise InstrumentFault(f"{self.name}: its name does not give its ratings: {self.link.identity}")
        return Ratings(float(name[2]), float(name[3]), 1000 * float(name[1]))

    async def set_up(self) -> None:
        await super().set_up()
        self.protections = (
            self.watchdog_in_words,
            "holds its voltage bound in both directions",
            "over-voltage, under-voltage, over-current and over-power trips",
        )
        if not self.config.sense:
            self.sense = None  # The command is unconfirmed for this family, so it is sent only on request.

    async def configure(self, envelope: Envelope) -> None:
        await self.set(Choice("FUNC:MODE {value}", answers={"FIX": "FIXED"}), "FIXED")
        await self.set(Choice("FUNC {value}", answers={"VOLTAGE": "VOLT"}), "VOLT")
        await self.hold(self.charge_limit, 0.0)
        await self.hold(self.discharge_limit, 0.0)
        trip_v = self.trip_voltage_v(envelope)
        trip_a = trip_current_a(max(envelope.max_charge_a, envelope.max_discharge_a), self.ratings.current_a)
        trip_w = min(math.ceil(trip_v * trip_a), self.ratings.power_w)
        await self.set(Number("POW:LIM {value}", decimals=0), trip_w)
        await self.set(_Negated("POW:LIM:NEG {value}", decimals=0), trip_w)
        trips = {"VOLT": trip_v, "VOLT:UND": envelope.min_voltage_v, "CURR": trip_a, "POW": trip_w}
        for quantity, level in trips.items():
            await self.set(Number(f"{quantity}:PROT {{value}}", decimals=2), level)
            await self.set(Number(f"{quantity}:PROT:DEL {{value}}", decimals=2), _TRIP_DELAY_S)
            await self.set(Switch(f"{quantity}:PROT:STAT {{value}}"), True)
        await self.send("OUTP:PROT:CLE")
        await self.ensure_off()
        await self.set(Number("OUTP:PROT:WDOG:DEL {value}", decimals=0), self.options.watchdog_s)
        await self.set(_WATCHDOG, True)

    async def program(self, drive: Drive) -> None:
        await super().program(in_hundredths(drive))

    async def release(self) -> None:
        await self.set(_WATCHDOG, False)
        await super().release()
