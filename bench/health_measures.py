"""Finds the full discharges and the pulses in a run's samples, and measures each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from db.records import Capacity, Floats, Resistance, Samples
from estimators.reference import counted_charge_ah, find_full_charges

REST_C_RATE = 0.01
FLOWING_C_RATE = 0.005
FULL_SOC = 0.99
FULL_AT_REST_V = (4.15, 4.22)
"""Where a 4.2 V cell rests when it is full. Used only for a run that has no reference."""
CUTOFF_BAND_V = 0.02
EMPTY_SHARE_OF_TOP_VOLTAGE = 0.74
"""With no stated cut-off: 3.1 V for a 4.2 V cell, and 2.66 V for a 3.6 V one."""
LARGEST_RECHARGE = 0.3
"""Of the capacity. Braking in a drive cycle gives back less; more than this ends the discharge."""
SMALLEST_CAPACITY = 0.1

PULSE_C_RATE = 0.1
PULSE_S = (1.0, 65.0)
PULSE_RIPPLE = 0.1
REST_BEFORE_PULSE_S = 5.0
RESISTANCE_AFTER_S = 10.0
NEARLY_EMPTY_SOC = 0.1


@dataclass(frozen=True)
class Health:
    capacities: Sequence[Capacity]
    resistances: Sequence[Resistance]

    @property
    def resistance_ohm(self) -> float | None:
        """One figure for the run: the median of the whole discharge pulses nearest to half charge."""
        whole = [
            pulse
            for pulse in self.resistances
            if pulse.after_s >= RESISTANCE_AFTER_S / 2 and (pulse.soc is None or pulse.soc > NEARLY_EMPTY_SOC)
        ]
        pulses = [pulse for pulse in whole if pulse.current_a < 0] or whole
        if not pulses:
            return None
        distance = np.array([1.0 if pulse.soc is None else abs(pulse.soc - 0.5) for pulse in pulses])
        ohms = np.array([pulse.resistance_ohm for pulse in pulses])
        return float(np.median(ohms[distance <= distance.min() + 0.04]))


def measure(
    samples: Samples,
    rated_ah: float | None = None,
    charge_voltage_v: float | None = None,
    cutoff_voltage_v: float | None = None,
) -> Health:
    """What is not stated about the cell is judged from the samples."""
    read = np.isfinite(samples.current_a) & np.isfinite(samples.voltage_v)
    if read.sum() < 2:
        return Health([], [])
    charge_ah = counted_charge_ah(samples.time_s, samples.current_a, samples.charge_ah)
    temperature_c = np.where(np.isfinite(samples.temperature_c), samples.temperature_c, samples.ambient_c)
    columns = (
        samples.time_s,
        samples.current_a,
        samples.voltage_v,
        charge_ah,
        temperature_c,
        samples.soc_reference,
    )
    scale_ah = rated_ah or float(np.ptp(charge_ah))
    if not scale_ah:
        return Health([], [])
    readings = _Readings(scale_ah, *(column[read] for column in columns))
    return Health(_capacities(readings, charge_voltage_v, cutoff_voltage_v), _resistances(readings))


@dataclass(frozen=True)
class _Readings:
    scale_ah: float
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    charge_ah: Floats
    temperature_c: Floats
    soc: Floats


def _capacities(
    run: _Readings, charge_voltage_v: float | None, cutoff_voltage_v: float | None
) -> list[Capacity]:
    held = find_full_charges(
        run.time_s, run.current_a, run.voltage_v, run.scale_ah, charge_voltage_v
    ).tolist()
    full = sorted({*held, *_full_at_start(run)})
    found = (
        _discharge(run, start, stop, cutoff_voltage_v) for start, stop in pairwise([*full, len(run.time_s)])
    )
    return [capacity for capacity in found if capacity is not None]


def _full_at_start(run: _Readings) -> list[int]:
    """Where the reference begins, if it is at full. A nearly full cell's hold is too short to find."""
    if (known := np.isfinite(run.soc)).any():
        first = int(known.argmax())
        return [first] if run.soc[first] >= FULL_SOC else []
    resting = abs(run.current_a[0]) <= REST_C_RATE * run.scale_ah
    low_v, high_v = FULL_AT_REST_V
    return [0] if resting and low_v <= run.voltage_v[0] and run.voltage_v.max() <= high_v else []


def _discharge(run: _Readings, full: int, stop: int, cutoff_v: float | None) -> Capacity | None:
    """The discharge that follows a full charge, if its deepest point is at the cut-off."""
    removed_ah = run.charge_ah[full] - run.charge_ah[full:stop]
    recharged = np.maximum.accumulate(removed_ah) - removed_ah > LARGEST_RECHARGE * run.scale_ah
    removed_ah = removed_ah[: recharged.argmax()] if recharged.any() else removed_ah
    if removed_ah.max(initial=0.0) < SMALLEST_CAPACITY * run.scale_ah:
        return None
    span = slice(full, full + len(removed_ah))
    voltage_v, discharging = run.voltage_v[span], run.current_a[span] < -FLOWING_C_RATE * run.scale_ah
    if cutoff_v is None:
        # A test that is ended by time or by charge does not end at its lowest voltage.
        cutoff_v = min(EMPTY_SHARE_OF_TOP_VOLTAGE * voltage_v.max(), voltage_v.min())
    deepest = removed_ah >= removed_ah.max() - 0.005 * run.scale_ah
    empty = np.flatnonzero(discharging & deepest & (voltage_v <= cutoff_v + CUTOFF_BAND_V))
    if not len(empty):
        return None
    start = full + max(int(discharging.argmax()) - 1, 0)
    return _capacity(run, start, full + int(empty[-1]), float(removed_ah[empty[-1]]))


def _capacity(run: _Readings, start: int, end: int, capacity_ah: float) -> Capacity | None:
    span, after = slice(start, end + 1), slice(start + 1, end + 1)
    flowing_s = np.diff(run.time_s[span]) * (np.abs(run.current_a[after]) > FLOWING_C_RATE * run.scale_ah)
    if not flowing_s.any():
        return None
    return Capacity(
        start_s=float(run.time_s[start]),
        end_s=float(run.time_s[end]),
        capacity_ah=capacity_ah,
        energy_wh=-float(np.diff(run.charge_ah[span]) @ run.voltage_v[after]),
        current_a=float(np.average(run.current_a[after], weights=flowing_s)),
        end_voltage_v=float(run.voltage_v[end]),
        temperature_c=_mean(run.temperature_c[span]),
    )


def _resistances(run: _Readings) -> list[Resistance]:
    direction = np.sign(run.current_a) * (np.abs(run.current_a) > REST_C_RATE * run.scale_ah)
    edges = [0, *(np.flatnonzero(np.diff(direction)) + 1).tolist(), len(direction)]
    found = (
        _pulse(run, start, stop)
        for before, start, stop in zip(edges, edges[1:], edges[2:], strict=False)
        if direction[before] == 0
        and (before == 0 or run.time_s[start - 1] - run.time_s[before - 1] >= REST_BEFORE_PULSE_S)
    )
    return [pulse for pulse in found if pulse is not None]


def _pulse(run: _Readings, start: int, stop: int) -> Resistance | None:
    """A short, steady current after a rest, which ends at sample `start - 1`."""
    time_s, current_a, rest = run.time_s[start:stop], run.current_a[start:stop], start - 1
    # A rest may be logged sparsely. The pulse began at most one of its own periods before its first sample.
    began_s = float(run.time_s[rest])
    if len(time_s) > 2:
        began_s = max(began_s, float(time_s[0] - np.median(np.diff(time_s))))
    length_s, level_a = time_s[-1] - began_s, float(np.median(current_a))
    if not PULSE_S[0] <= length_s <= PULSE_S[1] or (len(time_s) < 3 and length_s < REST_BEFORE_PULSE_S):
        return None
    settled_a = current_a[1:-1]
    if abs(level_a) < PULSE_C_RATE * run.scale_ah or (np.abs(settled_a / level_a - 1) > PULSE_RIPPLE).any():
        return None
    steady = np.abs(current_a / level_a - 1) <= PULSE_RIPPLE
    at = start + int(np.where(steady, np.abs(time_s - began_s - RESISTANCE_AFTER_S), np.inf).argmin())
    ohms = float((run.voltage_v[at] - run.voltage_v[rest]) / (run.current_a[at] - run.current_a[rest]))
    if ohms <= 0 or not steady.any():
        return None
    return Resistance(
        start_s=began_s,
        after_s=float(run.time_s[at]) - began_s,
        resistance_ohm=ohms,
        current_a=float(run.current_a[at]),
        soc=_mean(run.soc[rest:start]),
        temperature_c=_mean(run.temperature_c[rest:stop]),
    )


def _mean(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None
