"""Synthetic drives whose true SOC is known."""

from typing import NamedTuple

import numpy as np

from estimators import registry
from estimators.model import CellModel

SOC = np.linspace(-0.5, 1.5, 81)
CURVED_V = 3.4 + 0.45 * SOC + 0.35 * SOC**3
PAIRS = [(0.010, 10.0), (0.015, 300.0), (0.005, 2000.0)]


def curved(pairs=2):
    return CellModel.constant(2.5, CURVED_V, 0.03, PAIRS[:pairs], SOC)


def straight(pairs=2):
    return CellModel.constant(2.5, 3.2 + SOC, 0.03, PAIRS[:pairs], SOC)


class Drive(NamedTuple):
    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray

    def soc(self, start=0.8):
        return start + np.cumsum(self.current_a * np.diff(self.time_s, prepend=self.time_s[0])) / 9000

    def part(self, start, stop=None):
        return Drive(*(column[start:stop] for column in self))


def drive(model, count=400, periods_s=(1.0,), noise_v=0.002, hold=10):
    """Random steps of current from 80 %, on the model itself."""
    random = np.random.default_rng(1)
    time_s = np.cumsum(random.choice(periods_s, count))
    current_a = np.repeat(random.uniform(-3, 1.5, count // hold + 1), hold)[:count]
    temperature_c = np.full(count, 25.0)
    voltage_v = model.simulate(time_s, current_a, temperature_c, 0.8) + noise_v * random.normal(size=count)
    return Drive(time_s, current_a, voltage_v, temperature_c)


def make(method, model, initial_soc=0.6, **settings):
    spec = registry.Spec(method, method, settings)
    return registry.create(spec, initial_soc=initial_soc, capacity_ah=2.5, model=model)
