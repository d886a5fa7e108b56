"""A Rigol DP832A, or a DP811A if the bench file asks for remote sense."""

from math import inf

from instruments.sim.bases import SimulatedSupply
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Site, Timing
from instruments.sim.scpi import Request


class Dp800(SimulatedSupply):
    timing = Timing(query_s=(0.002, 0.04), set_s=(0.002, 0.01), refresh_s=0.4)
    number_format = ".4f"
    flag_words = ("OFF", "ON")

    def __init__(self, site: Site) -> None:
        self._is_dp811 = site.config.sense
        self.identity = f"RIGOL TECHNOLOGIES,{'DP811A' if self._is_dp811 else 'DP832A'},{{serial}},00.01.16"
        self.output_count = 1 if self._is_dp811 else 3
        super().__init__(site)

    def declare(self) -> None:
        self.declare_common()
        self.ignore("SYSTem:REMote", "SYSTem:LOCal")
        self.output("OUTPut[:STATe]")
        self.on("INSTrument:NSELect", self._select)
        self.on("OUTPut:CVCC?", self._regulating)
        self.measurements("MEASure[:VOLTage][:DC]?", "MEASure:CURRent[:DC]?", "MEASure:POWEr[:DC]?")
        self.on("MEASure:ALL[:DC]?", self._measure_all)
        if self._is_dp811:
            self.remote_sense("OUTPut:SENSe")
            self.choice("OUTPut:RANGe", "range", {"P40V": "40V/5A", "P20V": "20V/10A"})
        else:
            self.on("OUTPut:SENSe?", lambda _: "NONE")
        self._declare_quantity("VOLTage", "OVP", 0)
        self._declare_quantity("CURRent", "OCP", 1)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        trip_v, trip_a = (settings[f"{trip} level"] if settings[trip] else inf for trip in ("OVP", "OCP"))
        return self.sourcing(port, trip_v, trip_a)

    def _declare_quantity(self, keyword: str, trip: str, index: int) -> None:
        def rating(port: int) -> float:
            if self._is_dp811:
                return ((20, 10) if self.settings[port]["range"] == "20V/10A" else (40, 5))[index]
            return ((5, 3) if port == 3 else (30, 3))[index]

        def has_tripped(request: Request) -> str:
            return "YES" if self.terminals[request.port].tripped == trip else "NO"

        def clear(request: Request) -> None:
            self.terminals[request.port].tripped = None

        source = f"[SOURce#:]{keyword}"
        self.number(f"{source}[:LEVel][:IMMediate]", keyword.lower(), high=lambda port: 1.05 * rating(port))
        for notation in (f"OUTPut:{trip}:VALue", f"{source}:PROTection[:LEVel]"):
            self.number(notation, f"{trip} level", 3.3, low=0.001, high=lambda port: 1.1 * rating(port))
        for notation in (f"OUTPut:{trip}[:STATe]", f"{source}:PROTection:STATe"):
            self.flag(notation, trip)
        self.on(f"OUTPut:{trip}:QUES?", has_tripped)
        self.on(f"OUTPut:{trip}:CLEAR", clear)

    def _select(self, request: Request) -> None:
        if request.argument in map(str, self.terminals):
            self.selected_port = int(request.argument)

    def _regulating(self, request: Request) -> str:
        terminal = self.terminals[request.port]
        return "CC" if terminal.on and not terminal.at_voltage_limit else "CV"

    def _measure_all(self, request: Request) -> str:
        voltage_v, current_a = self.voltage_v(request.port), self.current_a(request.port)
        return f"{voltage_v:.4f},{current_a:.4f},{voltage_v * current_a:.3f}"
