"""An ITECH IT8512A+."""

from instruments.sim.bases import SimulatedLoad
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Timing


class It8512(SimulatedLoad):
    identity = "ITECH Ltd., IT8512A+, {serial}, 1.21-1.28"
    timing = Timing(query_s=(0.02, 0.04), min_set_gap_s=0.1)
    number_format = ".4f"

    def declare(self) -> None:
        self.declare_common()
        self.ignore("SYSTem:REMote", "SYSTem:LOCal")
        self.output("[SOURce:]INPut[:STATe]")
        self.remote_sense("SYSTem:SENSe[:STATe]")
        self.measurements("MEASure:VOLTage[:DC]?", "MEASure:CURRent[:DC]?", "MEASure:POWer[:DC]?")
        self.alarms({"OCP": 2, "OPP": 8, "OTP": 16, "OVP": 8192})
        self.choice("[SOURce:]FUNCtion", "mode", {"CURRent": "CURRENT", "VOLTage": "VOLTAGE"})
        self.ranges("[SOURce:]CURRent:RANGe", "range", (3, 30), 3)
        self.ranges("[SOURce:]VOLTage:RANGe", "voltage range", (18, 150), 150)
        self.number("[SOURce:]CURRent[:LEVel]", "current", high=lambda port: self.settings[port]["range"])
        self.number("[SOURce:]VOLTage[:LEVel]", "voltage", 150, high=150)
        self.number("[SOURce:]VOLTage[:LEVel]:ON", "von", high=150)
        self.number("[SOURce:]VOLTage[:LEVel]:OFF", "voff", high=150)
        self._defaults["latch"] = True  # Von only starts the load, and Voff stops it.
        self.number("[SOURce:]CURRent:PROTection[:LEVel]", "ocp", 30, high=30)
        self.number("[SOURce:]POWer:PROTection[:LEVel]", "opp", 300, high=300)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        drawing = self.sinking(port, settings["range"], self.von_floor_v(port), settings["ocp"])
        return drawing._replace(trip_below_v=settings["voff"], trip_above_w=settings["opp"])
