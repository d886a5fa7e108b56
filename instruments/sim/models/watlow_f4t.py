"""A Watlow F4T. Its network speaks Fahrenheit until it is told otherwise."""

from instruments.sim.bases import SimulatedChamber
from instruments.sim.faults import Fault
from instruments.sim.instrument import OVERFLOW, Timing
from instruments.sim.scpi import Request, to_number


class F4t(SimulatedChamber):
    identity = '"Watlow Electric","F4T1L4EAA1H1AAA",{serial},"4.08"'
    timing = Timing(query_s=(0.02, 0.1), set_s=(0.05, 0.1))
    flag_words = ("OFF", "ON")

    def declare(self) -> None:
        self.choice("UNIT:TEMPERATURE", "unit", {"F": "F", "C": "C"})
        for loop, air in (("CLOOP1", "CLOOP1"), ("CASCADE1", "CASCADE1:INNER")):
            self.on(f"SOURCE:{loop}:SPOINT", self._set)
            self.on(f"SOURCE:{loop}:SPOINT?", lambda _: self._spell(self._active_setpoint_c()))
            self.on(f"SOURCE:{air}:PVALUE?", lambda _: self._spell(self.temperature_c()))
        self.on("SOURCE:CLOOP1:ERROR?", lambda _: "ERROR" if self.suffers(Fault.ALARM) else "NONE")
        self.choice(
            "SOURCE:CLOOP1:RACTION", "ramp", {word: word for word in ("OFF", "STARTUP", "SETPOINT", "BOTH")}
        )
        self.flag("OUTPUT#:STATE", "event")

    def _set(self, request: Request) -> None:
        value = to_number(request.argument)
        setpoint_c = (value - 32) / 1.8 if self.settings[1]["unit"] == "F" else value
        self.head_for(min(max(setpoint_c, -70), 180))

    def _active_setpoint_c(self) -> float:
        is_ramping = self.settings[1]["ramp"] in ("SETPOINT", "BOTH")
        return self.site.air.temperature_c(self.clock.now()) if is_ramping else self.setpoint_c

    def _spell(self, temperature_c: float) -> str:
        if temperature_c == OVERFLOW:
            return "9.9E37"
        return f"{temperature_c * 1.8 + 32 if self.settings[1]['unit'] == 'F' else temperature_c:.2f}"
