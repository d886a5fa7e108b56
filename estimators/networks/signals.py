"""From raw samples to the networks' inputs. Training and estimation share this, so they cannot differ."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.base import Floats
from estimators.networks.network import Signal

OVERFLOW = 1e9
"""Instruments report an overload as 9.9e37."""
SETTLED_WEIGHT = 0.6
TIME_TOLERANCE_S = 1e-6
"""Ten steps of 0.1 s must make a second."""


class Readings(NamedTuple):
    clock_s: Floats
    """Time since the first sample. It stands still where a time is missing or runs back."""
    current_a: Floats
    """A missing one is the last known, like the temperature."""
    voltage_v: Floats
    temperature_c: Floats
    complete: NDArray[np.bool_]
    """Whether the sample has both its current and its voltage. Networks see only those that do."""


@dataclass
class Cleaner:
    time_s: float | None = None
    clock_s: float = 0.0
    current_a: float = 0.0
    temperature_c: float | None = None

    def clean(self, samples: Floats) -> Readings:
        rows = []
        for time_s, current_a, voltage_v, temperature_c in samples.tolist():
            if math.isfinite(time_s):
                if self.time_s is not None and time_s > self.time_s:
                    self.clock_s += min(time_s - self.time_s, OVERFLOW)
                self.time_s = time_s
            if abs(current_a) < OVERFLOW:
                self.current_a = current_a
            if abs(temperature_c) < OVERFLOW:
                self.temperature_c = temperature_c
            rows.append((self.clock_s, self.current_a, voltage_v, self.temperature_c))
        clock, current, voltage, temperature = np.array(rows, dtype=float).reshape(-1, 4).T
        complete = (np.abs(samples[:, 1]) < OVERFLOW) & (np.abs(samples[:, 2]) < OVERFLOW)
        return Readings(clock, current, voltage, temperature, complete)


@dataclass
class TrailingSums:
    """Exponentially weighted integrals over time of voltage, current and 1.

    Dividing by the last gives means of whatever has been seen, so a cold start needs no invented history.
    """

    clock_s: float | None = None
    voltage: float = 0.0
    current: float = 0.0
    weight: float = 0.0

    def advance(self, readings: Readings, window_s: float) -> Floats:
        """The three sums after each reading."""
        sums = []
        for clock_s, current_a, voltage_v in zip(*(column.tolist() for column in readings[:3]), strict=True):
            share = 0.0 if self.clock_s is None else -math.expm1((self.clock_s - clock_s) / window_s)
            self.clock_s = clock_s
            self.voltage += share * (voltage_v - self.voltage)
            self.current += share * (current_a - self.current)
            self.weight += share * (1.0 - self.weight)
            sums.append((self.voltage, self.current, self.weight))
        return np.array(sums).reshape(-1, 3)


def signals_of(readings: Readings, sums: Floats, capacity_ah: float) -> dict[Signal, Floats]:
    """Every input that a network can take. Until time has passed, a mean is the reading itself."""
    voltage, current, weight = sums.T
    started = weight > 1e-9
    return {
        "voltage_v": readings.voltage_v,
        "current_a": readings.current_a,
        "temperature_c": readings.temperature_c,
        "mean_voltage_v": np.divide(voltage, weight, out=readings.voltage_v.copy(), where=started),
        "mean_current_a": np.divide(current, weight, out=readings.current_a.copy(), where=started),
        "capacity_ah": np.full(len(weight), capacity_ah),
    }


def settled(signals: dict[Signal, Floats], sums: Floats) -> dict[Signal, Floats]:
    """Without the early mean currents, which swing as widely as the current and so show no sustained load."""
    return {**signals, "mean_current_a": signals["mean_current_a"][sums[:, 2] > SETTLED_WEIGHT]}


def select(readings: Readings, rows: NDArray[np.bool_] | NDArray[np.intp]) -> Readings:
    return Readings._make(column[rows] for column in readings)
