"""A 1RC model identified online by least squares. Equation numbers are those of Guo et al. 2023.

    V_k = a1 V_k-1 + a2 I_k + a3 I_k-1 + a4        (9)

The coefficients hold for one sample period. Faster logs are thinned to the paper's 1 s, a slower log sets the
period, and an odd interval is passed over.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.base import Floats
from estimators.circuit import FIRST_PAIR, R0, locate, ocv_and_slope, read
from estimators.compiled import Record
from estimators.jit import part

PARAMETERS = ("r0_ohm", "rp_ohm", "cp_f", "ocv_v", "arx_voltage_v")
SHORTEST_PERIOD_S = 0.95
PERIOD_TOLERANCE = 0.2
INITIAL_VARIANCE = 1e5
STEP_C_RATE = 0.02
"""A smaller change of current excites nothing."""
FEWEST_STEPS = 4
"""One or two changes of current fit almost any circuit."""
MEMORY_SAMPLES = 60
"""About 1 / (1 - λ). After so long at one current, forgetting would only wind P up. And a time constant
longer than this is not identified: it is the OCV drifting."""


def fields() -> dict[str, ArrayLike]:
    """What identification adds to a filter's state."""
    return {
        **dict.fromkeys(("rp_ohm", "tau_s", "ocv_v", "arx_voltage_v", "period_s", "last_interval_s"), 0.0),
        **dict.fromkeys(("last_s", "last_v", "last_a"), math.nan),
        **{name: np.zeros(4) for name in ("theta", "phi", "P_phi")},
        "P_theta": np.zeros((4, 4)),
        "quiet": MEMORY_SAMPLES,
        "fitted": 0,
        "steps": 0,
        "identified": False,
    }


@part
def stand_in(state: Record, table: Floats) -> None:
    """Uses the fitted model's R0 and first pair until the data has given a circuit."""
    if state.identified:
        return
    place = locate(table, state.x[0], state.temperature_c)
    state.r0_ohm = read(table, R0, place)
    state.rp_ohm = max(read(table, FIRST_PAIR, place), 1e-9)
    state.tau_s = read(table, FIRST_PAIR + 1, place)
    state.ocv_v = ocv_and_slope(table, state.x[0], state.temperature_c)[0]


@part
def _restart(state: Record, period_s: float) -> None:
    """(6): the coefficients of the present circuit at a new period."""
    tau, total_ohm = 2.0 * state.tau_s, state.r0_ohm + state.rp_ohm
    state.theta[0] = (tau - period_s) / (tau + period_s)
    state.theta[1] = (total_ohm * period_s + state.r0_ohm * tau) / (tau + period_s)
    state.theta[2] = (total_ohm * period_s - state.r0_ohm * tau) / (tau + period_s)
    state.theta[3] = (1.0 - state.theta[0]) * state.ocv_v
    for i in range(4):
        for j in range(4):
            state.P_theta[i, j] = INITIAL_VARIANCE if i == j else 0.0
    state.period_s, state.fitted, state.steps = period_s, 0, 0


@part
def _least_squares(state: Record, forgetting: Floats, error_v: float) -> None:
    """(11), with P scaled on both sides by diag(λ)^(-1/2). Equal factors give the usual FFRLS."""
    P, P_phi = state.P_theta, state.P_phi
    forgets = P[0, 0] + P[1, 1] + P[2, 2] + P[3, 3] <= 4 * INITIAL_VARIANCE
    variance = 1.0
    for i in range(4):
        P_phi[i] = 0.0
        for j in range(4):
            if forgets:
                P[i, j] /= math.sqrt(forgetting[i] * forgetting[j])
            P_phi[i] += P[i, j] * state.phi[j]
        variance += state.phi[i] * P_phi[i]
    for i in range(4):
        state.theta[i] += P_phi[i] / variance * error_v
        for j in range(4):
            P[i, j] -= P_phi[i] * P_phi[j] / variance
    state.fitted += 1


@part
def _take_coefficients(state: Record) -> None:
    """(13). Coefficients that describe no circuit leave the last one in place."""
    a1, a2, a3, a4 = state.theta[0], state.theta[1], state.theta[2], state.theta[3]
    r0_ohm = (a2 - a3) / (1.0 + a1)
    rp_ohm = 2.0 * (a1 * a2 + a3) / (1.0 - a1 * a1)
    tau_s = state.period_s * (1.0 + a1) / (2.0 * (1.0 - a1))
    physical = r0_ohm > 0.0 and rp_ohm > 0.0 and 0.0 < tau_s < MEMORY_SAMPLES * state.period_s
    if physical and state.fitted >= MEMORY_SAMPLES and state.steps >= FEWEST_STEPS:
        state.r0_ohm, state.rp_ohm, state.tau_s, state.ocv_v = r0_ohm, rp_ohm, tau_s, a4 / (1.0 - a1)
        state.identified = True


@part
def _similar(interval_s: float, period_s: float) -> bool:
    return abs(interval_s - period_s) <= PERIOD_TOLERANCE * period_s


@part
def identify(state: Record, forgetting: Floats, current_a: float, voltage_v: float) -> None:
    """Predicts the voltage by (9), then updates R0, Rp, tau and OCV."""
    if math.isnan(state.last_v):
        state.arx_voltage_v = state.ocv_v + state.r0_ohm * current_a
    else:
        state.arx_voltage_v = state.last_v + state.r0_ohm * (current_a - state.last_a)
    interval_s = state.time_s - state.last_s
    if math.isnan(voltage_v) or 0.0 <= interval_s < SHORTEST_PERIOD_S:
        return
    stepped = abs(current_a - state.last_a) > STEP_C_RATE * state.capacity_ah
    state.quiet = 0 if stepped else state.quiet + 1
    if stepped and not _similar(interval_s, state.period_s) and _similar(interval_s, state.last_interval_s):
        _restart(state, interval_s)
    if state.quiet < MEMORY_SAMPLES and _similar(interval_s, state.period_s):
        state.phi[0], state.phi[1], state.phi[2], state.phi[3] = state.last_v, current_a, state.last_a, 1.0
        state.arx_voltage_v = 0.0
        for i in range(4):
            state.arx_voltage_v += state.phi[i] * state.theta[i]
        _least_squares(state, forgetting, voltage_v - state.arx_voltage_v)
        state.steps += stepped
        _take_coefficients(state)
    state.last_s, state.last_v, state.last_a = state.time_s, voltage_v, current_a
    state.last_interval_s = interval_s


@part
def report_circuit(state: Record, results: Floats, row: int, k: int) -> None:
    """Writes PARAMETERS from `row` on."""
    values = (state.r0_ohm, state.rp_ohm, state.tau_s / state.rp_ohm, state.ocv_v, state.arx_voltage_v)
    for i in range(len(values)):
        results[row + i, k] = values[i]
