"""Rough durations and charge throughput, from an ideal cell and without unrolling loops."""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from sequences.cell import CellSpec
from sequences.conditions import Comparison, Condition
from sequences.observations import Observation, known
from sequences.steps import Repeat, Sequence, Step, StepKind
from sequences.units import HOUR_S, Dimension

UNKNOWN_SOC = 0.5
_TAPER_TIME_CONSTANT_S = 600.0
_SOAK_APPROACH_S = 600.0
_UNKNOWN_WAIT_S = HOUR_S
"""For a rest that waits on something an ideal cell does not have, such as cooling or relaxation."""


class Leg(NamedTuple):
    """A stretch of a test, and the SOC that it ends at."""

    duration_s: float
    throughput_ah: float
    soc: float


class _LoopPlan(NamedTuple):
    passes: float
    remaining_s: list[float]
    """The time from each entry to the end of a pass."""


class Forecast:
    def __init__(self, sequence: Sequence, initial_soc: float | None = None) -> None:
        self._sequence = sequence
        self._cell = sequence.cell
        self._loops: dict[tuple[int, ...], _LoopPlan] = {}
        self._known_legs: dict[tuple[tuple[int, ...], float], Leg] = {}
        self.step_durations_s: dict[int, float] = {}
        self.total = self._loop(sequence.root, (), UNKNOWN_SOC if initial_soc is None else initial_soc)

    def step_left_s(self, step: Step, start: Observation, now: Observation) -> float:
        elapsed_s, soc = max(0.0, now.time_s - start.time_s), known(now.soc)
        if step.soak:
            return step.soak.dwell_s + max(0.0, _SOAK_APPROACH_S - elapsed_s)
        left_s = self.step_durations_s[step.step_id] - elapsed_s
        if soc is not None and step.kind is not StepKind.VOLTAGE and not step.resting:
            start_soc = soc - (now.charge_ah - start.charge_ah) / self._cell.capacity_ah
            left_s = self._step(step, start_soc).duration_s - elapsed_s
        return max(0.0, left_s)

    def loop_left_s(self, path: tuple[int, ...], index: int, passes_done: int) -> float:
        """The time in the loop at `path` after its entry `index`."""
        passes, remaining_s = self._loops[path]
        return remaining_s[index + 1] + max(0.0, passes - passes_done - 1) * remaining_s[0]

    def _loop(self, loop: Repeat, path: tuple[int, ...], soc: float) -> Leg:
        key = (path, round(soc, 2))  # Without this the work would double with each level of nesting.
        if key not in self._known_legs:
            self._known_legs[key] = self._all_passes(loop, path, soc)
        return self._known_legs[key]

    def _all_passes(self, loop: Repeat, path: tuple[int, ...], soc: float) -> Leg:
        """The first pass is worked out, and the second stands for all the others."""
        first, remaining_s = self._pass(loop, path, soc)
        later, drift = first, first.soc - soc
        if loop.count > 1:
            later, remaining_s = self._pass(loop, path, first.soc)
            drift = later.soc - first.soc
        passes = min(loop.count, self._repeats_until(loop.conditions, soc, drift, later.duration_s))
        self._loops[path] = _LoopPlan(passes, remaining_s)
        share, others = min(1.0, passes), max(0.0, passes - 1)
        return Leg(
            share * first.duration_s + others * later.duration_s,
            share * first.throughput_ah + others * later.throughput_ah,
            _possible(soc + share * (first.soc - soc) + others * drift),
        )

    def _pass(self, loop: Repeat, path: tuple[int, ...], soc: float) -> tuple[Leg, list[float]]:
        legs = []
        for index, node in enumerate(loop.steps):
            if isinstance(node, Repeat):
                legs.append(self._loop(node, (*path, index), soc))
            else:
                legs.append(self._step(node, soc))
                self.step_durations_s[node.step_id] = legs[-1].duration_s
            soc = legs[-1].soc
        remaining_s = list(accumulate((leg.duration_s for leg in reversed(legs)), initial=0.0))[::-1]
        return Leg(remaining_s[0], sum(leg.throughput_ah for leg in legs), soc), remaining_s

    def _step(self, step: Step, soc: float) -> Leg:
        if step.soak:
            return Leg(step.soak.dwell_s + _SOAK_APPROACH_S, 0.0, soc)
        if step.kind is StepKind.VOLTAGE:
            return self._hold(step, soc)
        net_a, gross_a = self._mean_currents_a(step)
        soc_per_s = net_a / self._cell.capacity_ah / HOUR_S
        duration_s = self._repeats_until(step.conditions, soc, soc_per_s, 1.0)
        if step.resting and step.capped:
            duration_s = _UNKNOWN_WAIT_S
        duration_s = min(duration_s, step.duration_s)
        return Leg(duration_s, gross_a * duration_s / HOUR_S, _possible(soc + soc_per_s * duration_s))

    def _hold(self, step: Step, soc: float) -> Leg:
        """At the current limit up to the voltage, then an exponential taper."""
        limit_a, target = step.max_current_a or self._cell.capacity_ah, _soc_at(step.value, self._cell)
        moved_ah = abs(target - soc) * self._cell.capacity_ah
        ramp_s = moved_ah / limit_a * HOUR_S
        tapers_s = [
            ramp_s + _TAPER_TIME_CONSTANT_S * math.log(max(1.0, limit_a / condition.threshold))
            for condition in step.conditions
            if condition.is_taper
        ]
        duration_s = min([step.duration_s, *tapers_s])
        share = min(1.0, duration_s / ramp_s) if ramp_s else 1.0
        return Leg(duration_s, share * moved_ah, soc + share * (target - soc))

    def _mean_currents_a(self, step: Step) -> tuple[float, float]:
        """The mean current and the mean of its magnitude."""
        nominal_v = self._cell.nominal_voltage_v
        if profile := self._sequence.profile_of(step):
            to_amperes = step.value / (nominal_v if profile.quantity == "power" else 1.0)
            inward, outward = profile.charging.mean * step.regen, profile.discharging.mean
            return (inward - outward) * to_amperes, (inward + outward) * to_amperes
        current_a = step.value
        if step.kind is StepKind.POWER:
            current_a = step.value / nominal_v
        elif step.kind is StepKind.RESISTANCE:
            current_a = nominal_v / step.value
        return current_a, abs(current_a)

    def _repeats_until(
        self, conditions: Iterable[Condition], soc: float, drift: float, length_s: float
    ) -> float:
        """How many stretches of `length_s`, each moving the SOC by `drift`, it takes to meet a condition."""
        return max(0.0, min(self._candidates(conditions, soc, drift, length_s), default=math.inf))

    def _candidates(
        self, conditions: Iterable[Condition], soc: float, drift: float, length_s: float
    ) -> Iterator[float]:
        cell = self._cell
        moved = {
            Dimension.TIME: length_s,
            Dimension.CHARGE: abs(drift) * cell.capacity_ah,
            Dimension.ENERGY: abs(drift) * cell.capacity_ah * cell.nominal_voltage_v,
        }
        away = Comparison.FALLS if drift > 0 else Comparison.RISES
        for condition in conditions:
            dimension, threshold = condition.dimension, condition.threshold
            if moved.get(dimension, 0.0) > 1e-12:
                yield threshold / moved[dimension]
            elif dimension in (Dimension.SOC, Dimension.VOLTAGE) and abs(drift) > 1e-12:
                target = threshold if dimension is Dimension.SOC else _soc_at(threshold, cell)
                if condition.comparison is not away:
                    yield (target - soc) / drift


def _possible(soc: float) -> float:
    return min(1.0, max(0.0, soc))


def _soc_at(voltage_v: float, cell: CellSpec) -> float:
    """A generic curve with a knee near empty."""
    knee_v = cell.cutoff_voltage_v + 0.7 * (cell.nominal_voltage_v - cell.cutoff_voltage_v)
    curve = (
        (cell.cutoff_voltage_v, 0.0),
        (knee_v, 0.07),
        (cell.nominal_voltage_v, 0.45),
        (cell.charge_voltage_v, 1.0),
    )
    for (low_v, low_soc), (high_v, high_soc) in pairwise(curve):
        if voltage_v <= high_v:
            return max(0.0, low_soc + (high_soc - low_soc) * (voltage_v - low_v) / (high_v - low_v))
    return 1.0
