"""Korad KEL103 and KEL102 electronic loads, and their rebadged twins."""

from typing import Annotated, ClassVar

from pydantic import Field

from instruments import replies
from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Choice, Number, Switch
from instruments.drivers.sources import Load
from instruments.errors import InstrumentFault
from instruments.roles import Drive, Envelope
from instruments.wire import Wire

# Battery mode also stops on charge and on time. These are meant never to be reached.
_STOP_AH, _STOP_MINUTES = 999, 9999


class KoradKel103(Load):
    """Only currents are ever written.

    Any setpoint also selects its mode, so a voltage would put the load into CV across the cell, and a power
    above the panel's limit is replaced by an unrelated number.
    """

    wire = Wire(
        identity=r"KEL10[23]|72-13210",
        gap_s=0.05,
        set_gap_s=0.1,
        baud=115200,
        advice="on a network it listens at udp://HOST:18190, and not on TCP",
    )
    models: ClassVar = {"KEL102": (Ratings(120, 30, 150),), "KEL103|72-13210": (Ratings(120, 30, 300),)}
    switch = Switch(":INP {value}")
    sense = Switch(":SYST:COMP {value}")
    mode = Choice(":FUNC {value}")
    current_mode = "CC"
    current = Number(":CURR {value}A", unit="A")
    voltage_query = ":MEAS:VOLT?"
    current_query = ":MEAS:CURR?"
    reading_period_s = 0.2
    setting_time_s = 0.15
    protections = ("NOTHING stops it, unless options.battery_slot is set",)

    class Options(Load.Options):
        battery_slot: Annotated[int, Field(ge=1, le=10)] | None = None
        """A memory of Battery mode that may be overwritten, to have the load stop at the lowest voltage."""

    options: Options

    async def set_up(self) -> None:
        await super().set_up()
        if self.options.battery_slot:
            self.protections = ("switches off at the lowest voltage (Battery mode)",)

    async def configure(self, envelope: Envelope) -> None:
        await self.hold(self.mode, self.current_mode)
        await self.set(Number(":CURR:UPP {value}A", unit="A"), self._highest_a)

    async def program(self, drive: Drive) -> None:
        if not (slot := self.options.battery_slot):
            return await super().program(drive)
        await self.rest()
        wanted = [self._highest_a, -drive.current_a, self.envelope.min_voltage_v]
        levels = "{:.3f}A,{:.3f}A,{:.3f}V".format(*wanted)
        await self.send(f":BATT {slot},{levels},{_STOP_AH}AH,{_STOP_MINUTES}M")
        await self.send(f":RCL:BATT {slot}")
        found = await self.ask(":RCL:BATT?", lambda reply: replies.numbers(reply, "A", "A", "V", "AH", "M"))
        is_stored = all(abs(one - other) < 0.002 for one, other in zip(found, wanted, strict=False))
        if not is_stored or await self.get(self.mode) != "BATTERY":
            raise InstrumentFault(f"{self.name} did not enter Battery mode with {levels}")

    @property
    def _highest_a(self) -> float:
        return trip_current_a(self.envelope.max_discharge_a, self.ratings.current_a)
