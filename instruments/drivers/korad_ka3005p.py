"""The Korad KA3005P power supply, and its rebadged twins."""

import dataclasses
import re
from typing import ClassVar

from instruments.drivers.output import Ratings
from instruments.drivers.settings import Number, Switch
from instruments.drivers.sources import Supply, in_hundredths
from instruments.roles import Drive, Envelope
from instruments.wire import Wire

_MODELS = r"KA3005P|72-2540|PS3005D"
_WIDTH = 5
_OUTPUT_BIT = 0x40
_VELLEMAN_GAP_S = 0.55


def _for_model(wire: Wire, identity: str) -> Wire:
    if "KA3005PS" in identity.upper() and not wire.write_terminator:
        return dataclasses.replace(wire, write_terminator="\n")
    if "VELLEMAN" in identity.upper():
        return dataclasses.replace(wire, set_gap_s=max(wire.set_gap_s, _VELLEMAN_GAP_S))
    return wire


class _Digits(Number):
    """Five characters. With no terminator, only their exact form shows that a reply is whole and aligned."""

    def __init__(self, command: str, query: str, decimals: int, size: int | None = _WIDTH) -> None:
        super().__init__(command, query, decimals=decimals, tolerance=0, size=size)

    def spell(self, value: float) -> str:
        return super().spell(value).zfill(_WIDTH)

    def parse(self, reply: str) -> float:
        form = rf"(\d{{{_WIDTH - 1 - self._decimals}}}\.\d{{{self._decimals}}}).{{0,2}}"
        if not (match := re.fullmatch(form, reply, re.ASCII | re.DOTALL)):
            raise ValueError("not five digits")
        return float(match[1])


class _StatusByte(Switch):
    def parse(self, reply: str) -> bool:
        if len(reply) != 1:
            raise ValueError("not one byte")
        return bool(ord(reply) & _OUTPUT_BIT)


_MEASURED_VOLTAGE = _Digits("", "VOUT1?", decimals=2)
_MEASURED_CURRENT = _Digits("", "IOUT1?", decimals=3)


class KoradKa3005p(Supply):
    wire = Wire(
        identity=_MODELS,
        write_terminator="",
        read_terminator="",
        spare_terminator="\n",
        for_model=_for_model,
        gap_s=0.02,
        set_gap_s=0.08,
        timeout_s=1.0,
    )
    models: ClassVar = {_MODELS: (Ratings(30, 5, 150),)}
    switch = _StatusByte("OUT{value}", "STATUS?", on="1", off="0", size=1)
    voltage = _Digits("VSET1:{value}", "VSET1?", decimals=2)
    # This reply can have a sixth byte, so it is read until the line goes quiet.
    current = _Digits("ISET1:{value}", "ISET1?", decimals=3, size=None)
    reading_period_s = 0.15
    protections = ("holds the charge voltage",)

    async def set_up(self) -> None:
        await super().set_up()
        self.setting_time_s = self.link.wire.set_gap_s + 0.1

    async def configure(self, envelope: Envelope) -> None:
        await self.send("OCP0")  # It would trip at the current setpoint, and so on every charge.

    async def program(self, drive: Drive) -> None:
        await super().program(in_hundredths(drive))

    async def read_voltage(self) -> float:
        return await self.get(_MEASURED_VOLTAGE)

    async def read_current(self) -> float:
        return await self.get(_MEASURED_CURRENT)
