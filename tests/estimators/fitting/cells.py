"""Logs of cells whose truth is known: a circuit solved in closed form here, and the simulator's cell."""

import numpy as np

from estimators.base import Log
from instruments.sim.cell import SimulatedCell, SimulatedCellSpec

CAPACITY_AH = 2.5
R0_OHM, PAIRS = 0.020, ((0.010, 8.0), (0.015, 120.0))


def true_ocv_v(soc):
    return 3.3 + 0.5 * soc + 0.4 * soc**2


def steps(*pieces):
    """Times and currents from (seconds, amperes, sample period)."""
    intervals_s = np.concatenate([np.full(round(seconds / period), period) for seconds, _, period in pieces])
    current_a = np.concatenate([np.full(round(seconds / period), amps) for seconds, amps, period in pieces])
    return np.cumsum(intervals_s), current_a.astype(float)


def hppc(sets=9):
    pulses = [(10, -2.5, 0.1), (240, 0, 0.5), (10, 2.5, 0.1), (40, 0, 1.0)]
    return steps((10, 0, 1.0), *[*pulses, (360, -2.5, 2.0), (1500, 0, 10.0)] * sets)


def drive_cycle(seconds=5600, period_s=1.0, seed=0):
    """Random steps and stops that take out about 0.55C on average."""
    random = np.random.default_rng(seed)
    levels_a = random.permuted(
        np.tile([-5.0, -3.5, -2.0, -1.0, 0.0, 0.0, 1.5, -1.0], (seconds // 160, 1)), axis=1
    )
    return steps((5, 0, period_s), *((20, level, period_s) for level in levels_a.ravel()))


def circuit_log(time_s, current_a, *, soc=1.0, temperature_c=25.0, scale=1.0, name="run"):
    """By superposition of step responses, so that it shares nothing with the product's recursion."""
    interval_s = np.diff(time_s, prepend=0.0)
    soc = soc + np.cumsum(current_a * interval_s) / 3600 / CAPACITY_AH
    drop_v, changes_a = R0_OHM * current_a, np.diff(current_a, prepend=0.0)
    for k in np.flatnonzero(changes_a):
        since_s = time_s[k:] - time_s[k] + interval_s[k]
        drop_v[k:] += changes_a[k] * sum(r * -np.expm1(-since_s / tau) for r, tau in PAIRS)
    temperatures_c = np.full(len(time_s), temperature_c)
    return Log(
        name, time_s, current_a, true_ocv_v(soc) + scale * drop_v, temperatures_c, soc, CAPACITY_AH, name
    )


def simulated_log(time_s, current_a, *, ambient_c=25.0, health=1.0, soc=1.0, lowest_soc=0.05):
    """With noisy readings. Its SOC is the true one, over the true capacity."""
    cell = SimulatedCell(SimulatedCellSpec(soc=soc, health=health, temperature_c=ambient_c))
    rows = []
    for interval_s, amps in zip(np.diff(time_s, prepend=0.0).tolist(), current_a.tolist(), strict=True):
        cell.step(interval_s, amps, ambient_c)
        rows.append((amps, cell.voltage_v(amps), cell.temperature_c, cell.soc))
        if cell.soc < lowest_soc:
            break
    noise = np.random.default_rng(0).normal(0, [0.002, 0.0005, 0.05, 0.0], (len(rows), 4))
    return Log("simulated", time_s[: len(rows)], *(np.array(rows) + noise).T.copy(), CAPACITY_AH)
