"""A Korad KA3005P. It has no terminators and no error queue, and ignores what it does not understand."""

import re
from math import inf

from instruments.sim.bases import SimulatedSupply
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Timing
from instruments.sim.scpi import Request

_SETTING = re.compile(r"(VSET1):(\d{1,2}(?:\.\d{1,2})?)|(ISET1):(\d(?:\.\d{1,3})?)|(OUT|OCP|OVP)([01])", re.A)


class Ka3005p(SimulatedSupply):
    identity = "KORAD KA3005P V5.8 SN:{serial}\xbc"
    timing = Timing(query_s=(0.03, 0.045), min_set_gap_s=0.05)
    terminator = reply_terminator = b""
    voltage_resolution_v, current_resolution_a = 0.01, 0.001
    _was_in_cv = False

    def declare(self) -> None:
        self.output("OUT")
        self.flag("OCP", "ocp")
        self.flag("OVP", "ovp")
        self.number("VSET1", "voltage", high=31)
        self.number("ISET1", "current", high=5.1)
        self.on("VSET1?", lambda _: f"{self.settings[1]['voltage']:05.2f}")
        self.on("ISET1?", lambda _: f"{self.settings[1]['current']:.3f}K")  # With a sixth byte.
        self.on("VOUT1?", lambda _: f"{max(0.0, self.voltage_v(1)):05.2f}")
        self.on("IOUT1?", lambda _: f"{max(0.0, self.current_a(1)):.3f}")
        self.on("STATUS?", self._status)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        return self.sourcing(port, trip_a=0.999 * settings["current"] if settings["ocp"] else inf)

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        if "KA3005PS" not in self.identity:
            return super().split(buffer)
        *messages, rest = buffer.split(b"\n")
        return messages, rest

    def execute(self, message: str) -> str | None:
        if setting := _SETTING.fullmatch(message):
            return super().execute(" ".join(filter(None, setting.groups())))
        return super().execute(message) if re.fullmatch(r"\*?\w+\?", message) else None

    def _status(self, request: Request) -> str:
        terminal = self.terminals[1]
        if terminal.on:  # Otherwise the bit stays as it was.
            self._was_in_cv = terminal.at_voltage_limit
        return chr(terminal.on << 6 | 0x10 | self._was_in_cv)
