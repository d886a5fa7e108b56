"""One hypothesis of `robust`: a Kalman filter over SOC and the errors of sensor and model."""

import math

from estimators import circuit, extended
from estimators.base import Floats
from estimators.compiled import Record
from estimators.jit import part

SOC = 0
OFFSET = 1
"""What the current sensor adds, as a C-rate."""
STRETCH = 2
"""The stated capacity over the true one, less 1."""
SHIFT = 3
"""How far along the SOC axis the cell's curves lie from the model's."""
DRIFT, RIPPLE = 4, 5
"""The slow and the quick part of the model's voltage error, in units of its expected size."""
QUICK_GAIN, SLOW_GAIN = 6, 7
"""Relative errors of the quick and the slow resistances."""
QUICK_PAST, SLOW_PAST, HYSTERESIS_PAST = 8, 9, 10
"""Where the responses stood before the first sample: two C-rates and a sign."""
STATES = 11

NOW, WINDOW = 0, 1
"""The state keeps what the model needs twice: for the latest sample, and as means over the open window."""

SLOW_S = 40.0
"""A term with a longer time constant is slow."""
FULL_SOC = 1.002
LONGEST_INTERVAL_S = 900.0
"""Beyond this, a log has a gap, in which anything may have flowed."""
GAP_C_RATE = 0.1
TAIL_DEGREES = 4.0
"""Of the Student distribution of innovations."""


@part
def _wander(x: Floats, P: Floats, index: int, lapse: float, std: float) -> None:
    """A Gauss-Markov step of one state, by `lapse` correlation lengths."""
    kept = math.exp(-lapse)
    x[index] *= kept
    for other in range(STATES):
        P[index, other] *= kept
        P[other, index] *= kept
    P[index, index] += (1.0 - kept * kept) * std * std


@part
def predict(x: Floats, P: Floats, state: Record, tuning: Record) -> None:
    """Count the window's charge, and let the model's errors wander."""
    hours = state.window_s / 3600.0
    counted = state.counted_soc - x[OFFSET] * hours
    by_offset = -(1.0 + x[STRETCH]) * hours
    x[SOC] += (1.0 + x[STRETCH]) * counted
    for other in range(STATES):
        P[SOC, other] += by_offset * P[OFFSET, other] + counted * P[STRETCH, other]
    for other in range(STATES):
        P[other, SOC] += by_offset * P[other, OFFSET] + counted * P[other, STRETCH]

    moved = abs(counted)
    gap = GAP_C_RATE * max(state.window_s - LONGEST_INTERVAL_S, 0.0) / 3600.0
    unseen = min(state.count_variance + gap * gap, tuning.initial_soc_std**2)
    P[SOC, SOC] += tuning.count_std**2 * moved + unseen
    P[OFFSET, OFFSET] += tuning.offset_drift**2 * min(hours, 24.0)
    P[STRETCH, STRETCH] += tuning.capacity_drift**2 * min(moved, 1.0)

    _wander(x, P, SHIFT, moved / tuning.shift_span, tuning.shift_std)
    _wander(x, P, DRIFT, moved / tuning.drift_span + hours / tuning.drift_hours, 1.0)
    _wander(x, P, RIPPLE, state.window_s / tuning.ripple_s, 1.0)
    _wander(x, P, QUICK_GAIN, moved / tuning.gain_span, tuning.quick_gain_std)
    _wander(x, P, SLOW_GAIN, moved / tuning.gain_span, tuning.slow_gain_std)


@part
def surface_soc(x: Floats, state: Record, when: int, table: Floats, terms: Floats, tuning: Record) -> float:
    response = (
        state.responses[when, 0] * (1.0 + x[SLOW_GAIN])
        + x[SLOW_PAST] * state.unforgotten[when, 0] * tuning.capacity_ah
    )
    return float(x[SOC] + x[SHIFT] + extended.lag(table, x[SOC], state.cell_c[when]) * response)


@part
def expect(
    x: Floats, state: Record, when: int, table: Floats, terms: Floats, tuning: Record, work: Record
) -> tuple[float, float]:
    """The voltage that this belief expects, and the size of the model's error there.

    Fills `H` with the voltage's derivatives, except by SOC, and `responses` with the corrected ones.
    """
    H, responses = work.H, work.responses
    soc = surface_soc(x, state, when, table, terms, tuning)
    place = circuit.locate(table, soc, state.cell_c[when])
    for index in range(STATES):
        H[index] = 0.0
    for j in range(len(terms)):
        gain = circuit.read(table, extended.FIRST_GAIN + j, place)
        response, unforgotten = state.responses[when, j], state.unforgotten[when, j]
        if terms[j, extended.SWING] > 0.0:
            H[HYSTERESIS_PAST] += gain * unforgotten
            responses[j] = response + x[HYSTERESIS_PAST] * unforgotten
            continue
        slow = terms[j, extended.TAU] > SLOW_S
        past, scale = (SLOW_PAST, SLOW_GAIN) if slow else (QUICK_PAST, QUICK_GAIN)
        by_past = unforgotten * tuning.capacity_ah
        if slow:
            by_past *= min(1.0, tuning.past_s / terms[j, extended.TAU])
        by_offset = (unforgotten - 1.0) * tuning.capacity_ah
        if terms[j, extended.KNEE] > 0.0:
            by_offset /= math.hypot(1.0, response / terms[j, extended.KNEE])
        H[past] += gain * by_past
        H[OFFSET] += gain * by_offset
        H[scale] += gain * response
        responses[j] = response * (1.0 + x[scale]) + x[past] * by_past + x[OFFSET] * by_offset

    error_v = circuit.read(table, extended.REST_ERROR, place)
    error_v += circuit.read(table, extended.LOAD_ERROR, place) * state.load_a[when]
    error_v += tuning.strain * abs(H[SLOW_GAIN]) * state.load_a[when] / tuning.capacity_ah
    H[DRIFT] = math.hypot(tuning.drift_scale * error_v, tuning.drift_floor_v)
    H[RIPPLE] = math.hypot(tuning.ripple_scale * error_v, tuning.ripple_floor_v)
    modelled_v = extended.voltage(table, responses, soc, state.cell_c[when])
    return modelled_v + H[DRIFT] * x[DRIFT] + H[RIPPLE] * x[RIPPLE], error_v


@part
def correct(
    x: Floats, P: Floats, state: Record, table: Floats, terms: Floats, tuning: Record, work: Record
) -> float:
    """Use the window's mean voltage, and return its log-likelihood."""
    H, PH, responses = work.H, work.PH, work.responses
    expected_v, error_v = expect(x, state, WINDOW, table, terms, tuning, work)

    # A secant over the SOC's uncertainty, with the curvature that it ignores counted as noise.
    soc = surface_soc(x, state, WINDOW, table, terms, tuning)
    reach = max(math.sqrt(abs(P[SOC, SOC] + 2.0 * P[SOC, SHIFT] + P[SHIFT, SHIFT])), tuning.secant)
    below_v = extended.voltage(table, responses, soc - reach, state.cell_c[WINDOW])
    above_v = extended.voltage(table, responses, soc + reach, state.cell_c[WINDOW])
    H[SOC] = H[SHIFT] = max(above_v - below_v, 0.0) / (2.0 * reach)
    by_response = H[SOC] * extended.lag(table, x[SOC], state.cell_c[WINDOW])
    H[SLOW_GAIN] += by_response * state.responses[WINDOW, 0]
    H[SLOW_PAST] += by_response * state.unforgotten[WINDOW, 0] * tuning.capacity_ah
    bend_v = above_v + below_v - 2.0 * (expected_v - H[DRIFT] * x[DRIFT] - H[RIPPLE] * x[RIPPLE])

    place = circuit.locate(table, soc, state.cell_c[WINDOW])
    jump_v = 0.0
    for j in range(len(terms)):
        if terms[j, extended.TAU] < 1.0 and terms[j, extended.SWING] == 0.0:
            jump_v += tuning.jump_share * state.jump_a * circuit.read(table, extended.FIRST_GAIN + j, place)
    S = tuning.noise_v**2 + (tuning.noise_scale * error_v) ** 2 + jump_v**2 + (tuning.bend * bend_v) ** 2
    for row in range(STATES):
        total = 0.0
        for column in range(STATES):
            total += P[row, column] * H[column]
        PH[row] = total
        S += H[row] * total

    innovation_v = state.window_v - expected_v
    surprise = innovation_v * innovation_v / S
    likelihood = -0.5 * (math.log(S) + (TAIL_DEGREES + 1.0) * math.log1p(surprise / TAIL_DEGREES))
    S *= max(1.0, (TAIL_DEGREES + surprise) / (TAIL_DEGREES + tuning.outlier**2))
    for row in range(STATES):
        x[row] += PH[row] * innovation_v / S
        for column in range(STATES):
            P[row, column] -= PH[row] * PH[column] / S
    if x[SOC] > FULL_SOC:
        excess = (x[SOC] - FULL_SOC) / P[SOC, SOC]
        for row in range(STATES):
            x[row] -= P[row, SOC] * excess
    return likelihood
