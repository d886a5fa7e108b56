"""An EA PSB 10080-60. Its under-voltage event does nothing, since it is not known to act while sinking."""

from math import inf

from instruments.sim.bases import SimulatedSource
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Timing
from instruments.sim.scpi import Handler, Refused, Request, to_number

_RATINGS = {"VOLTage": (80, "V"), "CURRent": (60, "A"), "POWer": (1500, "W")}
_ALARM_BITS: dict[str | None, int] = {"OVP": 1, "OCP": 2, "OPP": 4}
_MESSAGE_ENDS_AFTER_S = 0.005


class Psb(SimulatedSource):
    identity = "EA Elektro-Automatik GmbH & Co. KG, PSB 10080-60, {serial}, V3.05 V3.05 V1.0.2, Rack 2"
    timing = Timing(min_gap_s=0.005)
    idle_timeout_s = 5.0
    number_format = ".2f"
    flag_words = ("OFF", "ON")
    voltage_resolution_v = current_resolution_a = 0.01
    owner = "NONE"
    """Or REMOTE, or LOCAL while the panel forbids remote control."""
    _watchdog_s = _watchdog_at_s = inf
    _unfinished = (b"", -inf)

    def declare(self) -> None:
        self.declare_common()
        self.output("OUTPut[:STATe]")
        self.on("SYSTem:LOCK", self._lock)
        self.on("SYSTem:LOCK:OWNer?", lambda _: self.owner)
        self.on("STATus:QUEStionable:CONDition?", self._status)
        self.on("MEASure:VOLTage?", lambda _: f"{self.voltage_v(1):.2f} V")
        self.on("MEASure:CURRent?", lambda _: f"{self.current_a(1):.2f} A")
        self.on("MEASure:ARRay?", self._measure_all)
        for keyword, (rating, unit) in _RATINGS.items():
            self._declare_quantity(keyword, rating, unit)
        self.number("SYSTem:CONFig:UVD", "uvd", high=80, unit="V")
        for notation, words in {
            "SYSTem:CONFig:UVD:ACTion": ("NONE", "SIGNAL", "WARNING", "ALARM"),
            "SYSTem:CONFig:MODE": ("UIP", "UIR"),
            "SYSTem:CONFig:OUTPut:RESTore": ("AUTO", "OFF"),
        }.items():
            self.choice(notation, notation, {word: word for word in words})
        self.choice("POWer:STAGe:AFTer:REMote", "after remote", {"AUTO": "AUTO", "OFF": "OFF"})
        self.setting("SYSTem:COMMunicate:LAN:TIMeout", "idle", 5, self._idle_timeout, "{:.0f}".format)
        self.setting("SYSTem:COMMunicate:MONitoring:TIMeout", "watchdog", 5, self._seconds, "{:.0f}".format)
        self.flag("SYSTem:COMMunicate:MONitoring:ACTion", "monitoring", then=self._start_watchdog)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        voltage_v, source_a, sink_a = settings["VOLTage"], settings["CURRent"], settings["SINK:CURRent"]
        side = "SINK:" if sink_a > source_a else ""
        power_a = settings[f"{side}POWer"] / max(voltage_v, 1.0)
        return Regulation(
            source_a, None, voltage_v, voltage_v, -min(sink_a, power_a), min(source_a, power_a)
        )._replace(
            trip_above_v=settings["VOLTage trip"],
            trip_above_a=settings[f"{side}CURRent trip"],
            trip_above_w=settings[f"{side}POWer trip"],
        )

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        """A pause ends a message as a terminator does."""
        (start, heard_s), now_s = self._unfinished, self.clock.now()
        if start and buffer.startswith(start) and now_s - heard_s > _MESSAGE_ENDS_AFTER_S:
            buffer = start + self.terminator + buffer.removeprefix(start)
        messages, rest = super().split(buffer)
        self._unfinished = rest, now_s
        return messages, rest

    def obey(self, handler: Handler, request: Request, is_query: bool) -> str | None:
        self._catch_up()
        if self.clock.now() >= self._watchdog_at_s:
            self._leave_remote()
            self._start_watchdog(1)
        try:
            is_open_to_all = is_query or handler in (self._lock, self._find("*RST")[0])
            if self.owner != "REMOTE" and not is_open_to_all:
                raise Refused(-201, "Invalid while in local")
            return super().obey(handler, request, is_query)
        finally:
            self._watchdog_at_s = self.clock.now() + self._watchdog_s if self.owner == "REMOTE" else inf
            switches_off = self.settings[1]["after remote"] == "OFF"
            self.terminals[1].watchdog_at_s = self._watchdog_at_s if switches_off else inf

    def next_error(self) -> str:
        self.terminals[1].tripped = None
        return super().next_error()

    def reset(self) -> None:
        self.owner, self.terminals[1].on, self.terminals[1].tripped = "REMOTE", False, None

    def _declare_quantity(self, keyword: str, rating: float, unit: str) -> None:
        self.on(f"SYSTem:NOMinal:{keyword}?", lambda _: f"{rating:.2f} {unit}")
        for name in (keyword,) if keyword == "VOLTage" else (keyword, f"SINK:{keyword}"):
            self.number(f"[SOURce:]{name}", name, high=1.02 * rating, unit=unit)
            self.number(
                f"[SOURce:]{name}:PROTection", f"{name} trip", 1.1 * rating, high=1.1 * rating, unit=unit
            )

    def _lock(self, request: Request) -> None:
        if self.owner == "LOCAL":
            raise Refused(-201, "Invalid while in local")
        if self.to_flag(request):
            self.owner = "REMOTE"
        else:
            self._leave_remote()

    def _leave_remote(self) -> None:
        self.owner = "NONE"
        if self.settings[1]["after remote"] == "OFF":
            self.switch(1, False)
            self.regulate()

    def _start_watchdog(self, port: int) -> None:
        """A time that is set while it runs waits for the old one to end."""
        settings = self.settings[port]
        is_running = self._watchdog_s < inf and self.owner == "REMOTE"
        if not (settings["monitoring"] and is_running):
            self._watchdog_s = settings["watchdog"] if settings["monitoring"] else inf

    def _idle_timeout(self, request: Request) -> float:
        self.idle_timeout_s = (seconds := self._seconds(request)) or inf
        return seconds

    @staticmethod
    def _seconds(request: Request) -> float:
        return to_number(request.argument)

    def _status(self, request: Request) -> str:
        terminal = self.terminals[1]
        return str(_ALARM_BITS.get(terminal.tripped, 0) | (self.owner == "REMOTE") << 10 | terminal.on << 11)

    def _measure_all(self, request: Request) -> str:
        voltage_v, current_a = self.voltage_v(1), self.current_a(1)
        return f"{voltage_v:.2f}V, {current_a:.2f}A, {voltage_v * current_a:.0f}W"
