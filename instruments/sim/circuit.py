"""A cell with the terminals that are wired to it and the air around it: the truth behind the readings."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from instruments.clock import Clock
from instruments.sim.cell import SimulatedCell, SimulatedCellSpec

Connection = Literal["normal", "reversed", "absent"]

_ACTIVE_STEP_S, _IDLE_STEP_S = 2.0, 20.0
_RAMP_K_PER_S, _SETTLING_S = 0.05, 120.0


class Regulation(NamedTuple):
    """What an instrument does at its terminals. Positive current charges the cell."""

    current_a: float = 0.0
    power_w: float | None = None
    """Takes the place of the current."""
    floor_v: float = -inf
    ceiling_v: float = inf
    """The current gives way so as to keep the voltage between these two..."""
    lowest_a: float = -inf
    highest_a: float = inf
    """...but never leaves this range."""
    trip_above_v: float = inf
    trip_below_v: float = -inf
    trip_above_a: float = inf
    trip_above_w: float = inf


class Terminal:
    """One output of an instrument."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.on = False
        self.sense = False
        self.sense_lost = False
        self.tripped: str | None = None
        """OVP, UVP, OCP, OPP or WATCHDOG."""
        self.watchdog_at_s = inf
        self.regulation = Regulation()
        self.leak: Regulation | None = None
        """What it does while it is off, if that is not nothing."""
        self.current_a = 0.0
        self.at_voltage_limit = False
        self.was_on = False


class Air:
    """A chamber's air. It ramps at 3 K a minute and then settles."""

    def __init__(self, temperature_c: float) -> None:
        self.room_c = temperature_c
        self.circuits: list[Circuit] = []
        self._start_s, self._start_c, self._target_c = 0.0, temperature_c, temperature_c

    def temperature_c(self, time_s: float) -> float:
        gap_k = self._start_c - self._target_c
        if not gap_k:
            return self._target_c
        elapsed_s = max(0.0, time_s - self._start_s)
        ramp_s = min(elapsed_s, max(0.0, abs(gap_k) / _RAMP_K_PER_S - _SETTLING_S))
        left_k = gap_k - math.copysign(ramp_s * _RAMP_K_PER_S, gap_k)
        return self._target_c + left_k * math.exp((ramp_s - elapsed_s) / _SETTLING_S)

    def head_for(self, target_c: float, time_s: float) -> None:
        for circuit in self.circuits:
            circuit.advance()
        self._start_s, self._start_c, self._target_c = time_s, self.temperature_c(time_s), target_c


@dataclass
class Extremes:
    min_voltage_v: float = inf
    max_voltage_v: float = -inf
    min_current_a: float = 0.0
    max_current_a: float = 0.0
    max_temperature_c: float = -inf


class State(NamedTuple):
    time_s: float
    voltage_v: float
    current_a: float
    temperature_c: float


class Circuit:
    """It catches up with the clock whenever it is looked at, from any thread."""

    def __init__(self, spec: SimulatedCellSpec, air: Air, clock: Clock) -> None:
        self.cell = SimulatedCell(spec)
        self.air = air
        self.terminals: list[Terminal] = []
        self.overlapped = False
        """Whether two outputs have ever been on together."""
        self.on_switch: Callable[[Terminal], None] = lambda terminal: None
        default_leads_ohm = 0.01 * min(1.0, 2.5 / spec.capacity_ah)
        self._leads_ohm = default_leads_ohm if spec.lead_resistance_ohm is None else spec.lead_resistance_ohm
        self._clock = clock
        self._lock = threading.RLock()
        self._time_s = clock.now()
        self._connection: Connection = "normal"
        self._extremes = Extremes()
        self._history: list[State] | None = None
        self._current_a = self._voltage_v = 0.0
        air.circuits.append(self)
        self.solve()

    @property
    def soc(self) -> float:
        return self.advance().cell.soc

    @property
    def charge_ah(self) -> float:
        """Net, since the start."""
        return self.advance().cell.charge_ah

    @property
    def voltage_v(self) -> float:
        return self.advance()._voltage_v

    @property
    def current_a(self) -> float:
        return self.advance()._current_a

    @property
    def temperature_c(self) -> float:
        return self.advance().cell.temperature_c

    @property
    def extremes(self) -> Extremes:
        return self.advance()._extremes

    def connect(self, connection: Connection) -> None:
        self.advance()._connection = connection
        self.solve()

    def heat(self, power_w: float) -> None:
        """An internal short. One watt warms the cell by 1.3 K a minute at first, and by 8 K in the end."""
        self.advance().cell.extra_heat_w = power_w

    def record(self) -> list[State]:
        """A list that grows by every state from now on."""
        self.advance()._history = history = list[State]()
        self.solve()
        return history

    def seen_v(self, terminal: Terminal | None = None) -> float:
        """The voltage that an instrument finds at the end of its leads."""
        if terminal and terminal.sense_lost:
            return 0.0
        if self._connection == "absent":
            live = [each.regulation.ceiling_v for each in self.terminals if each.on]
            return max([0.0, *filter(math.isfinite, live)])
        cell_v = -self.voltage_v if self._connection == "reversed" else self.voltage_v
        return cell_v if terminal is None or terminal.sense else cell_v + terminal.current_a * self._leads_ohm

    def advance(self) -> "Circuit":
        with self._lock:
            now_s = self._clock.now()
            while self._time_s < now_s:
                until_s = min(now_s, self._time_s + (_ACTIVE_STEP_S if self._current_a else _IDLE_STEP_S))
                for terminal in self.terminals:
                    if self._time_s < terminal.watchdog_at_s < until_s:
                        until_s = terminal.watchdog_at_s
                self.cell.step(until_s - self._time_s, self._current_a, self.air.temperature_c(until_s))
                self._time_s = until_s
                self.solve()
        return self

    def solve(self) -> None:
        """Find the currents, after time has passed or a terminal has changed."""
        with self._lock:
            total_a, outputs_on = 0.0, 0
            for terminal in self.terminals:
                regulation = terminal.regulation if terminal.on else terminal.leak
                terminal.current_a = self._current_of(terminal, regulation) if regulation else 0.0
                if terminal.on:
                    outputs_on += 1
                    self._protect(terminal)
                if terminal.on != terminal.was_on:
                    terminal.was_on = terminal.on
                    self.on_switch(terminal)
                total_a += terminal.current_a
            self.overlapped |= outputs_on > 1
            self._current_a = -total_a if self._connection == "reversed" else total_a
            self._voltage_v = self.cell.voltage_v(self._current_a)
            self._note_state()

    def _current_of(self, terminal: Terminal, regulation: Regulation) -> float:
        current_a, power_w, floor_v, ceiling_v, lowest_a, highest_a = regulation[:6]
        terminal.at_voltage_limit = self._connection == "absent"
        if self._connection != "normal":
            # A load cannot draw from a reversed cell, but a supply drives its full current through it.
            return 0.0 if self._connection == "absent" else min(max(current_a, 0.0), highest_a)
        cell, leads_ohm = self.cell, 0.0 if terminal.sense else self._leads_ohm
        if power_w is not None:
            current_a = 0.0
            for _ in range(6):
                voltage_v = max(cell.voltage_v(current_a) + current_a * leads_ohm, 0.1)
                current_a = min(max(power_w / voltage_v, lowest_a), highest_a)
        voltage_v = cell.voltage_v(current_a) + current_a * leads_ohm
        is_blind = terminal.sense_lost and terminal.sense
        if not floor_v <= voltage_v <= ceiling_v and not is_blind:
            current_a = cell.current_at(min(max(voltage_v, floor_v), ceiling_v), leads_ohm)
            terminal.at_voltage_limit = lowest_a < current_a < highest_a or current_a == 0 == lowest_a
        return min(max(current_a, lowest_a), highest_a)

    def _protect(self, terminal: Terminal) -> None:
        regulation, current_a = terminal.regulation, terminal.current_a
        voltage_v = self.cell.voltage_v(current_a) + (0.0 if terminal.sense else current_a * self._leads_ohm)
        if self._time_s >= terminal.watchdog_at_s:
            terminal.tripped = "WATCHDOG"
        elif abs(current_a) > regulation.trip_above_a:
            terminal.tripped = "OCP"
        elif abs(current_a * voltage_v) > regulation.trip_above_w:
            terminal.tripped = "OPP"
        elif self._connection == "normal" and voltage_v > regulation.trip_above_v:
            terminal.tripped = "OVP"
        elif voltage_v < regulation.trip_below_v:
            terminal.tripped = "UVP"
        else:
            return
        terminal.on, terminal.current_a = False, 0.0

    def _note_state(self) -> None:
        seen, voltage_v, current_a = self._extremes, self._voltage_v, self._current_a
        if not seen.min_voltage_v <= voltage_v <= seen.max_voltage_v:
            seen.min_voltage_v = min(seen.min_voltage_v, voltage_v)
            seen.max_voltage_v = max(seen.max_voltage_v, voltage_v)
        if not seen.min_current_a <= current_a <= seen.max_current_a:
            seen.min_current_a = min(seen.min_current_a, current_a)
            seen.max_current_a = max(seen.max_current_a, current_a)
        if self.cell.temperature_c > seen.max_temperature_c:
            seen.max_temperature_c = self.cell.temperature_c
        if self._history is not None:
            self._history.append(State(self._time_s, voltage_v, current_a, self.cell.temperature_c))
