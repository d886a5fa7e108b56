"""A closed-form cell, and small networks trained on it once."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from estimators.base import Log
from estimators.networks import METHODS, create
from estimators.networks.training import TrainingOptions, train

CAPACITY_AH = 1.0


def drive(seed, period_s=1.0, duration_s=3000, *, temperature_c=25.0, offset_v=0.0, capacity_ah=CAPACITY_AH):
    """Random 10 s current steps on a linear OCV with one RC pair. A seed gives one drive at any period."""
    time_s = np.arange(round(duration_s / period_s) + 1) * period_s
    levels_a = np.random.default_rng(seed).uniform(-2.5, 0.7, duration_s // 10 + 1)
    current_a = levels_a[np.ceil(time_s / 10 - 1e-9).astype(int)]
    soc = 0.95 + (np.cumsum(current_a) - current_a[0]) * period_s / 3600 / capacity_ah
    kept = np.exp(-period_s / 20)
    voltage_v = 3.2 + offset_v + soc + 0.03 * current_a + lfilter([0.02 * (1 - kept)], [1, -kept], current_a)
    temperatures = np.full(len(time_s), temperature_c)
    return Log(f"drive-{seed}", time_s, current_a, voltage_v, temperatures, soc, capacity_ah, f"print-{seed}")


def columns(log, rows=slice(None)):
    return [column[rows].copy() for column in (log.time_s, log.current_a, log.voltage_v, log.temperature_c)]


@cache
def trained(kind):
    """Trained at 10 Hz. The tests run it at 1 Hz."""
    logs = [drive(seed, period_s=0.1) for seed in (1, 2)]
    return train(kind, logs, TrainingOptions(epochs=12, repeats=1)).network


def estimator(method, initial_soc=0.75, network=None, **settings):
    networks = [network or trained(METHODS[method])]
    return create(method, settings, initial_soc=initial_soc, capacity_ah=CAPACITY_AH, networks=networks)


def rmse_points(soc, reference):
    return 100 * np.sqrt(np.mean((soc - reference) ** 2))
