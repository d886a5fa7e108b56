"""Whether the current is doing what it was told."""

from collections import deque
from enum import Enum, auto

from bench.cell import Cell
from bench.control.ending import Failure, LimitPassed
from bench.control.regulation import Command
from bench.control.sample import Sample

PATIENCE_S = 3.0
_RELATIVE_TOLERANCE = 0.05
_METER_ERROR_V = 0.05
_LEAD_RESISTANCE_OHM = 0.1
_MAX_LEAD_DROP_V = 0.3


class Following(Enum):
    YES = auto()
    STALE = auto()
    """The instrument still shows its reading from before the last change."""
    TAPERING = auto()
    ASTRAY = auto()


class CurrentWatch:
    def __init__(self, cell: Cell, resolution_a: float) -> None:
        self._cell = cell
        self._tolerance_a = max(30 * resolution_a, cell.capacity_ah / 200)
        self._earlier: deque[tuple[float, float]] = deque()
        self._wrong_since_s: float | None = None

    def changed(self, old_a: float, time_s: float, settling_time_s: float) -> None:
        self._forget(time_s)
        self._earlier.append((time_s + settling_time_s, old_a))

    def is_settled(self, time_s: float) -> bool:
        self._forget(time_s)
        return not self._earlier

    def judge(self, sample: Sample, command: Command) -> Following:
        current_a, voltage_v, drive = sample.current_a, sample.voltage_v, command.drive
        if current_a is None:
            return Following.STALE
        expected_a = command.expected_a
        if drive.power_w is not None and voltage_v:
            expected_a = drive.power_w / voltage_v
        if self._is_among(current_a, [expected_a]):
            return Following.YES
        if not self.is_settled(sample.time_s):
            earlier_a = [expected_a, *(old_a for _, old_a in self._earlier)]
            if self._is_among(current_a, earlier_a):
                return Following.STALE
        if expected_a and voltage_v is not None and self._is_among(current_a, [0.0, expected_a]):
            short_v = (drive.voltage_v - voltage_v) * (1 if expected_a > 0 else -1)
            if short_v <= _METER_ERROR_V + min(_LEAD_RESISTANCE_OHM * abs(current_a), _MAX_LEAD_DROP_V):
                return Following.TAPERING
        return Following.ASTRAY

    def enforce(self, sample: Sample, command: Command, following: Following) -> None:
        if following is Following.STALE:
            return
        is_overcharging = command.expected_a > 0 and (sample.voltage_v or 0.0) > self._cell.charge_voltage_v
        if is_overcharging and following is Following.YES:
            following = Following.TAPERING  # As good as there, whatever the ammeter says.
        if following is Following.YES or (following is Following.TAPERING and command.may_taper):
            self._wrong_since_s = None
        elif self._wrong_since_s is None:
            self._wrong_since_s = sample.time_s
        elif sample.time_s - self._wrong_since_s >= PATIENCE_S - 0.1:
            if following is Following.ASTRAY:
                found = f"{sample.current_a:.4g} A flow where {command.expected_a:.4g} A were set"
                raise Failure("current", f"the current does not follow its setpoint: {found}")
            key = "charge_voltage_v" if command.expected_a > 0 else "cutoff_voltage_v"
            found = f"{sample.voltage_v:.4g} V, in a step that has no end voltage"
            raise LimitPassed(key, f"{key} = {getattr(self._cell, key):g} V was reached: {found}")

    def _is_among(self, current_a: float, levels_a: list[float]) -> bool:
        low_a, high_a = min(levels_a), max(levels_a)
        return (
            low_a - _RELATIVE_TOLERANCE * abs(low_a) - self._tolerance_a
            <= current_a
            <= high_a + _RELATIVE_TOLERANCE * abs(high_a) + self._tolerance_a
        )

    def _forget(self, time_s: float) -> None:
        while self._earlier and self._earlier[0][0] < time_s:
            self._earlier.popleft()
