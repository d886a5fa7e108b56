"""Readings that no cell can give: a lost sense lead, an open thermocouple, a meter that is stuck."""

from bench.cell import Cell
from bench.control.ending import Failure
from bench.control.sample import Sample

BELIEVABLE_C = (-100.0, 250.0)
MAX_COOLING_JUMP_C = 15.0
STUCK_TEMPERATURE_S = 180.0
_NOISY_THERMOMETER_C = 0.005
_JUMP_SHARE_OF_WINDOW = 0.2
_STEADY_C_RATE = 0.05
_VISIBLE_C_RATE = 0.5
_MAX_DOUBTS = 3
_FLAT_CHEMISTRY_V = 3.4
"""Cells of a lower nominal voltage (LFP, LTO) have a plateau some ten times flatter."""


class _Stillness:
    """For how long, by any rising measure, a reading has not changed in its last digit."""

    def __init__(self, coarsest_step: float) -> None:
        self.finest_step = coarsest_step
        self.value: float | None = None
        self._since = 0.0

    def update(self, value: float, position: float) -> float:
        if value != self.value:
            if self.value is not None:
                self.finest_step = min(self.finest_step, abs(value - self.value))
            self.value, self._since = value, position
        return position - self._since

    def restart(self, position: float) -> None:
        self._since = position


class SensorWatch:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._jump_v = _JUMP_SHARE_OF_WINDOW * (cell.charge_voltage_v - cell.cutoff_voltage_v)
        self._voltage = _Stillness(0.01)
        self._current = _Stillness(1.0)
        self._temperature = _Stillness(1.0)
        self._last: Sample | None = None
        self._throughput = 0.0
        self._doubts = 0

    def restart(self) -> None:
        """After a gap, in which the cell may have done anything."""
        self._last = self._temperature.value = None

    def check_range(self, sample: Sample) -> None:
        """For every sample, before it is stored."""
        voltage_v, limits = sample.voltage_v, self._cell.limits
        if voltage_v is not None and not limits.min_voltage_v / 2 < voltage_v < limits.max_voltage_v * 1.25:
            raise _lost_sense(f"the voltage reads {voltage_v:.4g} V")
        if sample.temperature_c is not None:
            self._check_temperature(sample.time_s, sample.temperature_c)

    def believes_voltage(self, sample: Sample, tapering: bool) -> bool:
        """For samples whose readings have settled."""
        last, voltage_v, current_a = self._last, sample.voltage_v, sample.current_a
        if voltage_v is None or current_a is None:
            return True
        if last is not None and last.voltage_v is not None and last.current_a is not None:
            change_c_rate = abs(current_a - last.current_a) / self._cell.capacity_ah
            self._check_jump(voltage_v - last.voltage_v, current_a, change_c_rate)
            is_fine = self._voltage.finest_step < 0.0011
            if voltage_v == last.voltage_v and change_c_rate > _VISIBLE_C_RATE and is_fine and not tapering:
                self._doubts += 1
                if self._doubts >= _MAX_DOUBTS:
                    raise _stuck(f"voltage stays at {voltage_v:g} V although the current changed")
                return False
            self._throughput += abs(current_a) * (sample.time_s - last.time_s) / 3600 / self._cell.capacity_ah
        self._last, self._doubts = sample, 0
        self._check_stillness(voltage_v, current_a, tapering)
        return True

    def _check_jump(self, jump_v: float, current_a: float, change_c_rate: float) -> None:
        # An emptying cell's voltage does collapse, and recovers as fast. The limits look after that.
        is_knee = (self._voltage.value or 0.0) < self._cell.nominal_voltage_v - self._jump_v
        if abs(jump_v) > self._jump_v and change_c_rate < _STEADY_C_RATE and not is_knee:
            raise _lost_sense(f"the voltage jumped by {jump_v:+.3g} V at a steady {current_a:.3g} A")

    def _check_stillness(self, voltage_v: float, current_a: float, tapering: bool) -> None:
        still_voltage = self._voltage.update(voltage_v, self._throughput)
        still_current = self._current.update(current_a, self._throughput)
        (self._voltage if tapering else self._current).restart(self._throughput)
        allowed = max(0.005, 10 * self._voltage.finest_step)  # 1 % of the capacity for each millivolt.
        if self._cell.nominal_voltage_v < _FLAT_CHEMISTRY_V:
            allowed = min(10 * allowed, 0.5)
        if not tapering and still_voltage > allowed:
            raise _stuck(
                f"voltage stayed at {voltage_v:g} V while {still_voltage:.1%} of the capacity passed"
            )
        if tapering and still_current > 0.03:
            raise _stuck(f"current stayed at {current_a:g} A while the voltage was held")

    def _check_temperature(self, time_s: float, temperature_c: float) -> None:
        earlier_c = self._temperature.value
        has_plunged = earlier_c is not None and earlier_c - temperature_c > MAX_COOLING_JUMP_C
        if has_plunged or not BELIEVABLE_C[0] < temperature_c < BELIEVABLE_C[1]:
            raise Failure("sensor", f"the thermometer suddenly reads {temperature_c:.4g} °C; check its leads")
        still_s = self._temperature.update(temperature_c, time_s)
        if still_s > STUCK_TEMPERATURE_S and self._temperature.finest_step < _NOISY_THERMOMETER_C:
            raise _stuck(f"temperature stayed at {temperature_c:g} °C for {still_s:.0f} s")


def _lost_sense(finding: str) -> Failure:
    return Failure("sensor", f"a sense lead or the cell has come loose: {finding}")


def _stuck(finding: str) -> Failure:
    return Failure("sensor", f"a reading is stuck: the {finding}")
