"""An ITECH IT6054C-800-225, with settings left over from work at 12 V."""

from math import inf

from instruments.sim.bases import SimulatedSource
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Timing
from instruments.sim.scpi import Handler, Refused, Request, to_number

_MEASURING_S = 0.35
_TRIPS = {"VOLTage": 12.8, "VOLTage:UNDer": 10.0, "CURRent": 227.25, "POWer": 3200.0}


class It6000c(SimulatedSource):
    identity = "ITECH Electronics,IT6054C-800-225,{serial},000.006.101,640.R,132.R"
    timing = Timing(query_s=(0.005, 0.015), min_gap_s=0.015)
    one_client = True
    number_format = ".6g"
    current_noise_a = 0.002

    def declare(self) -> None:
        self.ignore("SYSTem:REMote", "SYSTem:LOCal")
        self.output("OUTPut[:STATe]")
        self.remote_sense("[SOURce:]REMote:SENSe[:STATe]")
        self.measurements("MEASure:VOLTage[:DC]?", "MEASure:CURRent[:DC]?", "MEASure:POWer[:DC]?")
        self.choice("[SOURce:]FUNCtion", "priority", {"CURRent": "CURR", "VOLTage": "VOLT"}, then=self._copy)
        self.choice("[SOURce:]FUNCtion:MODE", "style", {"FIXed": "FIXED", "LIST": "LIST"})
        self.number("[SOURce:]VOLTage[:LEVel]", "voltage", 12, high=808)
        self.number("[SOURce:]CURRent[:LEVel]", "current", 2.31, low=-225, high=225)
        for quantity, priority in (("CURRent", "VOLT"), ("VOLTage", "CURR")):
            self._declare_limit(f"[SOURce:]{quantity}:LIMit[:POSitive]", f"highest {quantity}", priority)
            self._declare_limit(f"[SOURce:]{quantity}:LIMit:NEGative", f"lowest {quantity}", priority)
        self.number("[SOURce:]POWer:LIMit[:POSitive]", "highest power", 55080, high=55080)
        self.number("[SOURce:]POWer:LIMit:NEGative", "lowest power", -55080, low=-55080, high=-1)
        for keyword, level in _TRIPS.items():
            self.number(f"[SOURce:]{keyword}:PROTection[:LEVel]", f"{keyword} trip", level)
            self.number(f"[SOURce:]{keyword}:PROTection:DELay", f"{keyword} delay", 60, high=60)
            self.flag(f"[SOURce:]{keyword}:PROTection:STATe", f"{keyword} armed", True)
        self.on("OUTPut:PROTection:CLEar", self._clear)
        self.flag("OUTPut:PROTection:WDOG[:STATe]", "watchdog")
        self.number("OUTPut:PROTection:WDOG:DELay", "watchdog delay", 30, low=1, high=3600)

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        if settings["priority"] == "VOLT":
            voltage_v, highest_a = settings["voltage"], settings["highest CURRent"]
            limits = Regulation(highest_a, None, voltage_v, voltage_v, settings["lowest CURRent"], highest_a)
        else:
            limits = Regulation(
                settings["current"], None, settings["lowest VOLTage"], settings["highest VOLTage"]
            )
        trips = {keyword: settings[f"{keyword} trip"] for keyword in _TRIPS if settings[f"{keyword} armed"]}
        return limits._replace(
            trip_above_v=trips.get("VOLTage", inf),
            trip_below_v=trips.get("VOLTage:UNDer", -inf),
            trip_above_a=trips.get("CURRent", inf),
            trip_above_w=trips.get("POWer", inf),
        )

    def execute(self, message: str) -> str | None:
        self.take_time(_MEASURING_S * message.upper().count("MEAS"))
        return super().execute(message)

    def obey(self, handler: Handler, request: Request, is_query: bool) -> str | None:
        self._catch_up()
        self.terminals[1].watchdog_at_s = inf
        try:
            return super().obey(handler, request, is_query)
        finally:
            if self.settings[1]["watchdog"]:
                self.terminals[1].watchdog_at_s = self.clock.now() + self.settings[1]["watchdog delay"]

    def switch(self, port: int, on: bool) -> None:
        super().switch(port, on and not self.terminals[port].tripped)

    def _declare_limit(self, notation: str, name: str, priority: str) -> None:
        def parse(request: Request) -> float:
            value = round(to_number(request.argument), 2)
            has_wrong_sign = value > 0 if name == "lowest CURRent" else value < 0
            if self.settings[1]["priority"] != priority or has_wrong_sign:
                raise Refused(-221, "Settings conflict")
            return value

        self.setting(notation, name, 0.0, parse, "{:.6g}".format)

    def _copy(self, port: int) -> None:
        settings = self.settings[port]
        if settings["priority"] == "VOLT":
            settings["highest CURRent"] = abs(settings["current"])
            settings["lowest CURRent"] = -abs(settings["current"])
        else:
            settings["highest VOLTage"] = settings["voltage"]

    def _clear(self, request: Request) -> None:
        self.terminals[1].tripped = None
