"""Turns a step's setpoint into what the source can do, regulating in software what it cannot."""

import math
from typing import NamedTuple

from bench.cell import Cell
from bench.control.ending import Failure
from instruments.roles import Direction, Drive, Source
from sequences.setpoints import Mode, Setpoint

ASSUMED_RESISTANCE_OHM_AH = 0.3
"""Until a step of current has shown the cell's own. High, so that regulation errs on the gentle side."""
_LEARNING_STEP_C_RATE = 0.1
_HOLD_GAIN = 0.6
_DEAD_BAND = 0.002
"""Relative. Every new setpoint costs an instrument time, so a tiny correction waits."""
_HOLD_REVERSAL_V = 0.01


class Command(NamedTuple):
    drive: Drive
    expected_a: float
    may_taper: bool = False
    """Whether the step expects the current to fall when the voltage reaches the drive's."""


class Regulator:
    def __init__(self, cell: Cell, source: Source) -> None:
        self.rest = Command(Drive(0.0, cell.ceiling_v), 0.0)
        self._cell = cell
        self._directions = {1: source.charging, -1: source.discharging}
        self._learned_ohm: float | None = None
        self._voltage_v: float | None = None
        self._current_a = 0.0
        self._last = self.rest

    @property
    def resistance_ohm(self) -> float:
        return self._learned_ohm or ASSUMED_RESISTANCE_OHM_AH / self._cell.capacity_ah

    def learn(self, voltage_v: float, current_a: float) -> None:
        change_a = current_a - self._current_a
        if self._voltage_v is not None and abs(change_a) > _LEARNING_STEP_C_RATE * self._cell.capacity_ah:
            resistance_ohm = (voltage_v - self._voltage_v) / change_a
            if resistance_ohm > 0:
                self._learned_ohm = resistance_ohm
        self._voltage_v, self._current_a = voltage_v, current_a

    def command(self, setpoint: Setpoint) -> Command:
        if setpoint.mode is Mode.REST:
            self._last = self.rest
        elif setpoint.mode is Mode.VOLTAGE:
            self._last = self._hold(setpoint)
        else:
            self._last = self._push(setpoint)
        return self._last

    def _hold(self, setpoint: Setpoint) -> Command:
        sign = self._sign_of_hold(setpoint.value)
        direction = self._directions[sign]
        if direction is None:
            return self.rest
        limit_a = min(setpoint.max_current_a, direction.max_current_a, self._limit_a(sign))
        if direction.holds_voltage:
            return Command(Drive(sign * limit_a, setpoint.value), sign * limit_a, may_taper=True)
        wanted_a = min(limit_a, sign * self._current_for(setpoint.value, _HOLD_GAIN))
        return self._steadied(Drive(sign * max(wanted_a, 0.0), setpoint.value), direction, may_taper=True)

    def _sign_of_hold(self, held_v: float) -> int:
        if self._voltage_v is None:
            return 1
        excess_v = self._voltage_v - self.resistance_ohm * self._current_a - held_v
        if abs(excess_v) > _HOLD_REVERSAL_V:
            return -1 if excess_v > 0 else 1
        near_full = held_v > self._cell.nominal_voltage_v
        return 1 if self._last.expected_a > 0 or (self._last.expected_a == 0 and near_full) else -1

    def _push(self, setpoint: Setpoint) -> Command:
        sign = 1 if setpoint.value > 0 else -1
        direction = self._directions[sign]
        if direction is None:
            raise Failure("bench", f"this bench cannot {'charge' if sign > 0 else 'discharge'} a cell")
        step_bound_v = setpoint.max_voltage_v if sign > 0 else setpoint.min_voltage_v
        cell_bound_v = self._cell.ceiling_v if sign > 0 else self._cell.floor_v
        bound_v = step_bound_v if setpoint.clip and step_bound_v is not None else cell_bound_v
        may_taper = step_bound_v is not None
        limit_a = min(setpoint.max_current_a, direction.max_current_a, self._limit_a(sign))
        wanted_a = allowed_a = min(limit_a, self._magnitude_a(setpoint, sign))
        # A pulse into a nearly empty cell would otherwise pass the limit before the step could end.
        if not direction.holds_voltage and (setpoint.clip or (may_taper and self._learned_ohm)):
            beyond = self._voltage_v is not None and sign * (self._voltage_v - bound_v) > 0
            allowed_a = max(
                0.0, min(wanted_a, sign * self._current_for(bound_v, _HOLD_GAIN if beyond else 1))
            )
        regulates = setpoint.clip and not direction.holds_voltage
        if setpoint.mode is Mode.POWER and direction.holds_power and not regulates and allowed_a > 0:
            power_w = setpoint.value if allowed_a == wanted_a else sign * allowed_a * bound_v
            return Command(Drive(sign * limit_a, bound_v, power_w), sign * allowed_a, may_taper)
        drive = Drive(sign * allowed_a, bound_v)
        exact = setpoint.mode is Mode.CURRENT and allowed_a == wanted_a
        return self._steadied(drive, direction, may_taper, dead_band=0.0 if exact else _DEAD_BAND)

    def _magnitude_a(self, setpoint: Setpoint, sign: int) -> float:
        level = abs(setpoint.value)
        if setpoint.mode is Mode.CURRENT:
            return level
        resistance_ohm = self._learned_ohm or 0.0
        open_v = (self._voltage_v or self._cell.charge_voltage_v) - resistance_ohm * self._current_a
        if setpoint.mode is Mode.RESISTANCE:
            return open_v / max(level - sign * resistance_ohm, level / 2)
        # P = I (E ± R I), on the side of the lower current.
        root = math.sqrt(max(open_v**2 + 4 * sign * resistance_ohm * level, 0.0))
        return 2 * level / (open_v + root)

    def _current_for(self, target_v: float, gain: float) -> float:
        if self._voltage_v is None:
            return 0.0
        return self._current_a + gain * (target_v - self._voltage_v) / self.resistance_ohm

    def _limit_a(self, sign: int) -> float:
        limits = self._cell.limits
        return limits.max_charge_current_a if sign > 0 else limits.max_discharge_current_a

    def _steadied(
        self, drive: Drive, direction: Direction, may_taper: bool, dead_band: float = _DEAD_BAND
    ) -> Command:
        if abs(drive.current_a) < direction.current_resolution_a:
            return self.rest
        last = self._last.drive
        is_alike = last.power_w is None and last.voltage_v == drive.voltage_v
        if is_alike and abs(drive.current_a - last.current_a) <= dead_band * abs(drive.current_a):
            drive = last
        return Command(drive, drive.current_a, may_taper)
