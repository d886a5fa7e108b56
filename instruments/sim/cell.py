"""A lithium-ion cell that is not an RC network, so that no estimator's model matches it exactly.

The constants describe a plausible 2.5 Ah NMC cell of 2.5 to 4.2 V and are fitted to no real one. Other cells
are that one with its current and voltage scaled.
"""

from dataclasses import dataclass
from math import asinh, copysign, exp, hypot, log1p, tanh

from instruments.errors import BenchFileError

_CAPACITY_AH, _EMPTY_V, _FULL_V = 2.5, 2.5, 4.2
_KELVIN, _GAS_CONSTANT, _FARADAY = 273.15, 8.314, 96485.0

_OHMIC_OHM, _OHMIC_J_PER_MOL = 0.018, 12e3
_EXCHANGE_A, _KINETIC_J_PER_MOL = 2.2, 45e3
_ELECTROLYTE_OHM, _ELECTROLYTE_S = 0.007, 8.0
_DIFFUSION_S, _TRANSPORT_J_PER_MOL = 2400.0, 20e3
"""A particle's radius squared over its diffusivity."""
_SLOW_MODE, _FAST_MODES = 20.19, 110.0
"""Decay rates in a sphere: its first mode, and one for all others. Each has half of the surface's lead."""
_HYSTERESIS_V, _HYSTERESIS_SPAN = 0.006, 0.03
_HEAT_CAPACITY_J_PER_K, _COOLING_K_PER_W = 45.0, 8.0


@dataclass(frozen=True)
class SimulatedCellSpec:
    capacity_ah: float = _CAPACITY_AH
    soc: float = 0.8
    health: float = 1.0
    """The true capacity over the rated one. Resistance grows as it falls."""
    temperature_c: float = 25.0
    """At the start, and of the room."""
    min_voltage_v: float = _EMPTY_V
    max_voltage_v: float = _FULL_V
    lead_resistance_ohm: float | None = None
    """Of each instrument's pair of leads. By default 10 mΩ, and less for a larger cell."""

    def __post_init__(self) -> None:
        ranges = {
            "capacity_ah": (1e-5, 1e4),
            "soc": (-0.1, 1.2),
            "health": (0.1, 1.5),
            "temperature_c": (-60, 120),
            "min_voltage_v": (0, self.max_voltage_v - 0.01),
            "max_voltage_v": (0.1, 2000),
            "lead_resistance_ohm": (0, 10),
        }
        for key, (low, high) in ranges.items():
            if (value := getattr(self, key)) is not None and not low <= value <= high:
                raise BenchFileError(
                    f"the simulated cell's {key} must be from {low:g} to {high:g}, not {value:g}"
                )


def _open_circuit_v(soc: float) -> float:
    """Smooth and rising everywhere, past empty and full too."""
    knee = 1.5 * (1 - tanh((soc + 0.035) / 0.06)) + 0.25 * (1 - tanh(soc / 0.14))
    upper = (soc - 0.52) / 0.08
    return 3.46 + 0.36 * soc + 0.0608 * (max(upper, 0.0) + log1p(exp(-abs(upper)))) - knee


class SimulatedCell:
    """Positive current charges it."""

    def __init__(self, spec: SimulatedCellSpec) -> None:
        self.spec = spec
        self.capacity_ah = spec.capacity_ah * spec.health
        self.charge_ah = 0.0
        """Net, since the start."""
        self.temperature_c = spec.temperature_c
        self.extra_heat_w = 0.0
        self._per_ampere = _CAPACITY_AH / spec.capacity_ah
        self._per_volt = (spec.max_voltage_v - spec.min_voltage_v) / (_FULL_V - _EMPTY_V)
        self._ageing = 1 + 2 * (1 - min(spec.health, 1.0))
        self._slow_lead = self._fast_lead = self._electrolyte_v = self._hysteresis_v = 0.0
        self._refresh()

    @property
    def soc(self) -> float:
        return self.spec.soc + self.charge_ah / self.capacity_ah

    def voltage_v(self, current_a: float) -> float:
        return self._inner_v + self._ohmic_ohm * current_a + self._tafel_v * asinh(current_a / self._knee_a)

    def current_at(self, voltage_v: float, series_ohm: float) -> float:
        """The current at which the cell and a series resistance have this voltage."""
        current_a = 0.0
        for _ in range(30):  # From zero, Newton's method climbs this curve without overshooting.
            error_v = voltage_v - self.voltage_v(current_a) - series_ohm * current_a
            if abs(error_v) < 1e-7:
                break
            current_a += error_v / (
                self._ohmic_ohm + series_ohm + self._tafel_v / hypot(current_a, self._knee_a)
            )
        return current_a

    def step(self, duration_s: float, current_a: float, ambient_c: float) -> None:
        """Pass a constant current. The charge is exact for any duration."""
        moved = current_a * duration_s / 3600 / self.capacity_ah
        loss_v = (self.voltage_v(current_a) - self._rest_v) / self._per_volt
        heat_w = abs(loss_v * current_a * self._per_ampere) + self.extra_heat_w
        self.charge_ah += current_a * duration_s / 3600

        diffusion_s = _DIFFUSION_S * self._slowness
        half_lead = current_a / 3600 / self.capacity_ah * diffusion_s / 30
        self._slow_lead = _relax(self._slow_lead, half_lead, duration_s * _SLOW_MODE / diffusion_s)
        self._fast_lead = _relax(self._fast_lead, half_lead, duration_s * _FAST_MODES / diffusion_s)
        electrolyte_v = current_a * self._per_ampere * _ELECTROLYTE_OHM * self._slowness * self._ageing
        self._electrolyte_v = _relax(self._electrolyte_v, electrolyte_v, duration_s / _ELECTROLYTE_S)
        branch_v = copysign(_HYSTERESIS_V, current_a)
        self._hysteresis_v = _relax(self._hysteresis_v, branch_v, abs(moved) / _HYSTERESIS_SPAN)
        settled_c = ambient_c + heat_w * _COOLING_K_PER_W
        cooling = duration_s / (_HEAT_CAPACITY_J_PER_K * _COOLING_K_PER_W)
        self.temperature_c = _relax(self.temperature_c, settled_c, cooling)
        self._refresh()

    def _refresh(self) -> None:
        """Work out all that does not depend on the present current."""
        kelvin = self.temperature_c + _KELVIN
        coldness = (1 / kelvin - 1 / (25 + _KELVIN)) / _GAS_CONSTANT
        self._slowness = exp(_TRANSPORT_J_PER_MOL * coldness)
        soc = self.soc
        surface = soc + self._slow_lead + self._fast_lead
        inner_v = _open_circuit_v(surface) + self._hysteresis_v + self._electrolyte_v
        self._inner_v = self.spec.min_voltage_v + (inner_v - _EMPTY_V) * self._per_volt
        self._rest_v = self.spec.min_voltage_v + (_open_circuit_v(soc) - _EMPTY_V) * self._per_volt
        ohmic_ohm = _OHMIC_OHM * exp(_OHMIC_J_PER_MOL * coldness) * self._ageing
        self._ohmic_ohm = ohmic_ohm * self._per_ampere * self._per_volt
        # Butler-Volmer kinetics, which slow down as the surface empties.
        exchange_a = (
            _EXCHANGE_A * exp(-_KINETIC_J_PER_MOL * coldness) * (0.7 + 0.3 * tanh((surface - 0.1) / 0.1))
        )
        self._knee_a = 2 * exchange_a / self._ageing / self._per_ampere
        self._tafel_v = 2 * _GAS_CONSTANT * kelvin / _FARADAY * self._per_volt


def _relax(value: float, target: float, time_constants: float) -> float:
    return target + (value - target) * exp(-time_constants)
