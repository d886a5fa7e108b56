"""A Keithley DMM6500, measuring at its front terminals."""

from instruments.sim.bases import SimulatedMeter
from instruments.sim.instrument import OVERFLOW, Timing
from instruments.sim.models.keithley_2450 import Keithley
from instruments.sim.scpi import Request


class Dmm6500(Keithley, SimulatedMeter):
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,{serial},1.7.12b"
    timing = Timing(query_s=(0.02, 0.06))
    terminals_c = 23.0
    """The true cold junction, which the meter cannot measure."""

    def declare(self) -> None:
        self.declare_common()
        self.choice("[SENSe:]FUNCtion", "function", {"VOLTage[:DC]": "VOLT:DC", "TEMPerature": "TEMP"})
        temperature = "[SENSe:]TEMPerature"
        self.choice(f"{temperature}:TRANsducer", "transducer", {"TCouple": "TC", "THERmistor": "THER"})
        self.choice(f"{temperature}:UNIT", "unit", {"CELSius": "CELS", "FAHRenheit": "FAHR"})
        self.choice(f"{temperature}:TCouple:TYPE", "type", {kind: kind for kind in "KBEJNRST"})
        self.choice(f"{temperature}:TCouple:RJUNction:RSELect", "junction", {"SIMulated": "SIM"})
        self.number(f"{temperature}:TCouple:RJUNction:SIMulated", "cold junction", 23, high=65)
        self.flag(f"{temperature}:ODETector", "check")
        self.on("READ?", self._read)

    def _read(self, request: Request) -> str:
        settings = self.settings[1]
        if settings["function"] != "TEMP":
            return f"{self.voltage_v(1):.6E}"
        value = self.temperature_c(1, settings["check"]) + settings["cold junction"] - self.terminals_c
        return f"{value * 1.8 + 32 if settings['unit'] == 'FAHR' and value < OVERFLOW else value:.6E}"
