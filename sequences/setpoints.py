"""What a step asks of the source at one moment."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from sequences.conditions import Comparison, Condition, thresholds
from sequences.steps import Sequence, Step
from sequences.units import Dimension


class Mode(StrEnum):
    REST = "rest"
    CURRENT = "current"
    VOLTAGE = "voltage"
    POWER = "power"
    RESISTANCE = "resistance"


class Setpoint(NamedTuple):
    mode: Mode
    value: float = 0.0
    """A, V, W or Ohm. All but a voltage are positive to charge, so a resistance asks for voltage / value."""
    max_current_a: float = 0.0
    """The largest magnitude that the step may use."""
    min_voltage_v: float | None = None
    max_voltage_v: float | None = None
    clip: bool = False
    """Whether to stay at the bound that this current moves towards. If not, the step ends there, so the
    voltage must be free to reach it."""


REST = Setpoint(Mode.REST)


class Bounds(NamedTuple):
    """The nearest voltage on each side at which a step ends or clips."""

    min_voltage_v: float | None
    max_voltage_v: float | None
    clips_min: bool
    clips_max: bool


def voltage_bounds(step: Step, loop_conditions: Iterable[Condition]) -> Bounds:
    conditions = (*step.conditions, *loop_conditions)
    floor_v = max(thresholds(conditions, Dimension.VOLTAGE, Comparison.FALLS), default=None)
    ceiling_v = min(thresholds(conditions, Dimension.VOLTAGE, Comparison.RISES), default=None)
    clips_min = step.clip_min_v is not None and (floor_v is None or step.clip_min_v > floor_v)
    clips_max = step.clip_max_v is not None and (ceiling_v is None or step.clip_max_v < ceiling_v)
    return Bounds(
        step.clip_min_v if clips_min else floor_v,
        step.clip_max_v if clips_max else ceiling_v,
        clips_min,
        clips_max,
    )


def setpoint_of(sequence: Sequence, step: Step, bounds: Bounds, elapsed_s: float) -> Setpoint:
    if step.resting:
        return REST
    if profile := sequence.profile_of(step):
        mode, value = Mode(profile.quantity), step.value * profile.segment_at(elapsed_s)[0]
        if value == 0 or (value > 0 and not step.regen):
            return REST
    else:
        mode, value = Mode(step.kind), step.value
    limit_a = (
        abs(value) if mode is Mode.CURRENT else step.max_current_a or sequence.cell.current_limit_a(value)
    )
    clip = bounds.clips_max if value > 0 else bounds.clips_min
    return Setpoint(mode, value, limit_a, bounds.min_voltage_v, bounds.max_voltage_v, clip)
