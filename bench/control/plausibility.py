"""Readings that no cell can give: a lost sense lead, an open thermocouple, a meter that is stuck.

A false alarm costs a week's test. So a reading in doubt is only left out, and the test stops on stronger
evidence.
"""

import itertools
import math
from collections import deque

from bench.cell import Cell
from bench.control.ending import Failure
from bench.control.sample import Sample

BELIEVABLE_C = (-100.0, 250.0)
MAX_COOLING_JUMP_C = 15.0
STUCK_TEMPERATURE_S = 180.0
_NOISY_THERMOMETER_C = 0.005
_JUMP_SHARE_OF_WINDOW = 0.2
_JUMP_TIME_S = 6.0
_STEADY_C_RATE = 0.05
_STEADY_SHARE = 0.05
_VISIBLE_C_RATE = 0.25
_OVERDUE_V = 0.008
_OVERDUE_SHARE_OF_CURRENT = 0.02
_HELD_V, _NEARLY_HELD_V = 0.002, 0.01
_LEAST_STUCK_THROUGHPUT = 0.005
_STALLED_TAPER_THROUGHPUT = 0.0005
_STUCK_CURRENT_THROUGHPUT = 0.03
_SLOPING_CELL_V = (3.4, 4.0)
"""Nominal voltages of single oxide cells. Anything else may be LFP or LTO, some ten times flatter."""


class _Stillness:
    """For how long, by any rising measure, a reading has not changed in its last digit."""

    def __init__(self, coarsest_step: float) -> None:
        self.finest_step = coarsest_step
        self.value: float | None = None
        self.still_for = 0.0
        self._since = 0.0
        self._changes: deque[tuple[float, float]] = deque(maxlen=6)

    def update(self, value: float, position: float) -> None:
        if value != self.value:
            if self.value is not None:
                self.finest_step = min(self.finest_step, abs(value - self.value))
            self.value, self._since = value, position
            self._changes.append((position, value))
        self.still_for = position - self._since

    def restart(self, position: float) -> None:
        self._since, self.still_for = position, 0.0
        self.forget_trend()

    def forget_trend(self) -> None:
        self._changes.clear()

    def pauses(self) -> list[float]:
        """Between its last few changes."""
        return [end - start for (start, _), (end, _) in itertools.pairwise(self._changes)]

    def is_overdue(self, margin: float) -> bool:
        """Whether, at the pace it had, it would have moved by this and two digits."""
        if len(self._changes) < 2:
            return False
        (start, first), (end, last) = self._changes[0], self._changes[-1]
        moved = abs(last - first) - 1.001 * self.finest_step  # A last digit that flickers is no trend.
        return moved * self.still_for > (margin + 2 * self.finest_step) * (end - start)


class SensorWatch:
    def __init__(self, cell: Cell, reading_period_s: float) -> None:
        self._reading_period_s = reading_period_s
        self._cell = cell
        self._is_flat = not _SLOPING_CELL_V[0] <= cell.nominal_voltage_v <= _SLOPING_CELL_V[1]
        self._jump_v = _JUMP_SHARE_OF_WINDOW * (cell.charge_voltage_v - cell.cutoff_voltage_v)
        self._voltage = _Stillness(0.01)
        self._current = _Stillness(1.0)
        self._temperature = _Stillness(1.0)
        self._last: tuple[float, float, float] | None = None
        self._last_settled: tuple[float, float, float] | None = None
        self._moved_s = 0.0
        self._throughput = 0.0
        """As a share of the capacity."""
        self._current_at_last_move_a = 0.0
        self._is_in_doubt = False
        self._doubted_a: float | None = None

    def restart(self) -> None:
        """After a gap, in which the cell may have done anything."""
        self._last = self._last_settled = self._temperature.value = None

    def check_range(self, sample: Sample) -> None:
        """For every sample, before it is stored."""
        voltage_v, limits = sample.voltage_v, self._cell.limits
        if voltage_v is not None and not limits.min_voltage_v / 2 < voltage_v < limits.max_voltage_v * 1.25:
            raise _lost_sense(f"the voltage reads {voltage_v:.4g} V")
        if sample.temperature_c is not None:
            self._check_temperature(sample.time_s, sample.temperature_c)

    def vet(self, sample: Sample, flowing_a: float, short_v: float, is_settled: bool) -> Sample:
        """The sample without the readings in doubt.

        `short_v` is how far the voltage is from where the source would hold it. There the current must move,
        and anywhere else the voltage. Until a change has settled, the two readings may be of different ages.
        """
        if sample.voltage_v is None:
            return sample
        self._follow(sample.time_s, sample.voltage_v, flowing_a, is_settled)
        doubts_voltage = self._doubts_voltage(sample.time_s, sample.voltage_v, flowing_a, short_v, is_settled)
        doubts_current = self._doubts_current(flowing_a, short_v if is_settled else math.inf)
        # One instrument may give both readings.
        doubts_current |= doubts_voltage and sample.current_a == self._current_at_last_move_a
        return sample._replace(
            voltage_v=None if doubts_voltage else sample.voltage_v,
            current_a=None if doubts_current else sample.current_a,
        )

    def _follow(self, time_s: float, voltage_v: float, current_a: float, is_settled: bool) -> None:
        last, settled = self._last, self._last_settled
        self._last = time_s, voltage_v, current_a
        if is_settled:
            self._last_settled = self._last
            if settled and time_s - settled[0] <= _JUMP_TIME_S:
                self._check_jump(voltage_v - settled[1], current_a - settled[2])
        if last is None:
            return
        if not current_a or abs(current_a - last[2]) > _STEADY_SHARE * abs(current_a):
            self._voltage.forget_trend()
        self._throughput += (
            abs(current_a) * min(time_s - last[0], _JUMP_TIME_S) / 3600 / self._cell.capacity_ah
        )

    def _doubts_voltage(
        self, time_s: float, voltage_v: float, current_a: float, short_v: float, is_settled: bool
    ) -> bool:
        voltage = self._voltage
        if voltage_v != voltage.value:
            self._moved_s, self._current_at_last_move_a, self._is_in_doubt = time_s, current_a, False
        voltage.update(voltage_v, self._throughput)
        if short_v < _NEARLY_HELD_V:
            voltage.restart(self._throughput)
            self._current_at_last_move_a = current_a
        if voltage.still_for > _LEAST_STUCK_THROUGHPUT and voltage.still_for > self._believable_stillness():
            raise _stuck(f"voltage stayed at {voltage_v:g} V for {voltage.still_for:.2%} of the capacity")
        if time_s - self._moved_s > self._reading_period_s:
            ignored_c_rate = abs(current_a - self._current_at_last_move_a) / self._cell.capacity_ah
            self._is_in_doubt |= is_settled and ignored_c_rate > _VISIBLE_C_RATE
            self._is_in_doubt |= not self._is_flat and voltage.is_overdue(_OVERDUE_V)
        return self._is_in_doubt

    def _believable_stillness(self) -> float:
        """The share of the capacity that may pass without the voltage's last digit moving."""
        by_resolution = max(_LEAST_STUCK_THROUGHPUT, 10 * self._voltage.finest_step)  # 1 % for each mV.
        if self._is_flat:
            return min(10 * by_resolution, 0.5)
        pauses = self._voltage.pauses()
        if len(pauses) < 4:
            return by_resolution
        # A voltage that slows down may be turning, as a cold cell warms itself. One at full pace cannot stop.
        return min(max(by_resolution, 6 * max(pauses)), 20 * max(pauses))

    def _doubts_current(self, current_a: float, short_v: float) -> bool:
        current = self._current
        current.update(current_a, self._throughput)
        if short_v > _HELD_V:
            current.restart(self._throughput)
        if current.still_for > _STUCK_CURRENT_THROUGHPUT:
            raise _stuck(f"current stayed at {current_a:g} A while the voltage was held")
        # A coarse voltmeter shows the held voltage early, by 1 % of the capacity for each 10 mV.
        has_stalled = current.still_for > _STALLED_TAPER_THROUGHPUT + self._voltage.finest_step
        if has_stalled or current.is_overdue(_OVERDUE_SHARE_OF_CURRENT * abs(current_a)):
            self._doubted_a = current_a
        elif current_a and current_a != self._doubted_a:
            self._doubted_a = None
        return current_a == self._doubted_a

    def _check_jump(self, jump_v: float, change_a: float) -> None:
        # An emptying cell's voltage does collapse, and recovers as fast. The limits look after that.
        if (self._voltage.value or 0.0) < self._cell.nominal_voltage_v - self._jump_v:
            return
        is_steady = abs(change_a) < _STEADY_C_RATE * self._cell.capacity_ah
        is_contrary = not is_steady and jump_v * change_a < 0
        if (is_steady and abs(jump_v) > self._jump_v) or (is_contrary and abs(jump_v) > self._jump_v / 2):
            raise _lost_sense(f"the voltage jumped by {jump_v:+.3g} V as the current moved {change_a:+.3g} A")

    def _check_temperature(self, time_s: float, temperature_c: float) -> None:
        thermometer = self._temperature
        has_plunged = thermometer.value is not None and thermometer.value - temperature_c > MAX_COOLING_JUMP_C
        if has_plunged or not BELIEVABLE_C[0] < temperature_c < BELIEVABLE_C[1]:
            raise Failure("sensor", f"the thermometer suddenly reads {temperature_c:.4g} °C; check its leads")
        thermometer.update(temperature_c, time_s)
        if thermometer.still_for > STUCK_TEMPERATURE_S and thermometer.finest_step < _NOISY_THERMOMETER_C:
            raise _stuck(f"temperature stayed at {temperature_c:g} °C for {thermometer.still_for:.0f} s")


def _lost_sense(finding: str) -> Failure:
    return Failure("sensor", f"a sense lead or the cell has come loose: {finding}")


def _stuck(finding: str) -> Failure:
    return Failure("sensor", f"a reading is stuck: the {finding}")
