"""The voltage that `robust` expects of a set of states, and how far it trusts the model there."""

import math
from typing import NamedTuple

from estimators import circuit, extended
from estimators.base import Floats
from estimators.compiled import Record
from estimators.extended import FIRST_GAIN, KNEE, ONSET, SWING, TAU
from estimators.jit import part
from estimators.robust.layout import (
    DRIFT,
    HYSTERESIS_PAST,
    OFFSET,
    QUICK_GAIN,
    QUICK_PAST,
    RIPPLE,
    SERIES,
    SHIFT,
    SLOW_GAIN,
    SLOW_PAST,
    SOC,
    STATES,
    STRAIN,
    WEAR,
)

INSTANT_S, SLOW_S = 1.0, 40.0
"""The time constants below which a term is instant, and above which it is slow."""
WORKING_C_RATE = 0.55
"""A working cell is taken to have been discharging at about this, for up to LONGEST_WORK_S."""
LONGEST_WORK_S = 1200.0
SHIFT_WHEN_FULL = 0.18
"""SOC is counted from full, so the curves agree best there."""
RIPPLE_FLOOR_V = 0.0015
MISTIMED_SHARE = 0.2
"""Of a step of current, which the voltage may have been read too early or too late for."""
BEND_SHARE = 0.35
UNTRIED_RESISTANCE_PER_K, UNTRIED_V_PER_K = 0.04, 0.0002
"""The model's further error for each kelvin outside its temperatures."""


class Doubt(NamedTuple):
    """Standard deviations of the voltage's error, one for each state of that name and one for the rest."""

    drift_v: float
    strain_v: float
    ripple_v: float
    noise_v: float


@part
def _hypot(a: float, b: float) -> float:
    """Several times as fast as the library's, which guards against overflow."""
    return math.sqrt(a * a + b * b)


@part
def doubt(state: Record, when: int, table: Floats, terms: Floats, tuning: Record) -> Doubt:
    """At the mean SOC, for all hypotheses alike: none should win for lying where the fit was good."""
    cell_c, load_a = state.cell_c[when], state.load_a[when]
    soc = state.mean[SOC] + extended.lag(table, state.mean[SOC], cell_c) * state.responses[when, 0]
    place = circuit.locate(table, soc, cell_c)
    slow_v = instant_ohm = 0.0
    for j in range(len(terms)):
        gain = circuit.read(table, FIRST_GAIN + j, place)
        if terms[j, TAU] > SLOW_S:
            slow_v += gain * abs(state.responses[when, j])
        elif terms[j, TAU] < INSTANT_S:
            instant_ohm += gain * _by_current(terms, j, load_a)

    coldest_c, warmest_c = table[circuit.TEMPERATURE, 0, 0], table[circuit.TEMPERATURE, table.shape[1] - 1, 0]
    untried_k = max(max(coldest_c - cell_c, cell_c - warmest_c), 0.0)
    rest_v = circuit.read(table, extended.REST_ERROR, place) + UNTRIED_V_PER_K * untried_k
    load_v = load_a * (
        circuit.read(table, extended.LOAD_ERROR, place) + UNTRIED_RESISTANCE_PER_K * untried_k * instant_ohm
    )
    strain_v = tuning.strain * slow_v * load_a / tuning.capacity_ah
    whole_v = rest_v + load_v + strain_v
    # Within a window the steps of current cancel, but for a reading or so at its ends.
    mistimed_v = MISTIMED_SHARE * instant_ohm * state.window_jump_a / max(state.window_readings, 1)
    return Doubt(
        tuning.drift_v + rest_v,
        tuning.load_scale * load_v + strain_v,
        _hypot(tuning.ripple_scale * whole_v, RIPPLE_FLOOR_V),
        _hypot(_hypot(tuning.noise_scale * whole_v, tuning.noise_v), mistimed_v),
    )


@part
def _by_current(terms: Floats, j: int, load_a: float) -> float:
    """How a term's settled response moves with a small change of current.

    It is taken at the load, not the present current, whose swings would seem to reveal the sensor's offset.
    """
    if terms[j, SWING] > 0.0 or terms[j, ONSET] > 0.0:
        return 0.0
    return 1.0 / _hypot(1.0, load_a / terms[j, KNEE]) if terms[j, KNEE] > 0.0 else 1.0


@part
def expect(
    x: Floats,
    reach: float,
    sizes: Doubt,
    state: Record,
    when: int,
    table: Floats,
    terms: Floats,
    tuning: Record,
    H: Floats,
) -> tuple[float, float]:
    """The voltage that the states `x` predict, and the variance of the noise on it. Fills in its gradient H.

    OCV's slope is a secant over `reach` of SOC either side, and the curvature that this ignores is noise.
    """
    cell_c = state.cell_c[when]
    lag = extended.lag(table, x[SOC], cell_c)
    lag_by_gain = lag * state.responses[when, 0]
    lag_by_past = lag * state.unforgotten[when, 0] * tuning.capacity_ah
    depth = SHIFT_WHEN_FULL + 1.0 - x[SOC]
    soc = (
        x[SOC] + depth * x[SHIFT] + lag_by_gain * (1.0 + x[WEAR] + x[SLOW_GAIN]) + lag_by_past * x[SLOW_PAST]
    )

    terms_v, terms_slope = _terms(x, soc, state, when, table, terms, tuning.capacity_ah, H)
    ocv_v = circuit.ocv_and_slope(table, soc, cell_c)[0]
    below_v = circuit.ocv_and_slope(table, soc - reach, cell_c)[0]
    above_v = circuit.ocv_and_slope(table, soc + reach, cell_c)[0]
    H[SOC] = max((above_v - below_v) / (2.0 * reach) + terms_slope, 0.0)
    H[SHIFT] = H[SOC] * depth
    H[SLOW_GAIN] += H[SOC] * lag_by_gain
    H[SLOW_PAST] += H[SOC] * lag_by_past
    H[WEAR] = H[QUICK_GAIN] + H[SLOW_GAIN]
    H[DRIFT], H[STRAIN], H[RIPPLE] = sizes.drift_v, sizes.strain_v, sizes.ripple_v

    error_v = H[DRIFT] * x[DRIFT] + H[STRAIN] * x[STRAIN] + H[RIPPLE] * x[RIPPLE]
    bend_v = BEND_SHARE * (above_v + below_v - 2.0 * ocv_v)
    return ocv_v + terms_v + error_v, sizes.noise_v * sizes.noise_v + bend_v * bend_v


@part
def _terms(
    x: Floats,
    soc: float,
    state: Record,
    when: int,
    table: Floats,
    terms: Floats,
    capacity_ah: float,
    H: Floats,
) -> tuple[float, float]:
    """The terms' voltage and its slope by SOC. Sets H to its gradient by the other states."""
    for index in range(STATES):
        H[index] = 0.0
    place = circuit.locate(table, soc, state.cell_c[when])
    total_v = slope = past_slope = 0.0
    for j in range(len(terms)):
        gain, tau_s = circuit.read(table, FIRST_GAIN + j, place), terms[j, TAU]
        response, unforgotten = state.responses[when, j], state.unforgotten[when, j]
        if terms[j, SWING] > 0.0:
            H[HYSTERESIS_PAST] += gain * unforgotten
            response += x[HYSTERESIS_PAST] * unforgotten
        else:
            past, scale = (SLOW_PAST, SLOW_GAIN) if tau_s > SLOW_S else (QUICK_PAST, QUICK_GAIN)
            by_c_rate = capacity_ah * _by_current(terms, j, state.load_a[when])
            by_past, by_offset = by_c_rate * unforgotten, by_c_rate * (unforgotten - 1.0)
            if tau_s > SLOW_S and unforgotten > 0.0:
                built, built_by_soc = _built_up(x[SOC] - state.counted_soc, tau_s)
                past_slope += gain * by_past * x[past] * built_by_soc
                by_past *= built
            by_series = response if tau_s + terms[j, KNEE] + terms[j, ONSET] == 0.0 else 0.0
            H[past] += gain * by_past
            H[OFFSET] += gain * by_offset
            H[SERIES] += gain * by_series
            H[scale] += gain * response
            response *= 1.0 + x[WEAR] + x[scale]
            response += by_past * x[past] + by_offset * x[OFFSET] + by_series * x[SERIES]
        total_v += gain * response
        slope += circuit.read_slope(table, FIRST_GAIN + j, place) * response
    inside = table[circuit.SOC, 0, 0] < soc < table[circuit.SOC, 0, table.shape[2] - 1]
    return total_v, past_slope + (slope if inside else 0.0)


@part
def _built_up(initial_soc: float, tau_s: float) -> tuple[float, float]:
    """How much of a slow response had built up before the start, and the slope of that by SOC.

    A cell that is nearly full cannot have been discharging for long.
    """
    seconds_per_soc = 3600.0 / WORKING_C_RATE
    worked_s = min(max((1.0 - initial_soc) * seconds_per_soc, 0.0), LONGEST_WORK_S)
    left = math.exp(-worked_s / tau_s)
    return 1.0 - left, -left * seconds_per_soc / tau_s if 0.0 < worked_s < LONGEST_WORK_S else 0.0
