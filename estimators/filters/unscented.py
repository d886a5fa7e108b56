"""The unscented Kalman filter (Nawaz et al. 2025), which can also track R0."""

import math

from estimators.base import Estimator, Floats
from estimators.compiled import CompiledEstimator, Record, admit
from estimators.filters.settings import Unscented
from estimators.filters.sigma_points import cholesky, observe, predict, rule, update
from estimators.filters.state_space import Start, add_process_noise, discretise, initial_state, report
from estimators.jit import kernel


@kernel
def _filter(samples: Floats, results: Floats, states: Record, table: Floats, track_r0: bool) -> None:
    state = states[0]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        discretise(state, table, elapsed_s, current_a, celsius)
        cholesky(state)
        predict(state)
        add_process_noise(state, elapsed_s)
        cholesky(state)
        predicted_v, variance = observe(state, table, current_a, celsius)
        if not math.isnan(voltage_v):
            update(state, voltage_v - predicted_v, variance + state.R)
        report(state, results, k, predicted_v)
        if track_r0:
            results[3, k] = state.x[state.n - 1] * state.r0_ohm


def unscented(start: Start, settings: Unscented) -> Estimator:
    """R0 is tracked as a multiple of the model's, so that one tuning suits any size of cell."""
    n = 1 + start.model.pairs + settings.track_r0
    points = rule(n, settings.alpha, settings.beta, settings.kappa)
    states = initial_state(start, settings, start.model.pairs, **points)
    if settings.track_r0:
        state, last = states[0], n - 1
        state["n"], state["x"][last] = n, 1.0
        state["P"][last, last], state["Q"][last, last] = settings.p0_r0, settings.q_r0
    parameters = ("r0_ohm",) if settings.track_r0 else ()
    return CompiledEstimator(_filter, states, (start.model.table, settings.track_r0), parameters)
