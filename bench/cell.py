"""The cell file: what the cell is, and the limits at which a test stops."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from bench.files import read_toml, validate
from instruments.roles import Envelope
from sequences.cell import CellSpec

Positive = Annotated[float, Field(gt=0, le=1e4)]
Celsius = Annotated[float, Field(ge=-80, le=150)]

MIN_VOLTAGE_MARGIN_V = 0.01
"""Between a test's end voltage and the limit, so that noise on a held voltage does not stop the test."""
MAX_VOLTAGE_MARGIN = 0.1
"""Of the charge voltage. A limit further above it is a slip of the finger, and protects nothing."""


class Limits(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    max_voltage_v: Positive
    min_voltage_v: Positive
    max_charge_current_a: Positive
    max_discharge_current_a: Positive
    min_charge_temperature_c: Celsius = 0.0
    max_charge_temperature_c: Celsius = 50.0
    min_discharge_temperature_c: Celsius = -25.0
    max_discharge_temperature_c: Celsius = 60.0
    max_heating_c_per_min: Positive = 10.0
    max_charge_ah: Positive | None = None
    max_discharge_ah: Positive | None = None
    max_step_time_h: Positive = 72.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for direction in ("charge", "discharge"):
            low, high = f"min_{direction}_temperature_c", f"max_{direction}_temperature_c"
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        return self

    def temperature_range_c(self, direction: str) -> tuple[float, float]:
        if direction == "charge":
            return self.min_charge_temperature_c, self.max_charge_temperature_c
        return self.min_discharge_temperature_c, self.max_discharge_temperature_c


class Cell(BaseModel):
    """A cell under test."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: Annotated[str, Field(min_length=1, max_length=200)]
    capacity_ah: Positive
    nominal_voltage_v: Positive
    charge_voltage_v: Positive
    cutoff_voltage_v: Positive
    limits: Limits

    @model_validator(mode="after")
    def _check_voltages(self) -> Self:
        limits = self.limits
        if not self.cutoff_voltage_v < self.nominal_voltage_v < self.charge_voltage_v:
            raise ValueError("nominal_voltage_v must lie between cutoff_voltage_v and charge_voltage_v")
        headroom_v = round(limits.max_voltage_v - self.charge_voltage_v, 6)
        if not MIN_VOLTAGE_MARGIN_V <= headroom_v <= MAX_VOLTAGE_MARGIN * self.charge_voltage_v:
            raise ValueError(
                f"limits.max_voltage_v ({limits.max_voltage_v:g} V) must be above charge_voltage_v "
                f"({self.charge_voltage_v:g} V) by 10 mV to 10 %"
            )
        if round(self.cutoff_voltage_v - limits.min_voltage_v, 6) < MIN_VOLTAGE_MARGIN_V:
            raise ValueError(
                f"limits.min_voltage_v ({limits.min_voltage_v:g} V) must be at least 10 mV below "
                f"cutoff_voltage_v ({self.cutoff_voltage_v:g} V)"
            )
        return self

    @property
    def ceiling_v(self) -> float:
        """Where a supply stops by itself: past the end of a charge, short of the limit."""
        return (self.charge_voltage_v + self.limits.max_voltage_v) / 2

    @property
    def floor_v(self) -> float:
        return (self.cutoff_voltage_v + self.limits.min_voltage_v) / 2

    @property
    def max_charge_ah(self) -> float:
        return self.limits.max_charge_ah or 1.2 * self.capacity_ah

    @property
    def max_discharge_ah(self) -> float:
        return self.limits.max_discharge_ah or 1.2 * self.capacity_ah

    def spec(self) -> CellSpec:
        return CellSpec(
            capacity_ah=self.capacity_ah,
            nominal_voltage_v=self.nominal_voltage_v,
            charge_voltage_v=self.charge_voltage_v,
            cutoff_voltage_v=self.cutoff_voltage_v,
            max_charge_current_a=self.limits.max_charge_current_a,
            max_discharge_current_a=self.limits.max_discharge_current_a,
        )

    def envelope(self) -> Envelope:
        limits = self.limits
        return Envelope(
            limits.min_voltage_v,
            limits.max_voltage_v,
            limits.max_charge_current_a,
            limits.max_discharge_current_a,
        )


def read_cell(path: Path) -> Cell:
    return validate(Cell, read_toml(path), str(path))
