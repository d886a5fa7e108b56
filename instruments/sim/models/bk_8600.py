"""A B&K Precision 8600."""

from math import inf

from instruments.sim.bases import SimulatedLoad
from instruments.sim.circuit import Regulation
from instruments.sim.scpi import Request

_MEASURING_S = 0.117


class Bk8600(SimulatedLoad):
    identity = "B&K Precision, 8600, {serial}, 1.37-1.42"
    _was_commanded_on = False

    def declare(self) -> None:
        self.declare_common()
        self.ignore("SYSTem:REMote", "SYSTem:LOCal")
        self.output("[SOURce:]INPut[:STATe]")
        self.remote_sense("[SOURce:]REMote:SENSe[:STATe]")
        for verb in ("MEASure", "FETCh"):
            self.measurements(f"{verb}:VOLTage[:DC]?", f"{verb}:CURRent[:DC]?")
        self.alarms({"OCP": 2 | 8192, "OPP": 8 | 8192, "OTP": 16 | 8192})
        self.on("[SOURce:]PROTection:CLEar", self._clear)
        modes = {"CURRent": "CURRENT", "VOLTage": "VOLTAGE", "POWer": "POWER", "RESistance": "RESISTANCE"}
        self.choice("[SOURce:]FUNCtion", "mode", modes)
        self.ranges("[SOURce:]CURRent:RANGe", "range", (3, 30), 30)
        self.ranges("[SOURce:]VOLTage:RANGe", "voltage range", (18, 120), 120)
        self.number("[SOURce:]CURRent[:LEVel]", "current", high=lambda port: self.settings[port]["range"])
        self.number("[SOURce:]VOLTage[:LEVel]", "voltage", 120, high=120)
        self.number("[SOURce:]POWer[:LEVel]", "power", high=150)
        self.number("[SOURce:]VOLTage[:LEVel]:ON", "von", high=120)
        self.flag("[SOURce:]VOLTage:LATCh[:STATe]", "latch", True)
        self.flag("[SOURce:]CURRent:PROTection:STATe", "ocp")
        for keyword, rating in (("CURRent", 30), ("POWer", 150)):
            self.number(f"[SOURce:]{keyword}:PROTection[:LEVel]", f"{keyword} trip", rating, high=rating)
            self.number(f"[SOURce:]{keyword}:PROTection:DELay", f"{keyword} delay", 3, high=60)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        trip_a = settings["CURRent trip"] if settings["ocp"] else inf
        drawing = self.sinking(port, settings["range"], self.von_floor_v(port), trip_a)
        return drawing._replace(trip_above_w=settings["POWer trip"])

    def execute(self, message: str) -> str | None:
        self.take_time(_MEASURING_S * message.upper().count("MEAS"))
        return super().execute(message)

    def switch(self, port: int, on: bool) -> None:
        self._was_commanded_on = on
        super().switch(port, on and not self.terminals[port].tripped)

    def _clear(self, request: Request) -> None:
        if self.terminals[request.port].tripped:
            self.terminals[request.port].tripped = None
            self.switch(request.port, self._was_commanded_on)
