"""A Siglent SPD3303X, or an SPD1168X if the bench file asks for remote sense."""

from instruments.sim.bases import SimulatedSupply
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Site, Timing
from instruments.sim.scpi import Refused, Request

_TRACKING_BITS = {"0": 0b0100, "1": 0b1100, "2": 0b1000}


class Spd(SimulatedSupply):
    timing = Timing(query_s=(0.005, 0.02), min_gap_s=0.1)
    number_format = ".3f"

    def __init__(self, site: Site) -> None:
        self._is_1000x = site.config.sense
        self.output_count = 1 if self._is_1000x else 2
        model = "Siglent, SPD1168X" if self._is_1000x else "Siglent Technologies,SPD3303X"
        self.identity = model + ",{serial},1.01.01.02.05,V3.0"
        self.error_format = "{code:+d}, {message}" if self._is_1000x else "{code} {message}"
        super().__init__(site)

    def declare(self) -> None:
        self.ignore("*LOCK", "*UNLOCK")
        self.on("SYSTem:ERRor?", lambda _: self.next_error())
        self.on("SYSTem:STATus?", self._status)
        self.on("OUTPut", lambda request: self.switch(request.port, self.to_flag(request)))
        self.measurements("MEASure:VOLTage?", "MEASure:CURRent?", "MEASure:POWEr?")
        rated_v, rated_a = (16, 8) if self._is_1000x else (32, 3.2)
        self.number("[CH#:]VOLTage", "voltage", high=rated_v)
        self.number("[CH#:]CURRent", "current", high=rated_a)
        if not self._is_1000x:
            self.choice("OUTPut:TRACK", "tracking", {mode: mode for mode in _TRACKING_BITS})
            return
        self.on("*OPC?", lambda _: "1")
        self.on("*RST", lambda _: self.settings.clear())  # The output stays on.
        self.on("MODE:SET", self._choose_wires)
        self.number("OVP", "ovp", 1.1 * rated_v, high=1.1 * rated_v)
        self.number("OCP", "ocp", 1.1 * rated_a, high=1.1 * rated_a)

    def regulation(self, port: int) -> Regulation:
        if self._is_1000x:
            return self.sourcing(port, self.settings[port]["ovp"], self.settings[port]["ocp"])
        return self.sourcing(port)

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        return super().split(buffer.replace(b"\0", b"\n"))

    def execute(self, message: str) -> str | None:
        return None if "\r" in message else super().execute(message)

    def _choose_wires(self, request: Request) -> None:
        if request.argument not in ("2W", "4W"):
            raise Refused(-224, "Illegal parameter value")
        self.settings[1]["sense"] = request.argument == "4W"

    def _status(self, request: Request) -> str:
        settings = self.settings[1]
        word = settings.get("sense", False) << 5 if self._is_1000x else _TRACKING_BITS[settings["tracking"]]
        for port, terminal in self.terminals.items():
            word |= (terminal.on and not terminal.at_voltage_limit) << (port - 1) | terminal.on << (port + 3)
        return f"0x{word:04X}"
