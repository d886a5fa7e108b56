"""The TOML file that describes a SCPI instrument with no built-in driver."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from instruments.config import ANY_CASE, PortNumber, Role, Table, Text, WireOverrides

_COMMON = {"remote", "local", "setup", "errors"}
_ELECTRICAL = {"output", "current", "measure_voltage", "measure_current"}
_COMMANDS: dict[Role, tuple[set[str], set[str]]] = {
    # The commands that a role needs, and those that it may have.
    "load": (_ELECTRICAL, {"sense", "under_voltage", "over_current"}),
    "supply": (_ELECTRICAL | {"voltage"}, {"sense", "over_voltage", "over_current"}),
    "bidirectional": (
        _ELECTRICAL | {"voltage"},
        {"sink_current", "sense", "under_voltage", "over_voltage", "over_current"},
    ),
    "chamber": ({"setpoint", "measure_temperature"}, {"start"}),
    "meter": (set(), {"measure_voltage", "measure_temperature"}),
}


def _message(*, is_query: bool = False, has_value: bool = False) -> AfterValidator:
    def check(text: str) -> str:
        if not text.isascii() or ";" in text:
            raise ValueError("must be a single command in ASCII")
        if ("?" in text) != is_query:
            raise ValueError("must be a query" if is_query else "must not be a query")
        if has_value != ("{value}" in text):
            raise ValueError("must hold {value}" if has_value else "has no value to put in {value}")
        if re.search("[{}]", text.replace("{value}", "").replace("{n}", "")):
            raise ValueError("only {value} and {n} can stand in braces")
        return text

    return AfterValidator(check)


def _as_table(value: Any) -> Any:
    return {"set": value} if isinstance(value, str) else value


Command = Annotated[Text, _message()]
Query = Annotated[Text, _message(is_query=True)]
Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,20}$")]
Positive = Annotated[float, Field(gt=0, le=1e6)]


class _ReadBack(Table):
    set: Annotated[Text, _message(has_value=True)]
    query: Query | None = None

    @model_validator(mode="after")
    def _has_a_query(self) -> Self:
        header, _, arguments = self.set.partition(" ")
        if self.query is None and ("{value}" in header or "{n}" in arguments):
            raise ValueError('its query cannot be guessed; write { set = "...", query = "..." }')
        return self


class NumberCommand(_ReadBack):
    decimals: Annotated[int, Field(ge=1, le=9)] = 3
    tolerance: Annotated[float, Field(ge=0, le=1)] | None = None


class SwitchCommand(_ReadBack):
    on: Word = "ON"
    off: Word = "OFF"

    @model_validator(mode="after")
    def _words_differ(self) -> Self:
        if self.on.upper() == self.off.upper():
            raise ValueError("on and off must differ")
        return self


class FixedCommand(Table):
    """A command with no value, and optionally how to see that it was obeyed."""

    set: Command
    query: Query | None = None
    expect: Text | None = None

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.query is None) != (self.expect is None):
            raise ValueError("query and expect go together")
        return self


OptionalNumber = Annotated[NumberCommand | None, BeforeValidator(_as_table)]
OptionalSwitch = Annotated[SwitchCommand | None, BeforeValidator(_as_table)]
FixedCommands = Annotated[
    tuple[Annotated[FixedCommand, BeforeValidator(_as_table)], ...], Field(max_length=100)
]


class Commands(Table):
    remote: Annotated[tuple[Command, ...], Field(max_length=10)] = ()
    local: Annotated[tuple[Command, ...], Field(max_length=10)] = ()
    setup: FixedCommands = ()
    start: FixedCommands = ()
    errors: Query | None = None
    output: OptionalSwitch = None
    sense: OptionalSwitch = None
    current: OptionalNumber = None
    sink_current: OptionalNumber = None
    voltage: OptionalNumber = None
    under_voltage: OptionalNumber = None
    over_voltage: OptionalNumber = None
    over_current: OptionalNumber = None
    setpoint: OptionalNumber = None
    measure_voltage: Query | None = None
    measure_current: Query | None = None
    measure_temperature: Query | None = None


class Description(WireOverrides):
    role: Annotated[Role, ANY_CASE]
    identity: Annotated[Text, Field(min_length=4)]
    """Text that is found in the reply to `*IDN?`."""
    commands: Commands
    ports: Annotated[tuple[PortNumber, ...], Field(min_length=1)] = (1,)
    max_voltage_v: Positive | None = None
    max_current_a: Positive | None = None
    max_power_w: Positive | None = None
    discharge_is_positive: bool | None = None
    """In readings. By default it is so for a load."""
    reading_period_s: Annotated[float, Field(ge=0, le=60)] = 0.5
    setting_time_s: Annotated[float, Field(ge=0, le=60)] = 0.1
    current_resolution_a: Positive = 0.001

    @model_validator(mode="after")
    def _suits_its_role(self) -> Self:
        needed, optional = _COMMANDS[self.role]
        given = {name for name, command in self.commands if command}
        missing = [f"commands.{name}" for name in sorted(needed - given)]
        if "output" in needed:
            missing += [key for key in ("max_voltage_v", "max_current_a") if getattr(self, key) is None]
        if self.role == "meter" and not given & optional:
            missing.append("commands.measure_voltage or commands.measure_temperature")
        if missing:
            raise ValueError(f"a {self.role} needs {', '.join(missing)}")
        if unused := sorted(given - needed - optional - _COMMON):
            raise ValueError(f"a {self.role} has no use for commands.{unused[0]}")
        return self

    @model_validator(mode="after")
    def _tells_its_ports_apart(self) -> Self:
        for name, command in self.commands:
            if len(self.ports) > 1 and command and name not in _COMMON | {"start"}:
                texts = [command] if isinstance(command, str) else [command.set, command.query or command.set]
                if not all("{n}" in text for text in texts):
                    raise ValueError(f"with several ports, commands.{name} must say which one with {{n}}")
        return self
