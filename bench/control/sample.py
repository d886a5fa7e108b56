"""One look at the cell."""

from typing import NamedTuple


class Sample(NamedTuple):
    time_s: float
    """Since the run began, pauses and gaps included."""
    voltage_v: float | None
    current_a: float | None
    temperature_c: float | None
    ambient_c: float | None
