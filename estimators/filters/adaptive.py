"""Extended filters that adapt their noise. Equation numbers are those of ElMenshawy et al. 2024."""

import math

import numpy as np

from estimators.base import Estimator, Floats
from estimators.compiled import CompiledEstimator, Record, admit, new_record
from estimators.filters.extended import linearise, predict, project, update
from estimators.filters.settings import DualForgetting, TripleForgetting, Windowed
from estimators.filters.state_space import (
    MIN_VOLTAGE_VARIANCE,
    Start,
    adapt_process_noise,
    add_process_noise,
    discretise,
    fade,
    initial_state,
    measure,
    per_sample,
    report,
)
from estimators.jit import kernel, part

PARAMETERS = ("noise_std_v",)


@part
def _advance(state: Record, table: Floats, elapsed_s: float, current_a: float, celsius: float) -> float:
    """(5) and (6). Returns the predicted voltage."""
    discretise(state, table, elapsed_s, current_a, celsius)
    predict(state)
    add_process_noise(state, per_sample(elapsed_s))
    return linearise(state, table, current_a, celsius)


@part
def _moving_mean(ring: Floats, total: Floats, count: int, value: float) -> float:
    """The mean of the latest values in a ring, of which this is number `count`, from 0."""
    slot = count % len(ring)
    total[0] += value - ring[slot]
    ring[slot] = value
    if slot == 0:  # Summing afresh keeps rounding from building up.
        total[0] = 0.0
        for held in ring:
            total[0] += held
    mean: float = max(total[0], 0.0) / min(count + 1, len(ring))
    return mean


@kernel
def _windowed(samples: Floats, results: Floats, states: Record, table: Floats, window: int) -> None:
    state = states[0]
    innovations, residuals = state.squares[0, :window], state.squares[1, :window]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        predicted_v = _advance(state, table, elapsed_s, current_a, celsius)
        if not math.isnan(voltage_v):
            r = voltage_v - predicted_v
            update(state, r, state.R)
            e = voltage_v - measure(state, table, state.x, current_a, celsius)[0]
            mean_r2 = _moving_mean(innovations, state.totals[0], state.count, r * r)
            mean_e2 = _moving_mean(residuals, state.totals[1], state.count, e * e)
            state.count += 1
            if state.count >= window:
                adapt_process_noise(state, 0.0, mean_r2)
                state.R = max(mean_e2 + project(state, state.P), MIN_VOLTAGE_VARIANCE)
        report(state, results, k, predicted_v)
        results[3, k] = math.sqrt(state.R)


def windowed(start: Start, settings: Windowed) -> Estimator:
    squares, totals = np.zeros((2, Windowed.LONGEST)), np.zeros((2, 1))
    state = initial_state(start, settings, start.model.pairs, squares=squares, totals=totals, count=0)
    return CompiledEstimator(_windowed, state, (start.model.table, settings.window), PARAMETERS)


@kernel
def _forgetting(samples: Floats, results: Floats, states: Record, table: Floats, tunings: Record) -> None:
    state, tuning = states[0], tunings[0]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        predicted_v = _advance(state, table, elapsed_s, current_a, celsius)
        if not math.isnan(voltage_v):
            r = voltage_v - predicted_v
            prior_variance = project(state, state.P)
            epsilon = np.rint((r / tuning.e_base) ** 2)  # (11)
            a1 = tuning.a1_min + (1.0 - tuning.a1_min) * tuning.h**epsilon  # (10)
            update(state, r, state.R + a1 if tuning.a1_in_gain else state.R)  # (7), (8)
            fade(state, 1.0 / a1)  # (9)
            e = voltage_v - measure(state, table, state.x, current_a, celsius)[0]
            adapt_process_noise(state, tuning.a2, (1.0 - tuning.a2) * r * r)  # (12)
            noise = tuning.a3 * state.R + (1.0 - tuning.a3) * (e * e + prior_variance)  # (13)
            state.R = max(noise, MIN_VOLTAGE_VARIANCE)
        report(state, results, k, predicted_v)
        results[3, k] = math.sqrt(state.R)


def triple_forgetting(start: Start, settings: TripleForgetting) -> Estimator:
    state = initial_state(start, settings, start.model.pairs)
    tuning = new_record(**settings.model_dump())
    return CompiledEstimator(_forgetting, state, (start.model.table, tuning), PARAMETERS)


def dual_forgetting(start: Start, settings: DualForgetting) -> Estimator:
    """The triple filter with its factor on P held at 1."""
    return triple_forgetting(start, TripleForgetting(**settings.model_dump(), a1_min=1.0, a1_in_gain=False))
