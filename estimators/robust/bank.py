"""The kernel of `robust`: it gathers samples into windows, and tries each hypothesis on each window."""

import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

from estimators import extended
from estimators.base import Floats
from estimators.compiled import Record, admit
from estimators.jit import kernel, part
from estimators.robust import kalman, measurement, mixture
from estimators.robust.layout import NOW, OFFSET, QUICK_GAIN, SERIES, SOC, STATES, STRETCH, WEAR, WINDOW

PARAMETERS = ("capacity_ah", "capacity_std_ah", "current_offset_a", "resistance_scale")

WINDOW_S = 0.85
"""Faster samples are averaged, so that neither the tuning nor the cost depends on the sample rate."""
MISTIMED_SHARE = 0.3
"""The current may have changed at any time in an interval, which is this much of it RMS."""
SHORTEST_REACH = 0.007
FORGOTTEN = 1e-9

_NOW, _WINDOW = cast(int, np.int64(NOW)), cast(int, np.int64(WINDOW))
"""As plain integers they would be literals, for each of which numba compiles a function anew."""


@kernel
def run(
    samples: Floats,
    results: Floats,
    states: NDArray[np.void],
    table: Floats,
    terms: Floats,
    cases: Floats,
    tunings: NDArray[np.void],
    scratches: NDArray[np.void],
) -> None:
    state, tuning, scratch = states[0], tunings[0], scratches[0]
    mean, rated_ah = state.mean, tuning.capacity_ah
    for k in range(len(samples)):
        started, previous_a = not math.isnan(state.coldest_c), state.current_a
        elapsed_s, current_a, voltage_v, cell_c = admit(state, samples[k])
        _follow(state, terms, elapsed_s, current_a, cell_c)
        _count(state, rated_ah, elapsed_s, current_a, abs(current_a - previous_a) if started else 0.0)
        doubt = measurement.doubt(state, _NOW, table, terms, tuning)
        results[2, k] = measurement.expect(
            mean, SHORTEST_REACH, doubt, state, _NOW, table, terms, tuning, scratch.H
        )[0]
        if not math.isnan(voltage_v):
            _gather(state, len(terms), voltage_v)
        if state.window_s >= WINDOW_S or (state.window_readings > 0 and not state.corrected):
            _close_window(state, table, terms, cases, tuning, scratch)

        scale = 1.0 + min(max(mean[STRETCH], kalman.STRETCH_RANGE[0]), kalman.STRETCH_RANGE[1])
        results[0, k] = mean[SOC]
        results[1, k] = math.sqrt(state.variance[SOC])
        results[3, k] = rated_ah / scale
        results[4, k] = rated_ah * math.sqrt(state.variance[STRETCH]) / (scale * scale)
        results[5, k] = rated_ah * mean[OFFSET]
        results[6, k] = 1.0 + mean[WEAR] + mean[QUICK_GAIN] + mean[SERIES]


@part
def _follow(state: Record, terms: Floats, elapsed_s: float, current_a: float, cell_c: float) -> None:
    responses, unforgotten = state.responses, state.unforgotten
    for j in range(len(terms)):
        target, kept = extended.pull(terms, j, elapsed_s, current_a, responses[NOW, 0])
        responses[NOW, j] = target + kept * (responses[NOW, j] - target)
        unforgotten[NOW, j] = kept * unforgotten[NOW, j] if unforgotten[NOW, j] > FORGOTTEN else 0.0
    state.load_a[NOW] += (state.load_a[NOW] - abs(current_a)) * math.expm1(-elapsed_s / extended.LOAD_TAU_S)
    state.cell_c[NOW] = cell_c
    if not cell_c >= state.coldest_c:
        state.coldest_c = cell_c
    if not cell_c <= state.warmest_c:
        state.warmest_c = cell_c


@part
def _count(state: Record, rated_ah: float, elapsed_s: float, current_a: float, jump_a: float) -> None:
    soc_per_a = elapsed_s / (3600.0 * rated_ah)
    mistimed_soc = MISTIMED_SHARE * jump_a * soc_per_a
    state.counted_soc += current_a * soc_per_a
    state.window_s += elapsed_s
    state.window_soc += current_a * soc_per_a
    state.window_soc_variance += mistimed_soc * mistimed_soc
    state.window_jump_a += jump_a
    mean = state.mean
    mean[SOC] += (1.0 + mean[STRETCH]) * (current_a - mean[OFFSET] * rated_ah) * soc_per_a


@part
def _gather(state: Record, term_count: int, voltage_v: float) -> None:
    """Running means. The model is linear in the responses, so their means give the mean voltage."""
    state.window_readings += 1
    share = 1.0 / state.window_readings
    state.window_v += share * (voltage_v - state.window_v)
    state.cell_c[WINDOW] += share * (state.cell_c[NOW] - state.cell_c[WINDOW])
    state.load_a[WINDOW] += share * (state.load_a[NOW] - state.load_a[WINDOW])
    responses, unforgotten = state.responses, state.unforgotten
    for j in range(term_count):
        responses[WINDOW, j] += share * (responses[NOW, j] - responses[WINDOW, j])
        unforgotten[WINDOW, j] += share * (unforgotten[NOW, j] - unforgotten[WINDOW, j])


@part
def _close_window(
    state: Record, table: Floats, terms: Floats, cases: Floats, tuning: Record, scratch: Record
) -> None:
    for h in range(state.alive):
        kalman.predict(state.x[h], state.P[h], state, tuning)
    if state.window_readings > 0:
        doubt = measurement.doubt(state, _WINDOW, table, terms, tuning)
        H, point = scratch.H, scratch.point
        for h in range(state.alive):
            # The filter's own mean, on wide priors, strays further than the one under the real priors.
            for index in range(STATES):
                point[index] = state.x[h, index] + state.pull[h, index]
            reach = max(state.soc_std[h], SHORTEST_REACH)
            expected_v, R = measurement.expect(point, reach, doubt, state, _WINDOW, table, terms, tuning, H)
            for index in range(STATES):
                expected_v -= H[index] * state.pull[h, index]
            state.log_weight[h] += kalman.correct(
                state.x[h], state.P[h], H, state.window_v - expected_v, R, scratch.PH
            )
        state.corrected = 1
        mixture.reduce(state)
    if state.corrected:  # Until then the stated start, counted on, is all that is known.
        mixture.summarise(state, cases, scratch)
    state.window_readings = 0
    state.window_s = state.window_soc = state.window_soc_variance = state.window_jump_a = 0.0
