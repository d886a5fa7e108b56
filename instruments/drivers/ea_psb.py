"""EA PSB 9000 and PSB 10000 bidirectional supplies."""

import math
from typing import ClassVar

from instruments import replies
from instruments.addresses import parse_address
from instruments.drivers.base import ATTEMPTS
from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Choice, Number, Switch
from instruments.drivers.sources import TwoLimitSource
from instruments.errors import InstrumentFault
from instruments.roles import Drive, Envelope, Reading
from instruments.wire import Wire

_WATCHDOG = Switch("SYST:COMM:MON:ACT {value}")
_IDLE_SOCKET_S = 60


class EaPsb(TwoLimitSource):
    """It sinks whenever its voltage is set below the cell's, so that is never set to zero."""

    wire = Wire(identity=r"Elektro[ -]*Automatik.*,\s*PSB", gap_s=0.015)
    error_query = "SYST:ERR?"
    alarm_bits: ClassVar = {1: "over-voltage", 2: "over-current", 4: "over-power"}
    switch = Switch("OUTP {value}")
    current_query = "MEAS:CURR?"
    reading_period_s = 0.1
    protections: tuple[str, ...] = (
        "holds its voltage bound in both directions",
        "over-voltage and over-current trips",
    )

    _has_watchdog = False
    _has_been_armed = False

    async def take_control(self) -> None:
        for _ in range(ATTEMPTS):
            await self.send("SYST:LOCK ON")
            if await self._is_remote():
                return
        raise InstrumentFault(f"{self.name} refuses remote control; allow it at the panel")

    async def release(self) -> None:
        await self.take_control()
        if self._has_watchdog:
            await self.set(_WATCHDOG, False)  # The unit would keep it for its next user.
        await self.send("SYST:LOCK OFF")

    async def find_ratings(self) -> Ratings:
        async def nominal(quantity: str, unit: str) -> float:
            rating = await self.ask(f"SYST:NOM:{quantity}?", lambda reply: replies.number(reply, unit))
            if not 0 < rating < math.inf:
                raise InstrumentFault(f"{self.name} gives {rating:g} {unit} as its rating")
            return rating

        return Ratings(await nominal("VOLT", "V"), await nominal("CURR", "A"), await nominal("POW", "W"))

    async def set_up(self) -> None:
        await super().set_up()
        self.voltage = self._level("VOLT", "V")
        self.charge_limit = self._level("CURR", "A")
        self.discharge_limit = self._level("SINK:CURR", "A")
        self.current_resolution_a = _last_digit(self.ratings.current_a)
        if parse_address(self.config.address).kind != "serial":
            # From the factory, it hangs up after 5 s of silence.
            await self.set(Number("SYST:COMM:LAN:TIM {value}", decimals=0), _IDLE_SOCKET_S)
        self._has_watchdog = await self.knows(_WATCHDOG.query)
        if self._has_watchdog:
            self.protections = (self.watchdog_in_words, *type(self).protections)

    async def configure(self, envelope: Envelope) -> None:
        await self.hold(self.charge_limit, 0.0)
        await self.hold(self.discharge_limit, 0.0)
        await self.set(Choice("SYST:CONF:MODE {value}"), "UIP")
        await self.set(Choice("POW:STAG:AFT:REM {value}"), "OFF")  # Or the watchdog leaves the output on.
        await self.set(Choice("SYST:CONF:OUTP:REST {value}"), "OFF")
        trip_v = self.trip_voltage_v(envelope)
        await self.set(self._level("VOLT:PROT", "V"), trip_v)
        for side, working_a in (("", envelope.max_charge_a), ("SINK:", envelope.max_discharge_a)):
            trip_a = trip_current_a(working_a + self.current_resolution_a, 1.05 * self.ratings.current_a)
            await self.set(self._level(side + "CURR:PROT", "A"), trip_a)
            # Its steps of power are too coarse for a cell, so power is kept out of the way.
            await self.set(self._level(side + "POW:PROT", "W"), self.ratings.power_w)
            await self.set(self._level(side + "POW", "W"), self.ratings.power_w)
        await self.set(self._level("SYST:CONF:UVD", "V"), envelope.min_voltage_v)
        await self.set(Choice("SYST:CONF:UVD:ACT {value}"), "ALARM")
        if self._has_watchdog:
            await self.set(_WATCHDOG, False)  # A running watchdog would finish its old time first.
            await self.set(Number("SYST:COMM:MON:TIM {value}", decimals=0), self.options.watchdog_s)
            await self.set(_WATCHDOG, True)
        self._has_been_armed = True

    async def program(self, drive: Drive) -> None:
        if not self.is_on:
            await self.take_control()  # The watchdog also runs out while the output is off.
        await super().program(drive)

    async def take_errors(self) -> list[str]:
        """Reading the queue erases alarms. Only those from before this test may go unreported."""
        if self._has_been_armed and (alarm := await super().tripped()):
            raise InstrumentFault(f"{self.name}: {alarm}")
        return await super().take_errors()

    async def tripped(self) -> str | None:
        if alarm := await super().tripped():
            return alarm
        if self.is_on and not await self._is_remote():
            return "it has left remote control, by its watchdog or at its panel"
        return None

    async def read(self) -> Reading:
        voltage_v, current_a, _ = await self.ask("MEAS:ARR?", lambda reply: replies.numbers(reply, *"VAW"))
        return Reading(
            self.link.clock.now(), self.in_range(voltage_v, "voltage"), self.in_range(current_a, "current")
        )

    async def _is_remote(self) -> bool:
        return await self.ask("SYST:LOCK:OWN?", replies.word) == "REMOTE"

    def _level(self, header: str, unit: str) -> Number:
        rating = dict(zip("VAW", self.ratings, strict=True))[unit]
        return Number(header + " {value}", unit=unit, tolerance=_last_digit(rating))


def _last_digit(rating: float) -> float:
    """Replies have the four digits of the display."""
    return 10.0 ** (math.floor(math.log10(rating)) - 3)
