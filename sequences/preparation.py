"""The soak and full charge that bring a cell to the start of a test."""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context

from sequences.cell import CellSpec
from sequences.errors import SequenceError
from sequences.parameters import Parameter, Parameters
from sequences.units import format_duration, parse_duration, parse_temperature

ROOM_C = 25.0
CHARGE_RANGE_C = (10.0, 45.0)
"""Test temperatures at which the built-in sequences charge without moving the chamber."""

SOAK_PARAMETERS = (
    Parameter("soak", "1 h", "time at the test temperature before the test"),
    Parameter("tolerance", "2 degC", "how near a soak must be to its temperature"),
    Parameter("timeout", "6 h", "time allowed for reaching a soak's temperature"),
    Parameter("slow_period", "10 s", "sample period of soaks, charges and long rests"),
)
PARAMETERS = (
    Parameter("charge_rate", "C/2", "constant current of a full charge"),
    Parameter("taper", "C/20", "current at which a full charge ends"),
    Parameter("charge_temperature", "25 degC", "temperature of the preparing charge"),
    Parameter("charge_soak", "30 min", "time at that temperature before charging"),
    *SOAK_PARAMETERS,
)


def amperes(current_a: float) -> str:
    """Six digits, rounded down so that a current at the cell's limit stays within it."""
    return f"{float(Context(prec=6, rounding=ROUND_DOWN).create_decimal(f'{current_a:.12g}')):g} A"


def until_voltage(current_a: float, voltage_v: float, cell: CellSpec) -> str:
    """A constant current to a voltage, with time enough however small the current is."""
    hours = 2 * cell.capacity_ah / abs(current_a)
    level = amperes(abs(current_a)) if hours <= 24 else f"{abs(current_a) / cell.capacity_ah:.12g}C"
    return f"{'Charge' if current_a > 0 else 'Discharge'} at {level} until {voltage_v:.12g} V"


@dataclass(frozen=True)
class Setup:
    """The cell, bench and choices that a built-in sequence is written for."""

    cell: CellSpec
    parameters: Parameters
    asked_temperature_c: float | None
    prepare: bool
    has_chamber: bool

    @property
    def temperature_c(self) -> float | None:
        """The test temperature, if known. A prepared test in a chamber is at 25 °C unless told otherwise."""
        if self.asked_temperature_c is not None:
            return parse_temperature(self.asked_temperature_c)
        return ROOM_C if self.prepare and self.has_chamber else None

    @property
    def slow(self) -> str:
        return self.parameters.period("slow_period")

    @property
    def suits_charging(self) -> bool:
        return self.temperature_c is None or CHARGE_RANGE_C[0] <= self.temperature_c <= CHARGE_RANGE_C[1]

    def preparation(self) -> list[str]:
        if not self.prepare:
            return self.reach_temperature()
        return [*self.soak_for_charging(), *self.full_charge(), *self.soak_for_test()]

    def reach_temperature(self) -> list[str]:
        """Even an unprepared test waits for the temperature that it is labelled with."""
        return self._soak(self.temperature_c, dwell_s=0.0)

    def soak_for_test(self, dwell: str = "soak") -> list[str]:
        return self._soak(self.temperature_c, self._dwell_s(dwell))

    def soak_for_charging(self) -> list[str]:
        charge_c = self.parameters.read("charge_temperature", parse_temperature)
        if not self.has_chamber and not self.suits_charging and charge_c != self.temperature_c:
            raise SequenceError(
                f"with no chamber the cell would be charged at {self.temperature_c:g} degC: charge it "
                f"beforehand and skip the preparation, or set charge_temperature={self.temperature_c:g}"
            )
        return self._soak(charge_c, self._dwell_s("charge_soak"))

    def full_charge(self, period: str | None = None) -> list[str]:
        current_a, taper_a = (self.parameters.current_a(name, 1) for name in ("charge_rate", "taper"))
        voltage_v, period = self.cell.charge_voltage_v, period or self.slow
        return [
            f"{until_voltage(current_a, voltage_v, self.cell)} {period}",
            f"Hold at {voltage_v:.12g} V until {amperes(taper_a)} {period}",
        ]

    def recharge(self) -> list[str]:
        """A full charge within a test, moving the chamber if the test is too cold or hot for it."""
        if self.suits_charging and not self.parameters.is_given("charge_temperature"):
            return [*self.full_charge(), *self.parameters.rest("rest", self.slow)]
        return [*self.soak_for_charging(), *self.full_charge(), *self.soak_for_test()]

    def _dwell_s(self, name: str) -> float:
        return self.parameters.read(name, lambda value: parse_duration(value, allow_zero=True))

    def _soak(self, temperature_c: float | None, dwell_s: float) -> list[str]:
        dwell = f" for {format_duration(dwell_s)}" if dwell_s else ""
        if temperature_c is None or not self.has_chamber:
            return [f"Rest{dwell} {self.slow}"] if dwell else []
        text = f"Soak at {temperature_c:g} degC{dwell}"
        if self.parameters.is_given("tolerance"):
            text += f" (tolerance {self.parameters.read('tolerance', parse_temperature):g} degC)"
        if self.parameters.is_given("timeout"):
            text += f" (timeout {self.parameters.duration('timeout')})"
        return [f"{text} {self.slow}" if dwell else text]
