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
        self.choice("[SOURce:]FUNCtion", "mode", _MODES, then=self._change_style)
        level = "[:LEVel][:IMMediate]"
        self.number(f"[SOURce:]CURRent{level}", "current", high=lambda port: self.settings[port]["CURRENT A"])
        self.number(f"[SOURce:]VOLTage{level}", "voltage", 150, high=150)
        self.number(f"[SOURce:]POWer{level}", "power", high=200)
        for keyword, mode in _MODES.items():
            self._range(f"[SOURce:]{keyword}:IRANGe", f"{mode} A", 5, 30)
            self._range(f"[SOURce:]{keyword}:VRANGe", f"{mode} V", 36, 150)
        self.number("[SOURce:]VOLTage[:LEVel]:ON", "von", high=150)
        self.flag("[SOURce:]VOLTage:LATCh[:STATe]", "latch", True)
        for keyword, trip, rating in (("CURRent", "ocp", 30), ("POWer", "opp", 200)):
            self.flag(f"[SOURce:]{keyword}:PROTection:STATe", trip)
            self.number(f"[SOURce:]{keyword}:PROTection:LEVel", f"{trip} level", rating, high=rating)
            self.number(f"[SOURce:]{keyword}:PROTection:DELay", f"{trip} delay", high=60)
        self.on("[SOURce:]BATTery:FUNC", lambda request: self._change_style(request.port, battery=True))
        self.number("[SOURce:]BATTery:LEVel", "battery current", high=30)
        self.number("[SOURce:]BATTery:VOLTage", "battery stop", high=150)
        self.flag("[SOURce:]BATTery:VOLTage:STATe", "battery stops")

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        if settings.get("battery"):
            stop_v = settings["battery stop"] if settings["battery stops"] else -inf
            return Regulation(-settings["battery current"], floor_v=0.0, highest_a=0.0, trip_below_v=stop_v)
        trip_a, trip_w = (settings[f"{trip} level"] if settings[trip] else inf for trip in ("ocp", "opp"))
        regulation = self.sinking(port, settings[f"{settings['mode']} A"], self.von_floor_v(port), trip_a)
        return regulation._replace(trip_above_w=trip_w)

    def _change_style(self, port: int, battery: bool = False) -> None:
        self.settings[port]["battery"] = battery
        self.switch(port, False)

    def _range(self, notation: str, name: str, low: int, high: int) -> None:
        def smallest_that_fits(request: Request) -> int:
            return low if to_number(request.argument) <= low else high

        self.setting(notation, name, low, smallest_that_fits, str)
