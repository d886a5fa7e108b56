"""Topics and payloads, as docs/mqtt.md describes them. The publisher writes them and `watch` reads them."""

import zlib
from typing import Literal
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, ValidationError

from bench.observers import RunInfo

MAX_COMMAND_BYTES = 1000
_MAX_LEVEL_LENGTH = 200


def topic_level(name: str) -> str:
    """A name as exactly one level of a topic, with no wildcard."""
    level = quote(name, safe="", errors="replace") or "%"
    if len(level) > _MAX_LEVEL_LENGTH:
        return f"{level[:_MAX_LEVEL_LENGTH]}-{zlib.crc32(level.encode()):08x}"
    return level


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, from_attributes=True, ser_json_inf_nan="null")


class RunLabel(Payload):
    number: int
    uuid: str
    name: str | None
    channel: str
    cell: str
    sequence: str
    simulated: bool


class _Timed(Payload):
    run: RunLabel
    time_s: float
    unix_time_s: float


class SampleMessage(_Timed):
    voltage_v: float | None
    current_a: float | None
    temperature_c: float | None
    ambient_c: float | None
    charge_ah: float
    soc_reference: float | None
    step_count: int
    step: str
    paused: bool
    progress: float
    time_left_s: float | None


class SocEstimate(Payload):
    soc: float | None
    soc_std: float | None


class EstimatesMessage(_Timed):
    soc_reference: float | None
    estimates: dict[str, SocEstimate]


class EventMessage(_Timed):
    level: str
    kind: str
    message: str


class ChannelStatus(Payload):
    run: RunLabel
    state: str
    """Running, paused, or the run's outcome."""
    reason: str | None = None
    step: str | None = None
    progress: float | None = None
    time_left_s: float | None = None


class StatusMessage(Payload):
    state: Literal["online", "offline", "lost"]
    unix_time_s: float | None = None
    control: bool = False
    dropped_messages: int | None = None
    channels: dict[str, ChannelStatus] = {}


class Command(Payload):
    """Neither command can start a current."""

    model_config = ConfigDict(extra="forbid")

    command: Literal["pause", "stop"]
    run: int | str | None = None

    def is_for(self, run: RunInfo) -> bool:
        return self.run is None or self.run in (run.number, run.uuid, run.name)


def read_command(payload: bytes) -> Command | None:
    """A bare word or a JSON object. Anything else is None."""
    if len(payload) > MAX_COMMAND_BYTES:
        return None
    text = payload.strip()
    try:
        if text.startswith(b"{"):
            return Command.model_validate_json(text)
        return Command.model_validate({"command": text.lower().decode(errors="replace")})
    except ValidationError:
        return None
