"""The far end of the wire: framing, delays and faults, whatever the model's commands are."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import ClassVar, Literal, NamedTuple

from instruments.clock import Clock
from instruments.config import InstrumentConfig
from instruments.sim.circuit import Air, Circuit
from instruments.sim.faults import LINK_FAULTS, Fault

OVERFLOW = 9.9e37
_INPUT_BUFFER_BYTES = 4096


class Timing(NamedTuple):
    query_s: tuple[float, float] = (0.002, 0.005)
    """The least and the most time that a query takes."""
    set_s: tuple[float, float] = (0.002, 0.005)
    min_gap_s: float = 0.0
    """A message that comes sooner than this after the last one vanishes."""
    min_set_gap_s: float = 0.0
    """The same, after a command that has no reply."""
    refresh_s: float = 0.0
    """A reading is repeated for this long."""
    backlog: float = inf
    """How many commands can wait. Further ones are lost."""


class Reply(NamedTuple):
    ready_s: float
    data: bytes


@dataclass
class Site:
    """Where an instrument stands on a simulated bench."""

    name: str
    config: InstrumentConfig
    clock: Clock
    random: random.Random
    serial: str
    fast: bool
    air: Air
    circuits: dict[int, Circuit] = field(default_factory=dict)
    """The cell at each output or input that has one."""


class SimulatedInstrument(ABC):
    timing = Timing()
    terminator: ClassVar[bytes] = b"\n"
    reply_terminator: ClassVar[bytes] = b"\n"
    one_client: ClassVar[bool] = False
    native_link: ClassVar[Literal["tcp", "udp"]] = "tcp"
    idle_timeout_s = inf
    """It closes a socket that has been silent for this long."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.clock = site.clock
        self.clients: list[Client] = []
        if site.fast:
            self.timing = Timing((0.0, 0.0), (0.0, 0.0))
        self._faults_until_s: dict[Fault, float | None] = {}
        self._readings: dict[object, tuple[float, float]] = {}
        self._busy_until_s = self._deaf_until_s = -inf
        self._waiting = 0

    @abstractmethod
    def execute(self, message: str) -> str | None:
        """Obey one message, and give its reply if it has one."""

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        """The whole messages in the input, and the rest of it."""
        if not self.terminator:
            return [buffer], b""
        *messages, rest = buffer.split(self.terminator)
        return messages, rest

    def inject(self, fault: Fault, duration_s: float | None = None) -> None:
        """Without a duration, a fault of the link strikes once and any other lasts until `repair`."""
        if duration_s is not None:
            self._faults_until_s[fault] = self.clock.now() + duration_s
        elif fault is not Fault.DISCONNECT:
            self._faults_until_s[fault] = None if fault in LINK_FAULTS else inf
        if fault is Fault.DISCONNECT:
            for client in list(self.clients):
                client.hang_up()

    def repair(self) -> None:
        self._faults_until_s.clear()

    def suffers(self, fault: Fault) -> bool:
        if not self._faults_until_s or fault not in self._faults_until_s:
            return False
        until_s = self._faults_until_s[fault]
        if until_s is None or until_s <= self.clock.now():
            del self._faults_until_s[fault]
            return until_s is None
        return True

    @property
    def reachable(self) -> bool:
        """Whether a command that is sent now would be obeyed."""
        deaf_until_s = (self._faults_until_s.get(fault) for fault in (Fault.DISCONNECT, Fault.DROPPED))
        return all(until_s is None or until_s <= self.clock.now() for until_s in deaf_until_s)

    def accept(self, on_hang_up: Callable[[], object] = lambda: None) -> "Client | None":
        """A new connection, unless the instrument turns it away."""
        for client in list(self.clients):
            client.check_idle()
        if self.suffers(Fault.DISCONNECT) or (self.one_client and self.clients):
            return None
        self.clients.append(Client(self, on_hang_up))
        return self.clients[-1]

    def reading(self, key: object, truth: float, noise: float, resolution: float) -> float:
        """A measurement as the instrument has it: noisy, quantised, and only as fresh as its converter."""
        now_s = self.clock.now()
        taken_s, value = self._readings.get(key, (-inf, 0.0))
        if self._faults_until_s:
            if self.suffers(Fault.OVERFLOW):
                return OVERFLOW
            if self.suffers(Fault.STUCK) and key in self._readings:
                return value
        if now_s - taken_s >= self.timing.refresh_s:
            value = round(self.site.random.gauss(truth, noise) / resolution) * resolution
            self._readings[key] = now_s, value
        return value

    def take_time(self, duration_s: float) -> None:
        """For a command that is slower than the model's others."""
        if not self.site.fast:
            self._busy_until_s += duration_s

    def receive(self, message: bytes) -> Reply | None:
        """A command acts when it arrives. The time that it takes delays the next reply."""
        now_s, timing = self.clock.now(), self.timing
        if now_s >= self._busy_until_s:
            self._busy_until_s, self._waiting = now_s, 0
        if now_s < self._deaf_until_s or self._waiting >= timing.backlog:
            return None
        if self._faults_until_s and b"?" not in message and self.suffers(Fault.DROPPED):
            return None
        answer = self.execute(message.decode("latin-1"))
        is_query = b"?" in message
        least_s, most_s = timing.query_s if is_query else timing.set_s
        self._busy_until_s += least_s + (most_s - least_s) * self.site.random.random()
        self._waiting += 1
        # A microsecond's grace, for a host that waits exactly as long as it must.
        self._deaf_until_s = now_s + max(timing.min_gap_s, 0.0 if is_query else timing.min_set_gap_s) - 1e-6
        if answer is None:
            return None
        data = answer.encode("latin-1")
        if self._faults_until_s:
            return self._spoiled(data)
        return Reply(self._busy_until_s, data + self.reply_terminator)

    def _spoiled(self, data: bytes) -> Reply | None:
        if self.suffers(Fault.TIMEOUT):
            return None
        if self.suffers(Fault.LATE):
            late_s = (self.site.config.timeout_s or 2.0) * self.site.random.uniform(1.05, 1.9)
            self._busy_until_s = max(self._busy_until_s, self.clock.now() + late_s)
        if self.suffers(Fault.GARBLED):
            # A lone status byte has no form to violate, so it is lost instead.
            at = self.site.random.randrange(len(data) or 1)
            noise = bytes([self.site.random.randrange(0xA1, 0x100)]) if len(data) > 1 else b""
            data = data[:at] + noise + data[at + 1 :]
        return Reply(self._busy_until_s, data + self.reply_terminator)


class Client:
    """One connection to an instrument."""

    def __init__(self, instrument: SimulatedInstrument, on_hang_up: Callable[[], object]) -> None:
        self.is_connected = True
        self._instrument = instrument
        self._on_hang_up = on_hang_up
        self._buffer = b""
        self._heard_s = instrument.clock.now()

    def send(self, data: bytes) -> list[Reply]:
        instrument = self._instrument
        self.check_idle()
        if not self.is_connected:
            return []
        self._heard_s = instrument.clock.now()
        messages, rest = instrument.split(self._buffer + data)
        self._buffer = rest[-_INPUT_BUFFER_BYTES:]
        return [reply for message in messages if (reply := instrument.receive(message))]

    def check_idle(self) -> None:
        if self._instrument.clock.now() - self._heard_s > self._instrument.idle_timeout_s:
            self.hang_up()

    def hang_up(self) -> None:
        if self.is_connected:
            self.is_connected = False
            self._instrument.clients.remove(self)
            self._on_hang_up()
