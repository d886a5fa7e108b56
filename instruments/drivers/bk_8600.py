"""B&K Precision 8600 electronic loads."""

from typing import ClassVar

from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.rigol_dl3000 import ALARM_BITS
from instruments.drivers.settings import Choice, Number, Range, Switch
from instruments.drivers.sources import Load
from instruments.roles import Envelope
from instruments.wire import Wire


class Bk8600(Load):
    """It drops whatever follows an invalid command in a message, so every command goes by itself."""

    wire = Wire(identity=r"B&K\s*PRECISION,\s*86\d\d")
    models: ClassVar = {
        r"^[^,]*,\s*8600": (Ratings(120, 30, 150),),
        r"^[^,]*,\s*8601": (Ratings(120, 60, 250),),
        r"^[^,]*,\s*8602": (Ratings(500, 15, 200),),
        r"^[^,]*,\s*8610": (Ratings(120, 120, 750),),
        r"^[^,]*,\s*8614": (Ratings(120, 240, 1500),),
    }
    remote_commands = ("SYST:REM",)
    local_commands = ("SYST:LOC",)
    error_query = "SYST:ERR?"
    alarm_bits: ClassVar = {**ALARM_BITS, 16: "over-temperature"}
    switch = Switch("INP {value}")
    sense = Switch("REM:SENS {value}")
    mode = Choice("FUNC {value}", answers={"CURRENT": "CURR", "POWER": "POW"})
    current = Number("CURR {value}", tolerance=0.005)
    power = Number("POW {value}", tolerance=0.05)
    voltage_query = "MEAS:VOLT?"
    current_query = "MEAS:CURR?"
    holds_power = True
    reading_period_s = 0.25
    protections = ("stops drawing below the lowest voltage (Von)", "over-current and over-power trips")

    async def configure(self, envelope: Envelope) -> None:
        if await self.tripped():
            await self.send("PROT:CLE")
            await self.off()  # Clearing puts the input back as it was.
        trip_a = trip_current_a(envelope.max_discharge_a, self.ratings.current_a)
        trip_w = min(trip_a * envelope.max_voltage_v, self.ratings.power_w)
        await self.hold(self.mode, self.current_mode)
        await self.set(Range("CURR:RANG {value}"), trip_a)
        await self.set(Range("VOLT:RANG {value}"), envelope.max_voltage_v)
        await self.set(Number("VOLT:ON {value}", tolerance=0.01), envelope.min_voltage_v)
        await self.set(Switch("VOLT:LATC {value}"), False)
        for quantity, level in (("CURR", trip_a), ("POW", trip_w)):
            await self.set(Number(f"{quantity}:PROT {{value}}", tolerance=0.05), level)
            await self.set(Number(f"{quantity}:PROT:DEL {{value}}", decimals=0, tolerance=0), 1)
        await self.set(Switch("CURR:PROT:STAT {value}"), True)
