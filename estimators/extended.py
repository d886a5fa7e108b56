"""The extended circuit: OCV plus a sum of terms, each a gain times a filtered current.

    V = OCV(z, T) + sum(gain_j(z, T) x_j)        z = SOC + lag(T) x_0

z is the SOC at the surface of the particles, which runs ahead of the mean while diffusion catches up.
The responses x_j depend on the current alone. That makes the fit linear, and lets an estimator ask what the
voltage would be at any SOC without running the history again. Gains are packed as in `estimators.circuit`.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators import circuit
from estimators.base import Floats
from estimators.jit import kernel, part

LAG, REST_ERROR, LOAD_ERROR, FIRST_GAIN = range(circuit.OCV + 1, circuit.OCV + 5)
"""Rows of the table after OCV. The fit's error is about REST_ERROR + LOAD_ERROR * load, in volts."""


class Term(NamedTuple):
    """How a response follows the current."""

    tau_s: float = 0.0
    """Its time constant, or 0 to follow at once."""
    knee_a: float = 0.0
    """If given, it follows knee * asinh(I / knee), as in Butler-Volmer: resistance falls with current."""
    swing_ah: float = 0.0
    """If given, it is hysteresis: it tends to the sign of the current, by 1/e for each such charge."""
    onset_a: float = 0.0
    """If given, it acts only as the first response discharges more than this: the electrolyte runs short."""


TAU, KNEE, SWING, ONSET = range(len(Term._fields))

DEEPEST_DEPLETION = 2.0
"""A term with an onset grows no further than this, so that it is safe at rates that the fit never saw."""
LOAD_TAU_S = 60.0
"""The load is the magnitude of the current, averaged over this time."""


class ExtendedCircuit(NamedTuple):
    table: Floats
    terms: Floats
    """One `Term` in each row."""

    def terminal_voltage(
        self, interval_s: Floats, current_a: Floats, temperature_c: Floats, soc: Floats
    ) -> Floats:
        responses = respond(self.terms, interval_s, current_a, float(soc[0]) if soc.size else 0.0)
        return _voltages(self.table, responses, soc, temperature_c)


@part
def pull(terms: Floats, j: int, interval_s: float, current_a: float, first_a: float) -> tuple[float, float]:
    """Where a response is heading, and the share of the distance that is left after the interval."""
    target, kept = current_a, 0.0
    if terms[j, SWING] > 0.0:
        target = math.copysign(1.0, current_a)
        kept = math.exp(-abs(current_a) * interval_s / (3600.0 * terms[j, SWING]))
    elif terms[j, TAU] > 0.0:
        kept = math.exp(-interval_s / terms[j, TAU])
    if terms[j, KNEE] > 0.0:
        target = terms[j, KNEE] * math.asinh(current_a / terms[j, KNEE])
    if terms[j, ONSET] > 0.0:
        target *= min(max(-first_a / terms[j, ONSET] - 1.0, 0.0), DEEPEST_DEPLETION)
    return target, kept


@part
def lag(table: Floats, soc: float, temperature_c: float) -> float:
    """How far the surface SOC is from the mean, for each ampere of the first term's response."""
    return circuit.read(table, LAG, circuit.locate(table, soc, temperature_c))


@part
def voltage(table: Floats, responses: Floats, soc: float, temperature_c: float) -> float:
    """At a given SOC of the surface."""
    place = circuit.locate(table, soc, temperature_c)
    total_v = circuit.ocv_and_slope(table, soc, temperature_c)[0]
    for j in range(len(table) - FIRST_GAIN):
        total_v += circuit.read(table, FIRST_GAIN + j, place) * responses[j]
    return total_v


def respond(terms: Floats, interval_s: Floats, current_a: Floats, initial_soc: float = 0.5) -> Floats:
    """The response of every term at every sample, from rest.

    A full cell has just been charged and an empty one discharged, which tells where hysteresis starts.
    """
    responses = np.empty((len(interval_s), len(terms)))
    initial = np.where(terms[:, SWING] > 0.0, np.clip(2.0 * initial_soc - 1.0, -1.0, 1.0), 0.0)
    _respond(terms, initial, interval_s, current_a, responses)
    return responses


@kernel
def _respond(terms: Floats, latest: Floats, interval_s: Floats, current_a: Floats, responses: Floats) -> None:
    for k in range(len(interval_s)):
        for j in range(len(latest)):
            target, kept = pull(terms, j, interval_s[k], current_a[k], latest[0])
            responses[k, j] = latest[j] = target + kept * (latest[j] - target)


@kernel
def _voltages(table: Floats, responses: Floats, soc: Floats, temperature_c: Floats) -> Floats:
    voltage_v = np.empty(len(soc))
    for k in range(len(soc)):
        surface_soc = soc[k] + lag(table, soc[k], temperature_c[k]) * responses[k, 0]
        voltage_v[k] = voltage(table, responses[k], surface_soc, temperature_c[k])
    return voltage_v


def from_plain(table: Floats) -> ExtendedCircuit:
    """For a model that has only the plain circuit. Its error is unknown, so a generous one is assumed."""
    resistances_ohm = table[[circuit.R0, *range(circuit.FIRST_PAIR, len(table), 2)]]
    taus_s = np.median(table[circuit.FIRST_PAIR + 1 :: 2], axis=(1, 2))
    errors = [np.full_like(table[circuit.OCV], 0.01), 0.2 * resistances_ohm.sum(axis=0)]
    rows = np.concatenate([table[:LAG], np.zeros_like(table[:1]), errors, resistances_ohm])
    return ExtendedCircuit(rows, np.array([Term(), *map(Term, taus_s)]))
