"""What a sequence will ask of cell and bench, worked out before any current flows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sequences.cell import CellSpec
from sequences.conditions import Condition, thresholds
from sequences.forecast import Forecast
from sequences.setpoints import voltage_bounds
from sequences.steps import Repeat, Sequence, Step, StepKind, walk
from sequences.units import Dimension


@dataclass(frozen=True)
class Demand:
    """The extremes of one step as written. Currents and powers are magnitudes, and zero if unused."""

    step: Step
    duration_s: float
    """Estimated, for one execution."""
    max_charge_a: float
    max_discharge_a: float
    max_charge_w: float
    max_discharge_w: float
    min_voltage_v: float | None
    """The voltage at which it ends, clips or holds on the way down, if any."""
    max_voltage_v: float | None
    chamber_c: tuple[float, ...]
    """Every chamber setpoint that can be in force during it."""
    needs_soc: bool
    needs_temperature: bool
    """It, or a loop around it, ends on the cell's temperature."""

    @property
    def charges(self) -> bool:
        return self.max_charge_a > 0

    @property
    def discharges(self) -> bool:
        return self.max_discharge_a > 0

    @property
    def needs_chamber(self) -> bool:
        return self.step.soak is not None


@dataclass(frozen=True)
class Preview:
    duration_s: float
    throughput_ah: float
    """Charge in plus charge out."""
    steps: tuple[Demand, ...]
    soak_temperatures_c: tuple[float, ...]
    """In the order written."""


def preview(sequence: Sequence, cell: CellSpec | None = None, initial_soc: float | None = None) -> Preview:
    """Duration and throughput are estimates for an ideal cell, by default the one it was written for."""
    sequence = replace(sequence, cell=cell or sequence.cell)
    forecast = Forecast(sequence, initial_soc)
    demands = tuple(
        _demand(sequence, step, forecast.step_durations_s[step.step_id], conditions, chamber_c)
        for step, conditions, chamber_c in _in_context(sequence.root, (), frozenset())
    )
    return Preview(forecast.total.duration_s, forecast.total.throughput_ah, demands, _soaks_c(sequence.root))


def _soaks_c(node: Step | Repeat) -> tuple[float, ...]:
    return tuple(step.soak.temperature_c for step in walk([node]) if step.soak)


def _in_context(
    loop: Repeat, outer: tuple[Condition, ...], chamber_c: frozenset[float]
) -> Iterator[tuple[Step, tuple[Condition, ...], frozenset[float]]]:
    """Each step, with the conditions of the loops around it and the setpoints that it can inherit."""
    conditions = outer + loop.conditions
    if loop.count > 1:
        chamber_c |= frozenset(_soaks_c(loop)[-1:])
    for node in loop.steps:
        if isinstance(node, Repeat):
            yield from _in_context(node, conditions, chamber_c)
        may_skip_soaks = isinstance(node, Repeat) and node.conditions
        left = _left_in_force(node)
        chamber_c = chamber_c | left if may_skip_soaks else left or chamber_c
        if isinstance(node, Step):
            yield node, conditions, chamber_c


def _left_in_force(node: Step | Repeat) -> frozenset[float]:
    """The last soak's temperature, or any of them for a loop that a condition can cut short."""
    soaks_c = _soaks_c(node)
    return frozenset(soaks_c if isinstance(node, Repeat) and node.conditions else soaks_c[-1:])


def _demand(
    sequence: Sequence,
    step: Step,
    duration_s: float,
    loop_conditions: tuple[Condition, ...],
    chamber_c: frozenset[float],
) -> Demand:
    cell, conditions = sequence.cell, step.conditions + loop_conditions
    min_voltage_v, max_voltage_v, _, _ = voltage_bounds(step, loop_conditions)
    if step.kind is StepKind.VOLTAGE:
        min_voltage_v = max_voltage_v = step.value
    low_v, high_v = min_voltage_v or cell.cutoff_voltage_v, max_voltage_v or cell.charge_voltage_v
    charge_a, charge_w = _extremes(sequence, step, 1, low_v, high_v)
    discharge_a, discharge_w = _extremes(sequence, step, -1, low_v, high_v)
    return Demand(
        step,
        duration_s,
        charge_a,
        discharge_a,
        charge_w,
        discharge_w,
        None if step.resting else min_voltage_v,
        None if step.resting else max_voltage_v,
        tuple(sorted(chamber_c)),
        needs_soc=bool(thresholds(conditions, Dimension.SOC)),
        needs_temperature=bool(thresholds(conditions, Dimension.TEMPERATURE)),
    )


def _extremes(
    sequence: Sequence, step: Step, direction: int, low_v: float, high_v: float
) -> tuple[float, float]:
    """The largest current and power in one direction, between two voltages."""
    kind, level = step.kind, abs(step.value)
    if profile := sequence.profile_of(step):
        kind = StepKind(profile.quantity)
        level *= profile.charging.peak * step.regen if direction > 0 else profile.discharging.peak
    elif step.direction != direction:
        return 0.0, 0.0
    limit_a = step.max_current_a or math.inf
    if kind is StepKind.POWER:
        return min(level / low_v, limit_a), level
    if kind is StepKind.CURRENT:
        current_a = level
    else:
        current_a = min(high_v / level, limit_a) if kind is StepKind.RESISTANCE else limit_a
    return current_a, current_a * high_v
