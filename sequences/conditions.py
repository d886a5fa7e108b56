"""What ends a step or a loop."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from sequences.cell import CellSpec
from sequences.errors import SequenceError
from sequences.units import Dimension, Quantity, parse_duration, parse_quantity, quoted

MAX_CONDITIONS = 20
COUNTED = (Dimension.TIME, Dimension.CHARGE, Dimension.ENERGY)
"""Measured from the start of the step or loop, as magnitudes."""

_MISTAKEN_C_RATE = 10.0
"""Nobody waits for a current to fall to 10C or more: that is a temperature without its degree sign."""


class Comparison(StrEnum):
    FALLS = "fell to"
    RISES = "rose to"
    REACHES = "reached"
    """From whichever side the reading started on."""


@dataclass(frozen=True)
class Condition:
    dimension: Dimension
    comparison: Comparison
    threshold: float

    @property
    def is_taper(self) -> bool:
        return self.dimension is Dimension.CURRENT and self.comparison is Comparison.FALLS

    def is_met(self, reading: float | None, first_reading: float | None) -> bool:
        """A missing reading meets nothing."""
        if reading is None:
            return False
        if self.comparison is Comparison.FALLS:
            return reading <= self.threshold
        if self.comparison is Comparison.RISES:
            return reading >= self.threshold
        return (
            first_reading is not None and (reading - self.threshold) * (first_reading - self.threshold) <= 0
        )

    def __str__(self) -> str:
        subject = "SOC" if self.dimension is Dimension.SOC else self.dimension
        return f"{subject} {self.comparison} {Quantity(self.dimension, self.threshold)}".removesuffix(" SOC")


def thresholds(
    conditions: Iterable[Condition], dimension: Dimension, comparison: Comparison | None = None
) -> list[float]:
    return [
        condition.threshold
        for condition in conditions
        if condition.dimension is dimension and comparison in (None, condition.comparison)
    ]


def parse_conditions(
    value: object, cell: CellSpec, *, direction: int, mixed: bool = False
) -> tuple[Condition, ...]:
    """Conditions joined by "or", or a list of them.

    A condition without < or > follows `direction` (1 charging, -1 discharging, 0 unknown). Where the current
    is `mixed`, a voltage is a floor if it is below nominal and a ceiling if above.
    """
    entries = value if isinstance(value, list | tuple) else [value]
    texts = [text for entry in entries for text in re.split(r"\bor\b", str(entry), flags=re.IGNORECASE)]
    if not 1 <= len(texts) <= MAX_CONDITIONS:
        raise SequenceError(f"'until' takes from 1 to {MAX_CONDITIONS} conditions")
    return tuple(_parse_condition(text.strip(), cell, direction, mixed) for text in texts)


def _parse_condition(text: str, cell: CellSpec, direction: int, mixed: bool) -> Condition:
    written = {"<": Comparison.FALLS, "≤": Comparison.FALLS, ">": Comparison.RISES, "≥": Comparison.RISES}
    comparison = written.get(text[:1])
    amount = text[1:].removeprefix("=") if comparison else text
    dimension, threshold, c_rate = parse_quantity(amount, cell.capacity_ah)
    if dimension in (Dimension.POWER, Dimension.RESISTANCE):
        raise SequenceError(f"a step cannot end on a {dimension}; use time, V, A, C, Ah, Wh, % SOC or degC")
    if dimension is Dimension.TIME:
        threshold = parse_duration(amount)
    if dimension is Dimension.CURRENT and threshold < 0 and comparison:
        # PyBaMM writes a charging current as negative, so its "> -50 mA" is a magnitude that falls.
        threshold = -threshold
        comparison = Comparison.FALLS if comparison is Comparison.RISES else Comparison.RISES
    if dimension is Dimension.SOC and not 0 <= threshold <= 1:
        raise SequenceError(f"{quoted(text)} is not between 0 and 100 %")
    if dimension not in (Dimension.SOC, Dimension.TEMPERATURE) and threshold <= 0:
        raise SequenceError(f"{quoted(text)} must be above zero: a {dimension} is compared as a magnitude")
    if dimension in COUNTED and comparison is Comparison.FALLS:
        raise SequenceError(f"{quoted(text)} would be met at once: {dimension} is counted up from zero")
    if comparison is None and c_rate is not None and c_rate >= _MISTAKEN_C_RATE:
        raise SequenceError(f"{quoted(text)} is a C-rate: write {c_rate:g} degC for a temperature")
    if dimension is Dimension.VOLTAGE and mixed:
        direction = -1 if threshold <= cell.nominal_voltage_v else 1
    return Condition(dimension, comparison or _implied(dimension, direction, mixed), threshold)


def _implied(dimension: Dimension, direction: int, mixed: bool) -> Comparison:
    if dimension in COUNTED:
        return Comparison.RISES
    if dimension is Dimension.CURRENT:
        return Comparison.FALLS
    if dimension is Dimension.TEMPERATURE:
        return Comparison.RISES if direction or mixed else Comparison.REACHES
    return {1: Comparison.RISES, -1: Comparison.FALLS, 0: Comparison.REACHES}[direction]
