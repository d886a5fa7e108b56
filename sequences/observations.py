"""What the control loop tells a sequencer, and what it hears back."""

import math
from enum import StrEnum
from typing import NamedTuple

from sequences.conditions import COUNTED
from sequences.steps import Step
from sequences.units import Dimension

_FIELDS = {
    Dimension.TIME: "time_s",
    Dimension.VOLTAGE: "voltage_v",
    Dimension.CURRENT: "current_a",
    Dimension.CHARGE: "charge_ah",
    Dimension.ENERGY: "energy_wh",
    Dimension.SOC: "soc",
    Dimension.TEMPERATURE: "temperature_c",
}


def known(reading: float | None) -> float | None:
    """None for a reading that is missing, NaN or infinite."""
    return reading if reading is not None and math.isfinite(reading) else None


class Observation(NamedTuple):
    """One sample. Time stands still in a pause; charge and energy are net since the run began."""

    time_s: float
    voltage_v: float | None
    current_a: float | None
    charge_ah: float
    energy_wh: float
    soc: float | None = None
    temperature_c: float | None = None
    ambient_c: float | None = None

    def level(self, dimension: Dimension) -> float | None:
        return known(getattr(self, _FIELDS[dimension]))

    def reading(self, dimension: Dimension, start: "Observation") -> float | None:
        """The number that a condition compares, in a step or loop that began at `start`."""
        level, origin = self.level(dimension), start.level(dimension) if dimension in COUNTED else 0.0
        if level is None or origin is None:
            return None
        return abs(level - origin) if dimension in COUNTED or dimension is Dimension.CURRENT else level

    def cleaned(self) -> "Observation":
        """With None for NaN, which JSON cannot hold."""
        return Observation._make(map(known, self))

    def filled_from(self, later: "Observation") -> "Observation":
        """With each missing reading taken from a later observation."""
        if None not in self:
            return self
        return Observation._make(
            known(new) if old is None else old for old, new in zip(self, later, strict=True)
        )


class EndReason(StrEnum):
    TIME = "time"
    VOLTAGE = "voltage"
    CURRENT = "current"
    CHARGE = "charge"
    ENERGY = "energy"
    SOC = "soc"
    TEMPERATURE = "temperature"
    CAP = "cap"
    """No condition was met within the default time."""
    SOAKED = "soaked"
    TIMEOUT = "timeout"
    SKIPPED = "skipped"


class StepEnd(NamedTuple):
    step: Step
    step_count: int
    cycle_count: int
    start_s: float
    end_s: float
    """Also the start of the next step. After a timed step it is the planned time, not the sample's."""
    reason: EndReason
    detail: str
    full_charge: bool = False
    """A hold at the cell's charge voltage tapered to C/10 or less."""

    @property
    def failed(self) -> bool:
        """The sequence cannot go on, and is done."""
        return self.reason is EndReason.TIMEOUT
