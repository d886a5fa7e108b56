"""The adaptive strong-tracking square-root filter: counting predicts SOC, and a network measures it."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.base import Floats
from estimators.networks.settings import FilterSettings
from estimators.networks.signals import TIME_TOLERANCE_S, Readings

UPDATE_PERIOD_S = 1.0
"""A network's errors persist for seconds, so faster samples tell nothing new and are only counted."""


@dataclass
class Astsekf:
    x: float
    s: float
    """The square root of P."""
    q: float
    r: float
    v: float = 0.0
    """The smoothed squared residual."""
    updates: int = 0
    clock_s: float = 0.0
    updated_s: float = 0.0
    due_s: float = 0.0

    @classmethod
    def starting_at(cls, soc: float, settings: FilterSettings) -> "Astsekf":
        return cls(x=soc, s=math.sqrt(settings.p0), q=settings.q, r=settings.r)

    def advance(
        self, settings: FilterSettings, capacity_ah: float, readings: Readings, measured_soc: Floats
    ) -> Floats:
        """Rows of SOC and its standard deviation."""
        results = []
        columns = (readings.clock_s, readings.current_a, readings.complete, measured_soc)
        for clock_s, current_a, complete, z in zip(*(column.tolist() for column in columns), strict=True):
            self.x += current_a * (clock_s - self.clock_s) / (3600 * capacity_ah)
            self.clock_s = clock_s
            if complete and clock_s + TIME_TOLERANCE_S >= self.due_s:
                self._update(settings, z)
            results.append((self.x, self.s))
        return np.array(results).reshape(-1, 2)

    def _update(self, settings: FilterSettings, z: float) -> None:
        elapsed_s = max(self.clock_s - self.updated_s, UPDATE_PERIOD_S)
        self.updated_s = self.clock_s
        self.due_s = (math.floor((self.clock_s + TIME_TOLERANCE_S) / UPDATE_PERIOD_S) + 1) * UPDATE_PERIOD_S
        q, p_before = self.q * elapsed_s, self.s * self.s

        e = z - self.x
        self.v = (settings.rho * self.v + e * e) / (1 + settings.rho) if self.updates else e * e
        ratio = (self.v - settings.beta * self.r - q) / p_before
        inflation = 1 + settings.alpha * max(ratio - 1, 0.0)

        # With one state, the QR factorisation of a square-root filter is a hypotenuse.
        s_prior = math.hypot(math.sqrt(inflation) * self.s, math.sqrt(q))
        s_residual = math.hypot(s_prior, math.sqrt(self.r))
        correction = (s_prior / s_residual) ** 2 * e
        self.x += correction
        self.s = s_prior * math.sqrt(self.r) / s_residual

        # Sage-Husa. Both of its estimates are differences, which can turn negative.
        self.updates += 1
        d = (1 - settings.g) / (1 - settings.g**self.updates)
        q_seen = (correction * correction + self.s * self.s - inflation * p_before) / elapsed_s
        self.q = max((1 - d) * self.q + d * q_seen, settings.q)
        self.r = max((1 - d) * self.r + d * (e * e - s_prior * s_prior), settings.r)
