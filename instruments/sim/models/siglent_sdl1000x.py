"""A Siglent SDL1020X."""

from math import inf

from instruments.sim.bases import SimulatedLoad
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Timing
from instruments.sim.scpi import Request, to_number

_MODES = {"CURRent": "CURRENT", "VOLTage": "VOLTAGE", "POWer": "POWER", "RESistance": "RESISTANCE"}


class Sdl1020x(SimulatedLoad):
    identity = "Siglent Technologies,SDL1020X,{serial},1.1.1.23R4"
    timing = Timing(query_s=(0.005, 0.015), set_s=(0.03, 0.25), backlog=4)
    one_client = True
    clamps = True
    reply_separator = ""
    error_format = "{code:+d}, {message}"

    def declare(self) -> None:
        self.declare_common()
        self.output("[SOURce:]INPut[:STATe]")
        self.remote_sense("SYSTem:SENSe[:STATe]")
        self.measurements("MEASure:VOLTage[:DC]?", "MEASure:CURRent[:DC]?", "MEASure:POWer[:DC]?")
        self.choice("[SOURce:]FUNCtion", "mode", _MODES, then=lambda port: self.switch(port, False))
        level = "[:LEVel][:IMMediate]"
        self.number(f"[SOURce:]CURRent{level}", "current", high=lambda port: self.settings[port]["CURRENT A"])
        self.number(f"[SOURce:]VOLTage{level}", "voltage", 150, high=150)
        self.number(f"[SOURce:]POWer{level}", "power", high=200)
        for keyword, mode in _MODES.items():
            self._range(f"[SOURce:]{keyword}:IRANGe", f"{mode} A", 5, 30)
            self._range(f"[SOURce:]{keyword}:VRANGe", f"{mode} V", 36, 150)
        self.number("[SOURce:]VOLTage[:LEVel]:ON", "von", high=150)
        self.flag("[SOURce:]VOLTage:LATCh[:STATe]", "latch", True)
        self.flag("[SOURce:]CURRent:PROTection:STATe", "ocp")
        self.number("[SOURce:]CURRent:PROTection:LEVel", "ocp level", 30, high=30)
        self.number("[SOURce:]CURRent:PROTection:DELay", "ocp delay", high=60)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        trip_a = settings["ocp level"] if settings["ocp"] else inf
        return self.sinking(port, settings[f"{settings['mode']} A"], self.von_floor_v(port), trip_a)

    def _range(self, notation: str, name: str, low: int, high: int) -> None:
        def smallest_that_fits(request: Request) -> int:
            return low if to_number(request.argument) <= low else high

        self.setting(notation, name, low, smallest_that_fits, str)
