"""The facts about a cell that sequences are scaled to."""

import math
from dataclasses import asdict, dataclass

from sequences.errors import SequenceError


@dataclass(frozen=True)
class CellSpec:
    """A cell's ratings. Both current limits are magnitudes."""

    capacity_ah: float
    nominal_voltage_v: float
    charge_voltage_v: float
    cutoff_voltage_v: float
    max_charge_current_a: float
    max_discharge_current_a: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 < value < math.inf:
                raise SequenceError(f"the cell's {name} must be above zero, not {value}")
        if not self.cutoff_voltage_v < self.nominal_voltage_v < self.charge_voltage_v:
            raise SequenceError("the cell's nominal voltage must lie between its cut-off and charge voltages")

    def current_limit_a(self, direction: float) -> float:
        """The limit for charging (positive) or discharging (negative); for zero, the one that fits both."""
        if direction > 0:
            return self.max_charge_current_a
        if direction < 0:
            return self.max_discharge_current_a
        return min(self.max_charge_current_a, self.max_discharge_current_a)
