"""Siglent SPD1000X and SPD3303X power supplies."""

from functools import cached_property
from typing import ClassVar

from instruments import replies
from instruments.drivers.output import Ratings, trip_current_a
from instruments.drivers.settings import Number, Switch
from instruments.drivers.sources import Supply
from instruments.errors import InstrumentFault
from instruments.roles import Envelope
from instruments.wire import Wire

_STATUS = "SYST:STAT?"
_TIED_BIT, _FIRST_OUTPUT_BIT, _FOUR_WIRE_BIT = 3, 4, 5


class _StatusBit(Switch):
    """A switch that can be read only from the status word."""

    def __init__(self, command: str, bit: int, on: str = "ON", off: str = "OFF") -> None:
        super().__init__(command, _STATUS, on=on, off=off)
        self._bit = bit

    def parse(self, reply: str) -> bool:
        if not reply.lower().startswith("0x"):
            reply = "0x" + reply
        return bool(replies.integer(reply) >> self._bit & 1)


class SiglentSpd(Supply):
    """A command that comes too soon vanishes without an error, even one to switch off."""

    wire = Wire(
        identity=r"Siglent.*,\s*SPD(1\d{3}|3303)X",
        gap_s=0.11,
        read_delay_s=0.05,
        advice='over VXI-11, some units need write_terminator = "\\u0000"',
    )
    models: ClassVar = {
        "SPD1168X": (Ratings(16, 8, 128),),
        "SPD1305X": (Ratings(30, 5, 150),),
        "SPD3303X": (Ratings(32, 3.2, 102),) * 2,
    }
    port_numbers = (1, 2)  # The state of the SPD3303X's third output cannot be read.
    error_query = "SYST:ERR?"
    sense: Switch | None = _StatusBit("MODE:SET {value}", _FOUR_WIRE_BIT, on="4W", off="2W")
    # The SPD3303X-E rounds to 10 mV and 10 mA.
    voltage = Number("CH{n}:VOLT {value}", tolerance=0.005)
    current = Number("CH{n}:CURR {value}", tolerance=0.005)
    voltage_query = "MEAS:VOLT? CH{n}"
    current_query = "MEAS:CURR? CH{n}"
    protections: tuple[str, ...] = ("holds the charge voltage",)

    @cached_property
    def switch(self) -> Switch:  # type: ignore[override]
        return _StatusBit("OUTP CH{n},{value}", _FIRST_OUTPUT_BIT + self.port - 1)

    @property
    def _is_3303x(self) -> bool:
        return "SPD3303X" in self.link.identity.upper()

    async def set_up(self) -> None:
        await super().set_up()
        # Outputs of one instrument take turns on a slow link.
        self.reading_period_s = 0.35 * len(self.siblings)
        self.setting_time_s = 0.3 * len(self.siblings)
        if "X-E" in self.link.identity.upper():
            self.current_resolution_a = 0.01
        if not self._is_3303x:
            self.sees_cell_while_off = False
            self.protections = ("holds the charge voltage", "over-voltage trip", "over-current trip")
        elif self.config.sense:
            raise InstrumentFault(f"{self.name}: an SPD3303X has no remote sense; leave sense out")
        else:
            self.sense = None

    async def configure(self, envelope: Envelope) -> None:
        if not self._is_3303x:
            await self.set(Number("OVP {value}"), self.trip_voltage_v(envelope))
            await self.set(
                Number("OCP {value}"), trip_current_a(envelope.max_charge_a, self.ratings.current_a)
            )
        elif await self.get(_StatusBit("", _TIED_BIT)):
            raise InstrumentFault(
                f"{self.name}: its outputs are in series or parallel; make them independent"
            )
