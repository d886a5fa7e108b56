"""The cell file's limits, checked on every sample."""

from collections import deque

from bench.cell import Cell
from bench.control.ending import LimitPassed, Overheating
from bench.control.sample import Sample

HEATING_WINDOW_S = 30.0
CURRENT_ALLOWANCE = 0.02
"""A test may run at the current limit itself, so the instrument's own error must not stop it."""
COLD_ALLOWANCE_C = 1.0
"""Likewise at the lowest temperature, for the chamber's ripple and the thermometer's error."""


def _passed(
    key: str, limit: float, value: float, unit: str, kind: type[LimitPassed] = LimitPassed
) -> LimitPassed:
    return kind(key, f"{key} = {limit:g} {unit} was passed: {value:.4g} {unit}")


class LimitWatch:
    def __init__(self, cell: Cell, current_resolution_a: float = 0.0) -> None:
        self._cell = cell
        self._limits = cell.limits
        self._current_noise_a = 3 * current_resolution_a
        self._temperatures: deque[tuple[float, float]] = deque()

    def check(self, sample: Sample, driven_a: float) -> None:
        self._check_voltage(sample.voltage_v)
        self._check_current(sample.current_a)
        self.check_temperature(sample, driven_a)
        self._check_heating(sample)

    def check_temperature(self, sample: Sample, driven_a: float) -> None:
        """Without a thermometer, the chamber's air stands in for the cell."""
        temperature_c = sample.ambient_c if sample.temperature_c is None else sample.temperature_c
        if temperature_c is None:
            return
        direction = "charge" if driven_a > 0 else "discharge"
        low_c, high_c = self._limits.temperature_range_c(direction)
        if temperature_c > high_c:
            raise _passed(f"max_{direction}_temperature_c", high_c, temperature_c, "°C", Overheating)
        if driven_a and temperature_c < low_c - COLD_ALLOWANCE_C:
            raise _passed(f"min_{direction}_temperature_c", low_c, temperature_c, "°C")

    def check_throughput(self, charged_ah: float, discharged_ah: float) -> None:
        """Net charge since the cell was at its emptiest, and net discharge since it was at its fullest."""
        if charged_ah > self._cell.max_charge_ah:
            raise _passed("max_charge_ah", self._cell.max_charge_ah, charged_ah, "Ah")
        if discharged_ah > self._cell.max_discharge_ah:
            raise _passed("max_discharge_ah", self._cell.max_discharge_ah, discharged_ah, "Ah")

    def check_step_time(self, elapsed_s: float) -> None:
        if elapsed_s > self._limits.max_step_time_h * 3600:
            raise _passed("max_step_time_h", self._limits.max_step_time_h, elapsed_s / 3600, "h")

    def _check_voltage(self, voltage_v: float | None) -> None:
        if voltage_v is None:
            return
        if voltage_v > self._limits.max_voltage_v:
            raise _passed("max_voltage_v", self._limits.max_voltage_v, voltage_v, "V")
        if voltage_v < self._limits.min_voltage_v:
            raise _passed("min_voltage_v", self._limits.min_voltage_v, voltage_v, "V")

    def _check_current(self, current_a: float | None) -> None:
        if current_a is None:
            return
        key = "max_charge_current_a" if current_a > 0 else "max_discharge_current_a"
        limit_a: float = getattr(self._limits, key)
        if abs(current_a) > limit_a * (1 + CURRENT_ALLOWANCE) + self._current_noise_a:
            raise _passed(key, limit_a, abs(current_a), "A")

    def _check_heating(self, sample: Sample) -> None:
        if sample.temperature_c is None:
            return
        history = self._temperatures
        history.append((sample.time_s, sample.temperature_c))
        while len(history) > 1 and sample.time_s - history[1][0] >= HEATING_WINDOW_S:
            history.popleft()
        if sample.ambient_c is not None and sample.temperature_c <= sample.ambient_c:
            return  # The chamber is doing the heating.
        since_s, earlier_c = history[0]
        rate = 60 * (sample.temperature_c - earlier_c) / max(sample.time_s - since_s, HEATING_WINDOW_S)
        limit = self._limits.max_heating_c_per_min
        if rate > limit:
            raise _passed("max_heating_c_per_min", limit, rate, "°C/min", Overheating)
