"""A Korad KEL103. It has no error queue, and ignores what it does not understand."""

from instruments.sim.bases import SimulatedLoad
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Site, Timing
from instruments.sim.scpi import Refused, Request, to_number

_LEVELS = {"CURRent": ("CC", "A", 30), "VOLTage": ("CV", "V", 120), "POWer": ("CW", "W", 300)}
_BATTERY_UNITS = ("A", "A", "V", "AH", "M")
_RESISTANCE_LIMIT = 7500.0


def _quantity(text: str, unit: str) -> float:
    if not text.endswith(unit):
        raise Refused(-131, "Invalid suffix")
    return to_number(text, unit)


class Kel103(SimulatedLoad):
    identity = "KORAD-KEL103 V3.30 SN:{serial}"
    timing = Timing(query_s=(0.01, 0.03), min_set_gap_s=0.05)
    native_link = "udp"
    number_format = ".4f"
    flag_words = ("OFF", "ON")
    modes = ("CC", "CV", "CW")
    clamps = True

    def __init__(self, site: Site) -> None:
        self._slots: dict[str, list[float]] = {}
        self._recalled: list[float] = []
        super().__init__(site)

    def declare(self) -> None:
        self.output("INPut")
        self.remote_sense("SYSTem:COMP")
        self.flag("SYSTem:LOCK", "lock")
        self.choice("FUNCtion", "mode", {mode: mode for mode in ("CC", "CV", "CR", "CW")})
        self.on("MEASure:VOLTage?", lambda _: f"{self.voltage_v(1):.4f}V")
        self.on("MEASure:CURRent?", lambda _: f"{self.current_a(1):.4f}A")
        for keyword, (mode, unit, rating) in _LEVELS.items():
            self._declare_level(keyword, mode, unit, rating)
        self.on("BATTery", self._store)
        self.on("RCL:BATT", self._recall)
        self.on("RCL:BATT?", self._spell_recalled)

    def regulation(self, port: int) -> Regulation:
        if self.settings[port]["mode"] != "BATTERY":
            return self.sinking(port, 30)
        _, current_a, stop_v, *_ = self._recalled
        return Regulation(-current_a, floor_v=0.0, highest_a=0.0, trip_below_v=stop_v)

    def _declare_level(self, keyword: str, mode: str, unit: str, rating: float) -> None:
        name = keyword.lower()

        def parse(request: Request) -> float:
            value, limit = _quantity(request.argument, unit), self.settings[1][f"{name} limit"]
            self.settings[1]["mode"] = mode
            return value if value <= limit else _RESISTANCE_LIMIT if name == "power" else float(limit)

        self.setting(keyword, name, 0.0, parse, lambda value: f"{value:.4f}{unit}")
        self.number(f"{keyword}:UPPer", f"{name} limit", rating, high=rating, unit=unit)

    def _store(self, request: Request) -> None:
        if len(request.arguments) == 1 + len(_BATTERY_UNITS):
            slot, *fields = request.arguments
            self._slots[slot] = list(map(_quantity, fields, _BATTERY_UNITS))

    def _recall(self, request: Request) -> None:
        if request.argument in self._slots:
            self._recalled = self._slots[request.argument]
            self.settings[1]["mode"] = "BATTERY"

    def _spell_recalled(self, request: Request) -> str | None:
        fields = zip(self._recalled, _BATTERY_UNITS, strict=False)
        return ",".join(f"{value:6.3f}{unit}" for value, unit in fields) or None
