"""Decides when one execution of a step is over."""

from dataclasses import dataclass
from typing import NamedTuple

from sequences.cell import CellSpec
from sequences.conditions import Comparison, Condition
from sequences.observations import EndReason, Observation, known
from sequences.profiles import EARLY_S, on_grid
from sequences.setpoints import Bounds
from sequences.steps import Soak, Step, StepKind
from sequences.units import Dimension, format_duration

SETTLING_S = 2.0
"""For this long into a step, a low current may only mean that the source has not started yet."""
NEAR_V = 0.05
"""What leads and meter error can put between the voltage that a supply holds and the reading."""
TAPERED_SHARE = 0.9
FULL_CHARGE_C_RATE = 0.1
_SAME_SETPOINT_V = 0.005


def full_charge_ends(step: Step, cell: CellSpec) -> list[Condition]:
    """The conditions on which a step leaves the cell full: low tapers of a hold at its charge voltage."""
    if step.kind is not StepKind.VOLTAGE or step.value < cell.charge_voltage_v - _SAME_SETPOINT_V:
        return []
    full_a = FULL_CHARGE_C_RATE * cell.capacity_ah * (1 + 1e-9)
    return [each for each in step.conditions if each.is_taper and each.threshold <= full_a]


class Verdict(NamedTuple):
    reason: EndReason
    detail: str
    planned_s: float | None = None
    """The exact end, if it was known beforehand."""


@dataclass
class RunningStep:
    step: Step
    bounds: Bounds
    start: Observation
    last_current_a: float | None = None
    """The magnitude at the previous sample of this step."""
    settled_s: float | None = None
    """Since when a soak has been within tolerance."""

    @property
    def deadline_s(self) -> float:
        soak = self.step.soak
        if soak is None:
            return on_grid(self.start.time_s + self.step.duration_s)
        if self.settled_s is None:
            return on_grid(self.start.time_s + soak.timeout_s)
        return on_grid(self.settled_s + soak.dwell_s)

    def judge(self, observation: Observation) -> Verdict | None:
        step = self.step
        if step.soak:
            return self._judge_soak(step.soak, observation)
        self.start = self.start.filled_from(observation)
        for condition in step.conditions:
            if self.meets(condition, observation, self.start):
                return Verdict(EndReason(condition.dimension), str(condition))
        if observation.time_s < self.deadline_s - EARLY_S:
            return None
        duration = format_duration(on_grid(step.duration_s))
        if step.capped:
            return Verdict(EndReason.CAP, f"no condition was met within {duration}", self.deadline_s)
        return Verdict(EndReason.TIME, f"{duration} passed", self.deadline_s)

    def meets(self, condition: Condition, observation: Observation, start: Observation) -> bool:
        """Judges a condition of this step, or of a loop around it that began at `start`."""
        if condition.dimension is Dimension.VOLTAGE and self._supply_tapers_at(condition, observation):
            return True
        reading = observation.reading(condition.dimension, start)
        if reading is None or not condition.is_met(reading, start.level(condition.dimension)):
            return False
        if not condition.is_taper:
            return True
        # A taper passes its threshold gently. A sudden drop is an output that is off, as after a pause,
        # unless the next sample confirms it.
        believable = reading > condition.threshold / 2 or condition.is_met(self.last_current_a, None)
        return believable and self._has_settled(observation)

    def ends_full(self, observation: Observation, cell: CellSpec) -> bool:
        voltage_v = known(observation.voltage_v)
        return (
            voltage_v is not None
            and voltage_v >= cell.charge_voltage_v - NEAR_V
            and any(self.meets(each, observation, self.start) for each in full_charge_ends(self.step, cell))
        )

    def _has_settled(self, observation: Observation) -> bool:
        return observation.time_s >= self.start.time_s + SETTLING_S

    def _supply_tapers_at(self, condition: Condition, observation: Observation) -> bool:
        """A supply limited to the end voltage cuts its current while the reading is still a little short."""
        step, voltage_v, current_a = self.step, known(observation.voltage_v), known(observation.current_a)
        if condition.comparison is not Comparison.RISES or self.bounds.clips_max:
            return False
        if step.kind not in (StepKind.CURRENT, StepKind.POWER) or step.direction < 0:
            return False
        if not voltage_v or current_a is None or self.last_current_a is None:
            return False
        asked_a = step.value if step.kind is StepKind.CURRENT else step.value / voltage_v
        tapered_a = TAPERED_SHARE * min(asked_a, step.max_current_a or asked_a)
        return (
            voltage_v >= condition.threshold - NEAR_V
            and max(abs(current_a), self.last_current_a) < tapered_a
            and self._has_settled(observation)
        )

    def _judge_soak(self, soak: Soak, observation: Observation) -> Verdict | None:
        sensors = {"chamber": known(observation.ambient_c), "cell": known(observation.temperature_c)}
        readings = {name: value for name, value in sensors.items() if value is not None}
        if any(abs(value - soak.temperature_c) > soak.tolerance_c for value in readings.values()):
            self.settled_s = None
        elif "chamber" in readings and self.settled_s is None:
            self.settled_s = observation.time_s
        if observation.time_s < self.deadline_s - EARLY_S:
            return None
        band = f"within {soak.tolerance_c:g} degC of {soak.temperature_c:g} degC"
        if self.settled_s is None:
            seen = ", ".join(f"{name} at {value:.1f} degC" for name, value in readings.items())
            detail = f"not {band} after {format_duration(soak.timeout_s)}: {seen or 'no reading'}"
            return Verdict(EndReason.TIMEOUT, detail)
        if "chamber" not in readings:
            self.settled_s = None  # The dwell cannot be confirmed, so it starts again.
            return None
        dwell = f" for {format_duration(soak.dwell_s)}" if soak.dwell_s else ""
        return Verdict(EndReason.SOAKED, band + dwell, self.deadline_s)
