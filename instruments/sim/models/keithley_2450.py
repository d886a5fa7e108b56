"""A Keithley 2450, or a 2460 if the bench file asks for remote sense."""

from instruments.sim.bases import SimulatedSource
from instruments.sim.circuit import Regulation
from instruments.sim.instrument import Site, Timing
from instruments.sim.scpi import Refused, Request, ScpiInstrument

_FUNCTIONS = {"VOLTage": "VOLT", "CURRent": "CURR"}


class Keithley(ScpiInstrument):
    """In any language but SCPI, it answers only the common commands."""

    language = "SCPI"
    error_format = '{code},"{message};0;0 0"'

    def declare_common(self) -> None:
        super().declare_common()
        self.on("*LANG?", lambda _: self.language)

    def execute(self, message: str) -> str | None:
        return super().execute(message) if self.language == "SCPI" or message.startswith("*") else None


class SourceMeter(Keithley, SimulatedSource):
    timing = Timing(query_s=(0.001, 0.003), set_s=(0.001, 0.003))
    number_format = ".6E"
    voltage_noise_v, voltage_resolution_v = 2e-5, 1e-6
    current_noise_a, current_resolution_a = 2e-6, 1e-7

    def __init__(self, site: Site) -> None:
        model, self._rated_a = ("2460", 7.35) if site.config.sense else ("2450", 1.05)
        self._voltage_ranges = (0.2, 2, 7, 10, 20, 100) if site.config.sense else (0.02, 0.2, 2, 20, 200)
        self.identity = f"KEITHLEY INSTRUMENTS,MODEL {model},{{serial}},1.7.16a"
        super().__init__(site)
        self.regulate()

    def declare(self) -> None:
        self.declare_common()
        self.output("OUTPut[:STATe]")
        self.on("READ?", self._read)
        self.choice("ROUTe:TERMinals", "terminals", {"FRONt": "FRON", "REAR": "REAR"}, then=self._switch_off)
        self.choice("SOURce:FUNCtion[:MODE]", "source", _FUNCTIONS)
        self.choice("[SENSe:]FUNCtion", "measure", {"CURRent[:DC]": '"CURR:DC"', "VOLTage[:DC]": '"VOLT:DC"'})
        self.number("SOURce:VOLTage[:LEVel]", "voltage", low=-105, high=105)
        self.number("SOURce:CURRent[:LEVel]", "current", low=-self._rated_a, high=self._rated_a)
        self.number("SOURce:VOLTage:ILIMit[:LEVel]", "current limit", 105e-6, low=1e-9, high=self._rated_a)
        self.number("SOURce:CURRent:VLIMit[:LEVel]", "voltage limit", 21, low=0.02, high=105)
        self.ranges("SOURce:VOLTage:RANGe", "range", self._voltage_ranges, 0.2)
        off_states = {"NORMal": "NORM", "HIMPedance": "HIMP"}
        for keyword, function in _FUNCTIONS.items():
            self.choice(f"OUTPut:{keyword}:SMODe", f"{function} off state", off_states)
            self.flag(f"SOURce:{keyword}:READ:BACK", f"{function} readback", True)
            self.flag(f"[SENSe:]{keyword}:RANGe:AUTO", f"{function} autorange", True)
            self.number(f"[SENSe:]{keyword}:NPLCycles", f"{function} nplc", 1, low=0.01, high=10)
            self.flag(f"[SENSe:]{keyword}:RSENse", f"{function} sense", then=self._switch_off)

    def regulate(self) -> None:
        self.settings[1]["sense"] = self.terminals[1].on and self.settings[1][f"{self._measured} sense"]
        super().regulate()

    def regulation(self, port: int) -> Regulation:
        settings = self.settings[port]
        if settings["source"] == "VOLT":
            return _voltage_source(settings["voltage"], settings["current limit"])
        # Above its voltage limit, it sinks whatever it can.
        return Regulation(settings["current"], ceiling_v=settings["voltage limit"], lowest_a=-self._rated_a)

    def leak(self, port: int) -> Regulation | None:
        """A source of 0 V with a tenth of the current range, for which the limit stands here."""
        settings = self.settings[port]
        is_open = settings[f"{settings['source']} off state"] == "HIMP"
        return None if is_open else _voltage_source(0.0, 0.1 * settings["current limit"])

    @property
    def _measured(self) -> str:
        return "VOLT" if "VOLT" in self.settings[1]["measure"] else "CURR"

    def _switch_off(self, port: int) -> None:
        self.switch(port, False)

    def _read(self, request: Request) -> str:
        settings, source = self.settings[1], self.settings[1]["source"]
        self.take_time(2 * settings[f"{self._measured} nplc"] / 50)
        is_connected = self.terminals[1].on or self.terminals[1].leak
        readings = {"VOLT": self.voltage_v(1) if is_connected else 0.0, "CURR": self.current_a(1)}
        level = settings["voltage" if source == "VOLT" else "current"]
        elements = {
            "SOUR": readings[source] if settings[f"{source} readback"] else level,
            "READ": readings[self._measured],
        }
        try:
            return ",".join(f"{elements[name[:4]]:.6E}" for name in request.arguments[1:] or ["READ"])
        except KeyError:
            raise Refused(-224, "Illegal parameter value") from None


def _voltage_source(voltage_v: float, limit_a: float) -> Regulation:
    return Regulation(limit_a, None, voltage_v, voltage_v, -limit_a, limit_a)
