"""A Keysight E36313A."""

from math import inf

from instruments.sim.bases import SimulatedSupply
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Site, Timing
from instruments.sim.scpi import Refused, Request, to_number

_HEADROOM = 1.03


class E36313a(SimulatedSupply):
    identity = "Keysight Technologies,E36313A,{serial},2.1.0-1.0.4-1.12"
    timing = Timing(query_s=(0.002, 0.03))
    output_count = 3
    number_format = "+.8E"
    error_format = '{code:+d},"{message}"'

    def __init__(self, site: Site) -> None:
        self._commanded_on: dict[int, bool] = {}
        super().__init__(site)

    def declare(self) -> None:
        self.declare_common()
        self.ignore("SYSTem:REMote", "SYSTem:LOCal")
        self.output("OUTPut[:STATe]")
        self.measurements("MEASure[:VOLTage][:DC]?", "MEASure:CURRent[:DC]?")
        self.on("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?", self._condition)
        self.setting(
            "[SOURce:]VOLTage:SENSe[:SOURce]",
            "sense",
            False,
            lambda request: request.argument.startswith("EXT"),
            lambda is_external: "EXT" if is_external else "INT",
        )
        self.number(
            "[SOURce:]VOLTage[:LEVel]", "voltage", high=lambda port: _HEADROOM * (6 if port == 1 else 25)
        )
        self.setting("[SOURce:]CURRent[:LEVel]", "current", 1.0, self._current, "{:+.8E}".format)
        self.number("[SOURce:]VOLTage:PROTection[:LEVel]", "ovp", 27.5, high=27.5)
        self.flag("[SOURce:]CURRent:PROTection:STATe", "ocp")
        self._declare_trip("VOLTage", "OVP")
        self._declare_trip("CURRent", "OCP")
        self.choice("OUTPut:PAIR", "pair", {"OFF": "OFF", "PARallel": "PAR", "SERies": "SER"})
        self.flag("OUTPut:TRACk[:STATe]", "track")
        self.choice("OUTPut:COUPle:CHANnel", "couple", {"NONE": "NONE", "ALL": "ALL"})

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        return self.sourcing(port, settings["ovp"], 0.999 * settings["current"] if settings["ocp"] else inf)

    def switch(self, port: int, on: bool) -> None:
        if on and self.terminals[port].tripped:
            raise Refused(729, "Not allow to enable output")
        for each in self.terminals if self.settings[1]["couple"] == "ALL" else [port]:
            self._commanded_on[each] = on
            super().switch(each, on)

    def _declare_trip(self, keyword: str, trip: str) -> None:
        def has_tripped(request: Request) -> str:
            return self.flag_words[self.terminals[request.port].tripped == trip]

        def clear(request: Request) -> None:
            terminal = self.terminals[request.port]
            if terminal.tripped == trip:
                terminal.tripped, terminal.on = None, self._commanded_on.get(request.port, False)

        self.on(f"[SOURce:]{keyword}:PROTection:TRIPped?", has_tripped)
        self.on(f"[SOURce:]{keyword}:PROTection:CLEar", clear)

    def _current(self, request: Request) -> float:
        least_a, rated_a = (0.002, 10) if request.port == 1 else (0.001, 2)
        if not least_a <= (current_a := to_number(request.argument)) <= _HEADROOM * rated_a:
            raise Refused(-222, "Data out of range")
        return current_a

    def _condition(self, request: Request) -> str:
        terminal = self.terminals[request.port]
        if terminal.tripped == "HARDWARE":
            return "+3"
        return "+0" if not terminal.on else "+2" if terminal.at_voltage_limit else "+1"
