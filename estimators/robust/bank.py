"""The kernel of `robust`: it gathers samples into windows, and weighs hypotheses by how well they predict."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators import extended
from estimators.base import Floats
from estimators.compiled import Record, admit
from estimators.jit import kernel, part
from estimators.robust import belief
from estimators.robust.belief import NOW, OFFSET, QUICK_GAIN, SOC, STATES, STRETCH, WINDOW

PARAMETERS = ("capacity_ah", "capacity_std_ah", "current_offset_a", "resistance_scale")

WINDOW_S = 0.85
"""Faster samples are averaged, so neither the tuning nor the cost depends on the sample rate."""
HOPELESS = -12.0
"""The log-weight at which a hypothesis is dropped, or held if it is the last for its sensor."""
WIDEST_STRETCH = (-0.5, 2.0)


@kernel
def run(
    samples: Floats,
    results: Floats,
    states: NDArray[np.void],
    table: Floats,
    terms: Floats,
    tunings: NDArray[np.void],
    works: NDArray[np.void],
) -> None:
    state, tuning, work = states[0], tunings[0], works[0]
    for k in range(len(samples)):
        previous_a = state.current_a
        elapsed_s, current_a, voltage_v, temperature_c = admit(state, samples[k])
        _follow(state, terms, elapsed_s, current_a, temperature_c)
        _count(state, tuning, elapsed_s, current_a, abs(current_a - previous_a))

        state.mean[SOC] += _counted(state.mean, elapsed_s, current_a / tuning.capacity_ah)
        results[2, k] = belief.expect(state.mean, state, NOW, table, terms, tuning, work)[0]
        if not math.isnan(voltage_v):
            _gather(state, voltage_v)
        if state.window_s >= WINDOW_S or (state.readings > 0 and not state.corrected):
            _update(state, table, terms, tuning, work)

        capacity_ah = tuning.capacity_ah / (1.0 + state.mean[STRETCH])
        results[0, k] = state.mean[SOC]
        results[1, k] = math.sqrt(state.variance[SOC])
        results[3, k] = capacity_ah
        results[4, k] = capacity_ah * math.sqrt(state.variance[STRETCH]) / (1.0 + state.mean[STRETCH])
        results[5, k] = state.mean[OFFSET] * tuning.capacity_ah
        results[6, k] = 1.0 + state.mean[QUICK_GAIN]


@part
def _counted(x: Floats, elapsed_s: float, c_rate: float) -> float:
    return float((1.0 + x[STRETCH]) * (c_rate - x[OFFSET]) * elapsed_s / 3600.0)


@part
def _follow(state: Record, terms: Floats, elapsed_s: float, current_a: float, temperature_c: float) -> None:
    responses, unforgotten = state.responses[NOW], state.unforgotten[NOW]
    for j in range(len(terms)):
        target, kept = extended.pull(terms, j, elapsed_s, current_a)
        responses[j] = target + kept * (responses[j] - target)
        unforgotten[j] = kept * unforgotten[j] if unforgotten[j] > 1e-9 else 0.0
    state.load_a[NOW] += (state.load_a[NOW] - abs(current_a)) * math.expm1(-elapsed_s / extended.LOAD_TAU_S)
    state.cell_c[NOW] = temperature_c


@part
def _count(state: Record, tuning: Record, elapsed_s: float, current_a: float, jump_a: float) -> None:
    soc_per_a = elapsed_s / (3600.0 * tuning.capacity_ah)
    state.window_s += elapsed_s
    state.counted_soc += current_a * soc_per_a
    state.count_variance += (
        tuning.timing * jump_a * soc_per_a
    ) ** 2  # The step fell somewhere in the interval.
    state.jump_a += jump_a


@part
def _gather(state: Record, voltage_v: float) -> None:
    """Running means. The model is linear in the responses, so their mean gives the mean voltage."""
    state.readings += 1
    share = 1.0 / state.readings
    state.window_v += share * (voltage_v - state.window_v)
    state.cell_c[WINDOW] += share * (state.cell_c[NOW] - state.cell_c[WINDOW])
    state.load_a[WINDOW] += share * (state.load_a[NOW] - state.load_a[WINDOW])
    for j in range(state.responses.shape[1]):
        state.responses[WINDOW, j] += share * (state.responses[NOW, j] - state.responses[WINDOW, j])
        state.unforgotten[WINDOW, j] += share * (state.unforgotten[NOW, j] - state.unforgotten[WINDOW, j])


@part
def _update(state: Record, table: Floats, terms: Floats, tuning: Record, work: Record) -> None:
    state.jump_a /= max(state.readings, 1)
    evidence = tuning.evidence if state.corrected else 1.0
    for h in range(state.alive):
        x, P = state.x[h], state.P[h]
        belief.predict(x, P, state, tuning)
        if state.readings > 0:
            state.log_weight[h] += evidence * belief.correct(x, P, state, table, terms, tuning, work)
        x[STRETCH] = min(max(x[STRETCH], WIDEST_STRETCH[0]), WIDEST_STRETCH[1])
    state.corrected = state.corrected or state.readings > 0
    state.readings = 0
    state.window_s = state.counted_soc = state.count_variance = state.jump_a = 0.0
    _prune(state)
    _mix(state)


@part
def _prune(state: Record) -> None:
    """Drop what is hopeless beside a rival with the same sensor, and merge what has come to agree."""
    a = 0
    while a < state.alive:
        b = a + 1
        while b < state.alive:
            lead = state.log_weight[a] - state.log_weight[b]
            apart = state.x[a, SOC] - state.x[b, SOC]
            agree = state.past[a] == state.past[b] and apart * apart < 0.1 * min(
                state.P[a, SOC, SOC], state.P[b, SOC, SOC]
            )
            if state.sensor[a] == state.sensor[b] and (agree or abs(lead) > -HOPELESS):
                total = max(state.log_weight[a], state.log_weight[b]) + math.log1p(math.exp(-abs(lead)))
                _move(state, a if lead >= 0.0 else b, a)
                state.log_weight[a] = total
                state.alive -= 1
                _move(state, state.alive, b)
            else:
                b += 1
        a += 1


@part
def _move(state: Record, source: int, target: int) -> None:
    state.log_weight[target] = state.log_weight[source]
    state.sensor[target], state.past[target] = state.sensor[source], state.past[source]
    for row in range(STATES):
        state.x[target, row] = state.x[source, row]
        for column in range(STATES):
            state.P[target, row, column] = state.P[source, row, column]


@part
def _mix(state: Record) -> None:
    """The mean and variance of each state over all hypotheses."""
    best, total = -math.inf, 0.0
    for h in range(state.alive):
        best = max(best, state.log_weight[h])
    for h in range(state.alive):
        state.log_weight[h] = max(state.log_weight[h] - best, 2.0 * HOPELESS)
        state.weight[h] = math.exp(state.log_weight[h])
        total += state.weight[h]
    for index in range(STATES):
        mean = variance = 0.0
        for h in range(state.alive):
            mean += state.weight[h] * state.x[h, index] / total
        for h in range(state.alive):
            variance += state.weight[h] * (abs(state.P[h, index, index]) + (state.x[h, index] - mean) ** 2)
        state.mean[index], state.variance[index] = mean, variance / total
