"""ITECH IT8500+ electronic loads, in their SCPI mode."""

from typing import ClassVar

from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Choice, Number, Range, Switch
from instruments.drivers.sources import Load
from instruments.roles import Envelope
from instruments.wire import Wire

_VON_ABOVE_VOFF_V = 0.01


class ItechIt8500(Load):
    wire = Wire(
        identity=r"ITECH.*,\s*IT85\d\d",
        set_gap_s=0.2,
        advice="check baud against the panel, that a TTL port has its IT-E121 or IT-E122 adapter, "
        "and that the load speaks SCPI rather than binary frames",
    )
    models: ClassVar = {
        "IT8511A": (Ratings(120, 30, 150),),
        "IT8512A": (Ratings(120, 30, 300),),
        "IT8513C": (Ratings(120, 120, 600),),
        "IT85": (Ratings(120, 10, 150),),  # A cautious guess. Reading back catches a model that has less.
    }
    remote_commands = ("SYST:REM",)
    local_commands = ("SYST:LOC",)
    error_query = "SYST:ERR?"
    alarm_bits: ClassVar = {2: "over-current", 8: "over-power", 16: "over-temperature", 8192: "over-voltage"}
    switch = Switch("INP {value}", on="1", off="0")
    sense = Switch("SYST:SENS {value}")
    mode = Choice("FUNC {value}", answers={"CURRENT": "CURR"})
    current = Number("CURR {value}", tolerance=0.005)
    voltage_query = "MEAS:VOLT?"
    current_query = "MEAS:CURR?"
    reading_period_s = 0.2
    setting_time_s = 0.2
    protections = ("stops drawing below the lowest voltage (Voff)", "over-power trip")

    async def configure(self, envelope: Envelope) -> None:
        trip_a = trip_current_a(envelope.max_discharge_a, self.ratings.current_a)
        trip_w = min(trip_a * envelope.max_voltage_v, self.ratings.power_w)
        await self.hold(self.mode, self.current_mode)
        await self.set(Range("CURR:RANG {value}"), trip_a)
        await self.set(Range("VOLT:RANG {value}"), envelope.max_voltage_v)
        levels = {
            "VOLT:ON": envelope.min_voltage_v + _VON_ABOVE_VOFF_V,
            "VOLT:OFF": envelope.min_voltage_v,
            "CURR:PROT": trip_a,
            "POW:PROT": trip_w,
        }
        for header, level in levels.items():
            await self.set(Number(header + " {value}", tolerance=0.01), level)
