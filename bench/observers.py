"""How screens and brokers follow a running test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

Request = Literal["pause", "continue", "skip", "stop"]
Controls = Callable[[Request, str], None]
"""Takes a request and, for the event log, who made it. Safe to call from any thread."""


@dataclass(frozen=True)
class RunInfo:
    number: int
    uuid: str
    name: str | None
    channel: str
    cell: str
    sequence: str
    simulated: bool


@dataclass(frozen=True)
class Update:
    """A stored sample, with the estimates and the progress at that time."""

    time_s: float
    unix_time_s: float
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
    estimates: Mapping[str, tuple[float, float | None]] = field(default_factory=dict)
    """SOC and its standard deviation, by estimator."""


@dataclass(frozen=True)
class Event:
    time_s: float
    unix_time_s: float
    level: Literal["info", "warning", "error"]
    kind: str
    message: str


class Observer:
    """Called from a worker thread, never from the control loop. Calls should return at once."""

    def started(self, run: RunInfo, controls: Controls) -> None: ...

    def updated(self, run: RunInfo, update: Update) -> None: ...

    def noted(self, run: RunInfo, event: Event) -> None: ...

    def finished(self, run: RunInfo, outcome: str, reason: str) -> None: ...
