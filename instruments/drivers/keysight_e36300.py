"""Keysight E36312A and E36313A power supplies."""

from typing import ClassVar

from instruments import replies
from instruments.drivers.output import Ratings
from instruments.drivers.settings import Number, Switch
from instruments.drivers.sources import Supply
from instruments.errors import InstrumentFault
from instruments.roles import Envelope
from instruments.wire import Wire

_TRIPS = {"VOLT": "over-voltage", "CURR": "over-current"}
_HARDWARE_FAULT = 0b11


class KeysightE36300(Supply):
    wire = Wire(identity=r"Keysight.*,\s*E3631\dA")
    models: ClassVar = {
        "E36312A": (Ratings(6, 5, 30), Ratings(25, 1, 25), Ratings(25, 1, 25)),
        "E36313A": (Ratings(6, 10, 60), Ratings(25, 2, 50), Ratings(25, 2, 50)),
    }
    port_numbers = (1, 2, 3)
    remote_commands = ("SYST:REM",)
    local_commands = ("SYST:LOC",)
    error_query = "SYST:ERR?"
    switch = Switch("OUTP {value},(@{n})", "OUTP? (@{n})", on="1", off="0")
    sense = Switch("VOLT:SENS {value},(@{n})", "VOLT:SENS? (@{n})", on="EXT", off="INT")
    voltage = Number("VOLT {value},(@{n})", "VOLT? (@{n})")
    current = Number("CURR {value},(@{n})", "CURR? (@{n})")
    voltage_query = "MEAS:VOLT? (@{n})"
    current_query = "MEAS:CURR? (@{n})"
    reading_period_s = 0.1
    protections = ("holds the charge voltage", "over-voltage trip")

    async def set_up(self) -> None:
        await super().set_up()
        self.current_resolution_a = 0.002 if self.port == 1 else 0.001  # It cannot be set any lower.

    async def configure(self, envelope: Envelope) -> None:
        if await self._is_tied():
            raise InstrumentFault(
                f"{self.name} is paired, tracked or coupled with another output; make it independent"
            )
        await self.set(Number("VOLT:PROT {value},(@{n})", "VOLT:PROT? (@{n})"), self.trip_voltage_v(envelope))
        # This has no level of its own, and would trip on any constant current.
        await self.set(Switch("CURR:PROT:STAT {value},(@{n})", "CURR:PROT:STAT? (@{n})", off="0"), False)
        for quantity in _TRIPS:
            if await self._has_tripped(quantity):
                await self.send(f"{quantity}:PROT:CLE (@{{n}})")
                await self.off()  # Clearing can switch the output back on.

    async def tripped(self) -> str | None:
        for quantity, name in _TRIPS.items():
            if await self._has_tripped(quantity):
                return f"its {name} protection has tripped"
        state = await self.ask("STAT:QUES:INST:ISUM{n}:COND?", replies.integer)
        return "it reports a hardware fault" if state & _HARDWARE_FAULT == _HARDWARE_FAULT else None

    async def _has_tripped(self, quantity: str) -> bool:
        return await self.ask(f"{quantity}:PROT:TRIP? (@{{n}})", replies.flag)

    async def _is_tied(self) -> bool:
        coupled = (await self.ask("OUTP:COUP:CHAN?", replies.text)).upper()
        if "ALL" in coupled or str(self.port) in coupled:
            return True
        if self.port == 1:  # Only the other two can be paired or tracked.
            return False
        is_paired = await self.ask("OUTP:PAIR?", replies.word) != "OFF"
        return is_paired or await self.ask("OUTP:TRAC?", replies.flag)
