"""An Espec chamber with a P300 controller and no humidity control. It starts in standby."""

import re

from instruments.sim.bases import SimulatedChamber
from instruments.sim.faults import Fault
from instruments.sim.instrument import Timing

_MODES = ("CONSTANT", "STANDBY", "OFF")
_LOWEST_C, _HIGHEST_C = -45.0, 105.0


class Espec(SimulatedChamber):
    timing = Timing(query_s=(0.02, 0.1), set_s=(0.05, 0.2), min_gap_s=0.2, min_set_gap_s=0.5)
    terminator = reply_terminator = b"\r\n"
    mode = "STANDBY"
    is_protected = False
    """Whether the panel blocks remote changes."""
    lower_limit_c, upper_limit_c = _LOWEST_C, _HIGHEST_C

    def declare(self) -> None:
        """It has no SCPI commands."""

    def execute(self, message: str) -> str | None:
        address = self.site.config.options.get("line_address")
        prefix = f"{address}," if address else ""
        if not message.startswith(prefix):
            return None
        command = message.removeprefix(prefix).replace(" ", "").upper()
        if command.endswith("?"):
            return self._answer(command)
        refusal = "PROTECT ON" if self.is_protected else self._change(*command.partition(",")[::2])
        self.head_for(self.setpoint_c, running=self.mode == "CONSTANT")
        return f"NA:{refusal}" if refusal else f"OK: {command.lower()}"

    def _answer(self, query: str) -> str:
        measured, alarms = f"{self.temperature_c():.1f}", ["7"] if self.suffers(Fault.ALARM) else []
        answers = {
            "ROM?": "P3ARCCN 30.00STD",
            "TYPE?": f"T,P-310 {self.site.serial},{_HIGHEST_C}",
            "TEMP?": f"{measured},{self.setpoint_c:.1f},{self.upper_limit_c:.1f},{self.lower_limit_c:.1f}",
            "MODE?": self.mode,
            "MON?": f"{measured},,{self.mode},{len(alarms)}",
            "ALARM?": ",".join([str(len(alarms)), *alarms]),
        }
        return answers.get(query, "NA:CMD ERR")

    def _change(self, keyword: str, argument: str) -> str | None:
        """The reason for refusing, if there is one."""
        if keyword not in ("TEMP", "MODE"):
            return "CMD ERR"
        if keyword == "MODE" and argument in _MODES:
            self.mode = argument
            return None
        if keyword == "MODE" or not re.fullmatch(r"[SHL]-?\d{1,3}(\.\d)?", argument, re.A):
            return "PARA ERR"
        levels = {"L": self.lower_limit_c, "S": self.setpoint_c, "H": self.upper_limit_c}
        levels[argument[0]] = float(argument[1:])
        if not _LOWEST_C <= levels["L"] <= levels["S"] <= levels["H"] <= _HIGHEST_C:
            return "DATA OUT OF RANGE"
        self.lower_limit_c, self.setpoint_c, self.upper_limit_c = levels.values()
        return None
