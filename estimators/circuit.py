"""Compiled look-ups in an nRC equivalent circuit.

    V = OCV + R0 I + sum(U_j)        U_j <- a U_j + (1 - a) R_j I        a = exp(-dt / tau_j)

A circuit is one array, `table[row, temperature knot, SOC knot]`, which is the cheapest thing to pass to a
kernel. Values are linear between knots and held beyond them, except OCV, which carries on in SOC.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.base import Floats
from estimators.jit import kernel

SOC, TEMPERATURE, OCV, R0, FIRST_PAIR = range(5)
"""Rows of a table. Each pair has two: its resistance, then its time constant."""

ROOM_TEMPERATURE_C = 25.0
"""Stands in for a missing temperature."""


class Place(NamedTuple):
    """The knots below a point of a table, and how far the point is towards the next ones."""

    soc_knot: int
    soc_share: float
    cold_knot: int
    warm_knot: int
    warm_share: float


@kernel
def locate(table: Floats, soc: float, temperature_c: float) -> Place:
    """Locate once, then `read` as many rows as needed."""
    low, high = 0, table.shape[2] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if soc >= table[SOC, 0, middle] else (low, middle)
    soc_share = (soc - table[SOC, 0, low]) / (table[SOC, 0, high] - table[SOC, 0, low])

    if math.isnan(temperature_c):
        temperature_c = ROOM_TEMPERATURE_C
    cold, last = 0, table.shape[1] - 1
    while cold < last and temperature_c >= table[TEMPERATURE, cold + 1, 0]:
        cold += 1
    warm, warm_share = min(cold + 1, last), 0.0
    if warm > cold:
        cold_c, warm_c = table[TEMPERATURE, cold, 0], table[TEMPERATURE, warm, 0]
        warm_share = max((temperature_c - cold_c) / (warm_c - cold_c), 0.0)
    return Place(low, min(max(soc_share, 0.0), 1.0), cold, warm, warm_share)


@kernel
def _at_knot(table: Floats, row: int, place: Place, knot: int) -> float:
    cold: float = table[row, place.cold_knot, knot]
    warm: float = table[row, place.warm_knot, knot]
    return cold + place.warm_share * (warm - cold)


@kernel
def read(table: Floats, row: int, place: Place) -> float:
    below = _at_knot(table, row, place, place.soc_knot)
    return below + place.soc_share * (_at_knot(table, row, place, place.soc_knot + 1) - below)


@kernel
def read_slope(table: Floats, row: int, place: Place) -> float:
    """A row's change per unit of SOC, between the two nearest knots."""
    knot = place.soc_knot
    width: float = table[SOC, 0, knot + 1] - table[SOC, 0, knot]
    return (_at_knot(table, row, place, knot + 1) - _at_knot(table, row, place, knot)) / width


@kernel
def ocv_and_slope(table: Floats, soc: float, temperature_c: float) -> tuple[float, float]:
    """Beyond the table OCV is at least as steep as its average, so a filter out there is drawn back."""
    place = locate(table, soc, temperature_c)
    voltage_v, slope = read(table, OCV, place), read_slope(table, OCV, place)
    last = table.shape[2] - 1
    lowest, highest = table[SOC, 0, 0], table[SOC, 0, last]
    if soc < lowest or soc > highest:
        rise_v = _at_knot(table, OCV, place, last) - _at_knot(table, OCV, place, 0)
        slope = max(slope, rise_v / (highest - lowest))
        voltage_v += slope * (soc - (lowest if soc < lowest else highest))
    return voltage_v, slope


@kernel
def soc_at(table: Floats, ocv_v: float, temperature_c: float) -> float:
    """The inverse of OCV, not clipped to the table."""
    last = table.shape[2] - 1
    place = locate(table, 0.0, temperature_c)
    knot = 0
    while knot < last and _at_knot(table, OCV, place, knot + 1) <= ocv_v:
        knot += 1
    knot_soc: float = table[SOC, 0, knot]
    excess_v = ocv_v - _at_knot(table, OCV, place, knot)
    _, slope = ocv_and_slope(table, knot_soc + math.copysign(1e-9, excess_v), temperature_c)
    return knot_soc + excess_v / slope


@kernel
def r0(table: Floats, soc: float, temperature_c: float) -> float:
    return read(table, R0, locate(table, soc, temperature_c))


@kernel
def pair_count(table: Floats) -> int:
    return int(table.shape[0] - FIRST_PAIR) // 2


@kernel
def pair(table: Floats, index: int, soc: float, temperature_c: float) -> tuple[float, float]:
    """Resistance and time constant of a pair, counted from 0, fastest first."""
    place = locate(table, soc, temperature_c)
    row = FIRST_PAIR + 2 * index
    return read(table, row, place), read(table, row + 1, place)


@kernel
def terminal_voltage(
    table: Floats, interval_s: Floats, current_a: Floats, temperature_c: Floats, soc: Floats
) -> Floats:
    """The circuit's response from rest."""
    voltage_v = np.empty(soc.size)
    pair_v = np.zeros(pair_count(table))
    for k in range(soc.size):
        total_v = ocv_and_slope(table, soc[k], temperature_c[k])[0]
        total_v += r0(table, soc[k], temperature_c[k]) * current_a[k]
        for j in range(pair_v.size):
            r_ohm, tau_s = pair(table, j, soc[k], temperature_c[k])
            kept = math.exp(-interval_s[k] / tau_s)
            pair_v[j] = kept * pair_v[j] + (1.0 - kept) * r_ohm * current_a[k]
            total_v += pair_v[j]
        voltage_v[k] = total_v
    return voltage_v
