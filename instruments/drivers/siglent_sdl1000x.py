"""Siglent SDL1000X electronic loads."""

from typing import ClassVar

from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Choice, Number, Switch
from instruments.drivers.sources import Load
from instruments.roles import Envelope
from instruments.wire import Wire

_MODES = {"CURRENT": "CURR", "VOLTAGE": "VOLT", "POWER": "POW", "RESISTANCE": "RES"}


class SiglentSdl1000x(Load):
    """It clamps a setpoint that is out of range without an error, which only reading back reveals."""

    wire = Wire(identity=r"Siglent.*,\s*SDL10\d0X")
    models: ClassVar = {"SDL1020X": (Ratings(150, 30, 200),), "SDL1030X": (Ratings(150, 30, 300),)}
    error_query = "SYST:ERR?"
    completion_query = "*OPC?"
    switch = Switch(":SOUR:INP:STAT {value}")
    sense = Switch("SYST:SENS {value}")
    mode = Choice(":SOUR:FUNC {value}", answers=_MODES)
    current = Number(":SOUR:CURR:LEV:IMM {value}")
    power = Number(":SOUR:POW:LEV:IMM {value}", tolerance=0.01)
    voltage_query = "MEAS:VOLT?"
    current_query = "MEAS:CURR?"
    holds_power = True
    setting_time_s = 0.15
    protections = ("stops drawing below the lowest voltage (Von)", "over-current and over-power trips")

    async def configure(self, envelope: Envelope) -> None:
        # This also leaves Battery or transient operation, which no query reveals.
        await self.hold(self.mode, self.current_mode)
        trip_a = trip_current_a(envelope.max_discharge_a, self.ratings.current_a)
        trip_w = min(trip_a * envelope.max_voltage_v, self.ratings.power_w)
        ranges = {"IRANG": 5 if trip_a <= 5 else 30, "VRANG": 36 if envelope.max_voltage_v <= 36 else 150}
        for mode in (self.current_mode, self.power_mode):
            for keyword, full_scale in ranges.items():
                await self.set(
                    Number(f":SOUR:{mode}:{keyword} {{value}}", tolerance=0.5, decimals=0), full_scale
                )
        await self.set(Number(":SOUR:VOLT:LEV:ON {value}", tolerance=0.01), envelope.min_voltage_v)
        await self.set(Switch(":SOUR:VOLT:LATC {value}"), False)
        for quantity, level, decimals in (("CURR", trip_a, 3), ("POW", trip_w, 2)):
            await self.set(
                Number(f":SOUR:{quantity}:PROT:LEV {{value}}", decimals=decimals, tolerance=0.01), level
            )
            await self.set(Number(f":SOUR:{quantity}:PROT:DEL {{value}}"), 0.1)
            await self.set(Switch(f":SOUR:{quantity}:PROT:STAT {{value}}"), True)
