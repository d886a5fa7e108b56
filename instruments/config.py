"""A bench file, as data. It holds no paths to follow, so its JSON is enough to reach the bench again."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from instruments.addresses import parse_address

MAIN_CHANNEL = "main"

Quantity = Literal["temperature", "voltage"]
Role = Literal["load", "supply", "bidirectional", "chamber", "meter"]


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must be one line of printable text")
    return text


def _address(text: str) -> str:
    parse_address(text)
    return text


def _name(text: str) -> str:
    if ":" in text:
        raise ValueError("a name cannot hold a colon")
    return text


def _terminator(text: str) -> str:
    if len(text) > 2 or text.strip("\r\n\0"):
        raise ValueError('must be at most two of "\\r", "\\n" and "\\u0000", in double quotes')
    return text


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {_lower(key): _lower_keys(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise ValueError("a key is given twice, in different spellings")
    return lowered


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


ANY_CASE = BeforeValidator(_lower)
Text = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000), AfterValidator(_printable)
]
DriversTable = Annotated[dict[str, Any], AfterValidator(_lower_keys)]
"""A table that only its driver can check."""
Name = Annotated[Text, StringConstraints(max_length=64), AfterValidator(_name)]
Terminator = Annotated[str, AfterValidator(_terminator)]
Pause = Annotated[float, Field(ge=0, le=2)]
PortNumber = Annotated[int, Field(ge=1, le=999, strict=True)]


class Table(BaseModel):
    """A table of a TOML file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class WireOverrides(Table):
    """Framing and pacing. What is left out stays as the driver has it."""

    write_terminator: Terminator | None = None
    read_terminator: Terminator | None = None
    gap_s: Pause | None = None
    set_gap_s: Pause | None = None
    read_delay_s: Pause | None = None
    timeout_s: Annotated[float, Field(ge=0.01, le=30)] | None = None
    baud: Annotated[int, Field(ge=50, le=4_000_000)] | None = None

    def overrides(self) -> dict[str, Any]:
        return self.model_dump(include=set(WireOverrides.model_fields), exclude_none=True)


class InstrumentConfig(WireOverrides):
    driver: Text
    """A built-in driver, an entry point, or the path of a TOML file whose content is in `description`."""
    address: Annotated[Text, AfterValidator(_address)]
    description: DriversTable | None = None
    output: PortNumber | None = None
    input: PortNumber | None = None
    measures: Annotated[Quantity | None, ANY_CASE] = None
    sense: bool = False
    visa: Literal["@py", "@ivi"] | None = None
    """The VISA library. Naming one sends sockets and serial ports through it too."""
    options: DriversTable = {}


class ChannelConfig(Table):
    """One cell's place on the bench. Instruments are written `name`, or `name:2` with an output or input."""

    source: Annotated[tuple[Text, ...], BeforeValidator(_listed), Field(min_length=1, max_length=2)]
    chamber: Text | None = None
    thermometer: Text | None = None
    voltmeter: Text | None = None
    cell: Text | None = None
    sequence: Text | None = None
    name: Text | None = None
    initial_soc: Annotated[float, Field(ge=0, le=1)] | None = None
    model: Text | None = None


class BenchConfig(Table):
    instruments: Annotated[dict[Name, InstrumentConfig], Field(min_length=1, max_length=2048)]
    channels: dict[Name, ChannelConfig] = {}
    """If empty, all instruments form the channel `main`."""
    safe_temperature_c: Annotated[float, Field(ge=-20, le=45)] = 25.0

    @property
    def channel_names(self) -> list[str]:
        return list(self.channels) or [MAIN_CHANNEL]

    @model_validator(mode="after")
    def _is_wired_soundly(self) -> Self:
        from instruments.wiring import Wiring  # Drivers import this module.

        Wiring(self)
        return self
