"""The strong tracking adaptive fading filter of Takyi-Aninakwa et al. 2022, from our reading of its (8)."""

import math

from estimators.base import Estimator, Floats
from estimators.compiled import CompiledEstimator, Record, admit, new_record
from estimators.filters.extended import linearise, predict, project, update
from estimators.filters.settings import StrongTracking
from estimators.filters.state_space import Start, add_process_noise, discretise, fade, initial_state, report
from estimators.jit import kernel, part


@part
def _fading_factor(state: Record, tuning: Record, innovation_v: float, elapsed_s: float) -> float:
    """Above 1 when the innovations are larger than the covariance, before Q is added, accounts for."""
    squared = innovation_v * innovation_v
    state.T_k = squared if math.isnan(state.T_k) else (tuning.rho * state.T_k + squared) / (1.0 + tuning.rho)
    unexplained = state.T_k - tuning.beta * state.R - elapsed_s * project(state, state.Q)
    Z = project(state, state.P)
    factor: float = 1.0 + tuning.alpha * (unexplained / Z - 1.0) if unexplained > Z > 0.0 else 1.0
    return factor


@kernel
def _filter(samples: Floats, results: Floats, states: Record, table: Floats, tunings: Record) -> None:
    state, tuning = states[0], tunings[0]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        discretise(state, table, elapsed_s, current_a, celsius)
        predict(state)
        predicted_v = linearise(state, table, current_a, celsius)
        measured = not math.isnan(voltage_v)
        factor = _fading_factor(state, tuning, voltage_v - predicted_v, elapsed_s) if measured else 1.0
        fade(state, factor)
        add_process_noise(state, elapsed_s)
        if measured:
            update(state, voltage_v - predicted_v, state.R)
        report(state, results, k, predicted_v)
        results[3, k] = factor


def strong_tracking(start: Start, settings: StrongTracking) -> Estimator:
    state = initial_state(start, settings, start.model.pairs, T_k=math.nan)
    tuning = new_record(**settings.model_dump())
    return CompiledEstimator(_filter, state, (start.model.table, tuning), ("fading_factor",))
