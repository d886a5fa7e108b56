"""A Rigol DL3021."""

from math import inf

from instruments.sim.bases import SimulatedLoad
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Timing
from instruments.sim.scpi import Refused, Request

_STYLES = {"FIXed": "FIX", "LIST": "LIST", "WAVe": "WAV", "BATTery": "BATT", "OCP": "OCP", "OPP": "OPP"}
_INPUT_OHM = 350e3
_SHORT_KEY = "33"


class Dl3021(SimulatedLoad):
    identity = "RIGOL TECHNOLOGIES,DL3021,{serial},00.01.05.00.01"
    timing = Timing(query_s=(0.004, 0.02), refresh_s=1.1)
    modes = ("CC", "CV", "CP")
    misreported_style: str | None = None
    """What faulty firmware answers, whatever its operating style is."""
    _is_shorted = False

    def declare(self) -> None:
        self.declare_common()
        self.output("[SOURce:]INPut[:STATe]")
        self.remote_sense("[SOURce:]SENSe")
        self.on("MEASure:VOLTage[:DC]?", lambda _: f"{self.voltage_v(1):.6f}\n")  # With an empty line.
        self.on("MEASure:CURRent[:DC]?", lambda _: f"{self.current_a(1):.6f}\n")
        self.alarms({"OCP": 2 | 8192, "OVP": 1 | 4096 | 8192})
        modes = {"CURRent": "CC", "VOLTage": "CV", "POWer": "CP", "RESistance": "CR"}
        self.choice("[SOURce:]FUNCtion", "mode", modes)
        self.choice("[SOURce:]FUNCtion:MODE", "style", _STYLES)
        self.on("[SOURce:]FUNCtion:MODE?", lambda _: self.misreported_style or self.settings[1]["style"])
        self.flag("[SOURce:]TRANsient[:STATe]", "transient", then=self._trigger)
        self.on("SYSTem:KEY", self._press)
        self.number("[SOURce:]VOLTage[:LEVel][:IMMediate]", "voltage", high=150)
        self.number("[SOURce:]POWer[:LEVel][:IMMediate]", "power", high=200)
        self._declare_current("CURRent", "current")
        self._declare_current("BATTary", "battery current")
        self.number("[SOURce:]CURRent:VLIMt", "voltage limit", 155, high=155)
        self.number("[SOURce:]CURRent:ILIMt", "current limit", 70, high=70)
        self.number("[SOURce:]CURRent:VON", "von", high=150)
        self._defaults["latch"] = True  # Only the panel can change it.
        self.number("[SOURce:]BATTary:VSTop", "stop voltage", high=150)
        for stop in "VCT":
            self.flag(f"[SOURce:]BATTary:{stop}ENabstop", f"stops on {stop}")

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        if self._is_shorted or settings["transient"]:
            return Regulation(-40.0 if self._is_shorted else -1.0, floor_v=0.0, highest_a=0.0)
        if settings["style"] == "BATT":
            stop_v = settings["stop voltage"] if settings["stops on V"] else -inf
            return Regulation(-settings["battery current"], floor_v=0.0, highest_a=0.0, trip_below_v=stop_v)
        if settings["mode"] != "CC":
            return self.sinking(port, 40)
        drawing = self.sinking(port, 40, self.von_floor_v(port), settings["current limit"])
        return drawing._replace(trip_above_v=settings["voltage limit"])

    def leak(self, port: int) -> Regulation | None:
        circuit = self.site.circuits.get(port)
        return Regulation(-circuit.seen_v() / _INPUT_OHM) if circuit else None

    def _declare_current(self, keyword: str, name: str) -> None:
        self.ranges(f"[SOURce:]{keyword}:RANGe", f"{name} range", (4, 40), 4)
        self.number(
            f"[SOURce:]{keyword}[:LEVel][:IMMediate]",
            name,
            high=lambda port: self.settings[port][f"{name} range"],
        )

    def _trigger(self, port: int) -> None:
        if self.settings[port]["transient"]:
            self.switch(port, True)

    def _press(self, request: Request) -> None:
        if request.argument != _SHORT_KEY:
            raise Refused(-224, "Illegal parameter value")
        self._is_shorted = not self._is_shorted
