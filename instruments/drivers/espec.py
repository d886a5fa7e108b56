"""Espec chambers with a P300, GL or PR-3J controller. This is not SCPI: every command gets a reply."""

import dataclasses
from collections.abc import Callable
from math import inf
from typing import Annotated, NamedTuple, TypeVar

from pydantic import Field

from instruments import replies
from instruments.config import InstrumentConfig
from instruments.drivers.sensors import ChamberDriver
from instruments.drivers.settings import Choice, Number
from instruments.errors import InstrumentFault
from instruments.wire import Wire

T = TypeVar("T")

_RUNNING = "CONSTANT"
_HINTS = {"PROTECT ON": "; switch remote protection off at its panel"}


class _Monitor(NamedTuple):
    temperature_c: float
    mode: str
    alarms: int


def _monitor(reply: str) -> _Monitor:
    """The humidity, in second place, may be empty or missing."""
    temperature, *_, mode, alarms = (field.strip() for field in reply.split(","))
    return _Monitor(replies.number(temperature), replies.text(mode).upper(), replies.integer(alarms))


def _temperatures(reply: str) -> list[float]:
    """Measured, setpoint, upper limit and lower limit."""
    return replies.numbers(reply, "", "", "", "")


def _acknowledgement(reply: str) -> None:
    """The echo that follows varies in case and spacing, and proves less than reading back does."""
    if not reply.upper().startswith("OK:"):
        raise ValueError("not an acknowledgement")


class _Setpoint(Number):
    def parse(self, reply: str) -> float:
        return _temperatures(reply)[1]


class Espec(ChamberDriver):
    wire = Wire(
        identity=r"^[A-Z]{1,3}(,[^,]*){1,3},\s*[+-]?[\d.]+$",  # Sensors, controller, highest temperature.
        identity_query="TYPE?",
        write_terminator="\r\n",
        read_terminator="\r\n",
        gap_s=0.5,
        advice="its port is 10001, or 57732 on a PR-3J, and an RS-485 line needs options.line_address",
    )
    setpoint = _Setpoint("TEMP, S{value}", "TEMP?", decimals=1, tolerance=0)

    class Options(ChamberDriver.Options):
        line_address: Annotated[int, Field(ge=1, le=32)] | None = None

    options: Options
    _limits_c = (-inf, inf)
    _was_started = False

    @classmethod
    def wire_for(cls, config: InstrumentConfig) -> Wire:
        address = cls.Options.model_validate(config.options).line_address
        return dataclasses.replace(super().wire_for(config), prefix=f"{address}," if address else "")

    @property
    def range_c(self) -> tuple[float, float]:
        """The controller's limits are its owner's alarms, so they are obeyed and never widened."""
        low_c, high_c = super().range_c
        return max(low_c, self._limits_c[0]), min(high_c, self._limits_c[1])

    async def set_up(self) -> None:
        _, _, upper_c, lower_c = await self.ask("TEMP?", _temperatures)
        self._limits_c = lower_c, upper_c

    async def run(self) -> None:
        await self.set(Choice("MODE,{value}", "MODE?"), _RUNNING)
        self._was_started = True

    async def read_temperature_c(self) -> float:
        state = await self.ask("MON?", _monitor)
        if state.alarms:
            codes = (await self.ask("ALARM?", replies.text)).partition(",")[2]
            raise InstrumentFault(f"{self.name}: it has raised alarm {codes}")
        if self._was_started and state.mode != _RUNNING:
            raise InstrumentFault(f"{self.name}: it has left constant operation for {state.mode}")
        return self.in_range(state.temperature_c, "temperature")

    async def write(self, message: str) -> None:
        await self.ask(message, _acknowledgement)

    async def ask(self, query: str, parse: Callable[[str], T], size: int | None = None) -> T:
        def unless_refused(reply: str) -> T:
            if reply.startswith("NA:"):
                reason = replies.text(reply).removeprefix("NA:").strip()
                raise InstrumentFault(f"{self.name} refused {query}: {reason}{_HINTS.get(reason, '')}")
            return parse(reply)

        return await super().ask(query, unless_refused, size)
