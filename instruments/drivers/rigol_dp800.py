"""Rigol DP800 power supplies."""

from typing import ClassVar

from instruments import replies
from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Number, Switch
from instruments.drivers.sources import Supply
from instruments.errors import InstrumentFault
from instruments.roles import Envelope
from instruments.wire import Wire

_TRIPS = {"OVP": "over-voltage", "OCP": "over-current"}


class RigolDp800(Supply):
    wire = Wire(identity=r"RIGOL.*,\s*DP8\d\d", serial_write_terminator="\r\n")
    models: ClassVar = {
        "DP832": (Ratings(30, 3, 90), Ratings(30, 3, 90), Ratings(5, 3, 15)),
        "DP811": (Ratings(20, 10, 200),),
    }
    port_numbers = (1, 2, 3)
    remote_commands = (":SYST:REM",)
    local_commands = (":SYST:LOC",)
    error_query = ":SYST:ERR?"
    switch = Switch(":OUTP CH{n},{value}", ":OUTP? CH{n}")
    sense: Switch | None = Switch(":OUTP:SENS CH{n},{value}", ":OUTP:SENS? CH{n}")
    # Without the high-resolution option, a DP832 rounds to 10 mV.
    voltage = Number(":SOUR{n}:VOLT {value}", tolerance=0.005)
    current = Number(":SOUR{n}:CURR {value}")
    voltage_query = ":MEAS:VOLT? CH{n}"
    current_query = ":MEAS:CURR? CH{n}"
    reading_period_s = 0.5
    protections = ("holds the charge voltage", "over-voltage trip", "over-current trip")

    @property
    def _is_dp811(self) -> bool:
        return "DP811" in self.link.identity.upper()

    async def set_up(self) -> None:
        await super().set_up()
        if not self._is_dp811:
            if self.config.sense:
                raise InstrumentFault(f"{self.name}: a DP832 has no remote sense; leave sense out")
            self.sense = None

    async def configure(self, envelope: Envelope) -> None:
        if self._is_dp811:
            await self.send(":OUTP:RANG P20V")
        levels = {
            "OVP": self.trip_voltage_v(envelope),
            # The trip can be set past the rating, which keeps the full current usable.
            "OCP": trip_current_a(envelope.max_charge_a, 1.05 * self.ratings.current_a),
        }
        for trip, level in levels.items():
            header = f":OUTP:{trip}"
            await self.set(
                Number(header + ":VAL CH{n},{value}", header + ":VAL? CH{n}", tolerance=0.01), level
            )
            await self.set(Switch(header + " CH{n},{value}", header + "? CH{n}"), True)
            if await self._has_tripped(trip):
                await self.send(header + ":CLEAR CH{n}")

    async def tripped(self) -> str | None:
        for trip, name in _TRIPS.items():
            if await self._has_tripped(trip):
                return f"its {name} protection has tripped"
        return None

    async def _has_tripped(self, trip: str) -> bool:
        return await self.ask(f":OUTP:{trip}:QUES? CH{{n}}", replies.flag)
