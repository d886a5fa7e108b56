"""The reference SOC: counted charge over a stated capacity, tied to a full charge or a stated start."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.base import Floats
from estimators.errors import EstimatorError

CHARGING_C_RATE = 0.002
"""Below this, current is a resting sensor's offset."""
TAPERED_C_RATE = 0.11
"""A hold that ends at C/10, read by a noisy meter, still counts."""
HOLD_BAND_V = 0.015
SHORTEST_HOLD_S = 60.0
SMALLEST_TAPER = 1.3
"""The current at the start of a hold over that at its end. A slow charge on a flat OCV has no taper."""
PART_CHARGED_V = (3.7, 4.05)
"""No common chemistry is full in this range: LFP is full below it, the layered oxides above."""


@dataclass(frozen=True)
class Reference:
    soc: Floats | None
    """None when nothing ties the counted charge to an SOC."""
    anchor: str
    """What it is tied to, or why there is none and what to do about it."""


def counted_charge_ah(time_s: Floats, current_a: Floats, counter_ah: Floats | None = None) -> Floats:
    """Net charge since the first sample: by the cycler's counter where it has readings, else integrated."""
    held_a = hold_last(current_a)
    elapsed_s = np.diff(time_s, prepend=time_s[:1])
    charge_ah: Floats = np.cumsum(held_a * np.where(elapsed_s > 0, elapsed_s, 0.0)) / 3600
    if counter_ah is None or not (known := np.isfinite(counter_ah)).any():
        return charge_ah
    correction_ah = counter_ah - charge_ah
    charge_ah += hold_last(correction_ah - correction_ah[known.argmax()])
    return charge_ah


def hold_last(values: Floats, before: float = 0.0) -> Floats:
    """Each missing value replaced by the one before it, or by `before` at the start."""
    known = np.isfinite(values)
    if known.all():
        return values
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(latest >= 0, values[latest], before)


def find_full_charges(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    capacity_ah: float,
    charge_voltage_v: float | None = None,
) -> NDArray[np.intp]:
    """The last sample of each hold at the top voltage in which the current tapered to C/10 or less."""
    present = np.flatnonzero(np.isfinite(current_a) & np.isfinite(voltage_v))
    time_s, c_rate, voltage_v = time_s[present], current_a[present] / capacity_ah, voltage_v[present]
    charging = c_rate > CHARGING_C_RATE
    carries_on = np.append(charging[1:] & (np.diff(c_rate) < TAPERED_C_RATE), False)
    ends = np.flatnonzero(charging & ~carries_on)
    starts = np.flatnonzero(charging & ~np.append(False, (charging & carries_on)[:-1]))
    likely = (c_rate[ends] <= TAPERED_C_RATE) & (time_s[ends] - time_s[starts] >= SHORTEST_HOLD_S)
    holds = {
        end: held_v
        for start, end in zip(starts[likely], ends[likely] + 1, strict=True)
        if (held_v := _tapered_at_v(time_s[start:end], c_rate[start:end], voltage_v[start:end])) is not None
    }
    if charge_voltage_v is None:
        # A cell that shows a higher voltage without being charged was not full.
        charge_voltage_v = max([*holds.values(), np.max(voltage_v[~charging], initial=0.0) - HOLD_BAND_V])
        if PART_CHARGED_V[0] < charge_voltage_v < PART_CHARGED_V[1]:
            holds = {}
    return present[[end - 1 for end, held_v in holds.items() if held_v >= charge_voltage_v - 2 * HOLD_BAND_V]]


def _tapered_at_v(time_s: Floats, c_rate: Floats, voltage_v: Floats) -> float | None:
    """The voltage at which a stretch of charging ended in a taper, if it did."""
    held_v = float(np.median(voltage_v[time_s >= time_s[-1] - SHORTEST_HOLD_S]))
    held = np.flatnonzero(np.abs(voltage_v - held_v) <= HOLD_BAND_V)
    if len(held) < 2 or time_s[held[-1]] - time_s[held[0]] < SHORTEST_HOLD_S:
        return None
    few = math.ceil(len(held) / 10)
    tapered = np.median(c_rate[held[:few]]) >= SMALLEST_TAPER * np.median(c_rate[held[-few:]])
    return held_v if tapered else None


def reference_soc(
    time_s: ArrayLike,
    current_a: ArrayLike,
    voltage_v: ArrayLike,
    charge_ah: ArrayLike | None,
    capacity_ah: float,
    initial_soc: float | None = None,
    *,
    charge_voltage_v: float | None = None,
) -> Reference:
    """SOC is 1 at the end of every full charge, and is never clipped.

    Before the first full charge it counts on from `initial_soc`, or without one, back from that charge.
    `charge_ah` is the cycler's net counter, if it has one.
    """
    if not (math.isfinite(capacity_ah) and capacity_ah > 0):
        raise EstimatorError(f"the capacity must be above 0 Ah, not {capacity_ah}")
    if initial_soc is not None and not 0 <= initial_soc <= 1:
        raise EstimatorError(f"the initial SOC must be a fraction from 0 to 1, not {initial_soc}")
    time, current, voltage = (np.asarray(each, dtype=np.float64) for each in (time_s, current_a, voltage_v))
    if not len(time):
        return Reference(None, "no reference: there are no samples")
    full = find_full_charges(time, current, voltage, capacity_ah, charge_voltage_v)
    if initial_soc is None and not len(full):
        return Reference(None, _advice(voltage))

    counter_ah = None if charge_ah is None else np.asarray(charge_ah, dtype=np.float64)
    counted = counted_charge_ah(time, current, counter_ah) / capacity_ah
    offsets = 1 - counted[full]
    offsets = np.append(offsets[0] if initial_soc is None else initial_soc, offsets)
    soc = counted + np.repeat(offsets, np.diff(full, prepend=0, append=len(time)))
    return Reference(soc, _describe(initial_soc, time[full], voltage[full]))


def _describe(initial_soc: float | None, full_s: Floats, full_v: Floats) -> str:
    anchors = [] if initial_soc is None else [f"stated initial SOC of {initial_soc:g}"]
    if len(full_s):
        later = f" and {len(full_s) - 1} more" if len(full_s) > 1 else ""
        anchors.append(f"full charge to {full_v[0]:.2f} V at {full_s[0]:.0f} s{later}")
    return ", then ".join(anchors)


def _advice(voltage_v: Floats) -> str:
    reason = "no reference: there is no full charge (a hold at the top voltage down to C/10)"
    known_v = voltage_v[np.isfinite(voltage_v)]
    if len(known_v) and known_v[0] >= known_v.max() - 0.15 and np.ptp(known_v) > 0.3:
        start = f"The run starts near its highest voltage, at {known_v[0]:.2f} V"
        return f"{reason}. {start}: if the cell was full, give --initial-soc 1"
    return f"{reason}. Give the SOC at the first sample with --initial-soc (1 for a full cell)"
