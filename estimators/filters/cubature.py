"""The cubature filters of Guo et al. 2023, with its equation numbers.

Three choices make the seven methods: the factor of P, fixed or adapted noise, a fitted or identified model.
"""

import math

import numpy as np

from estimators.base import Estimator, Floats
from estimators.compiled import CompiledEstimator, Record, admit, new_record
from estimators.filters import identification
from estimators.filters.identification import identify, report_circuit, stand_in
from estimators.filters.settings import Ffrls, Kalman, SageHusa, Ur, Vffls
from estimators.filters.sigma_points import cholesky, observe, predict, rule, update
from estimators.filters.state_space import (
    MIN_VOLTAGE_VARIANCE,
    Start,
    adapt_process_noise,
    add_process_noise,
    counted_soc,
    discretise,
    discretise_pair,
    initial_state,
    per_sample,
    report,
)
from estimators.jit import kernel, part


@part
def ur_factor(state: Record) -> None:
    """(42) to (44): S = R / sqrt(|P|), where P = U R. It exists for any P, but S S' is not P."""
    S, columns, n = state.S, state.points, state.n  # The points are free until they are next drawn.
    norm = 0.0
    for i in range(n):
        row_sum = 0.0
        for j in range(n):
            columns[j, i] = state.P[i, j]
            row_sum += abs(state.P[i, j])
        norm = max(norm, row_sum)
    for j in range(n):  # Gram-Schmidt, which keeps the diagonal of R positive.
        length = math.sqrt(_dot(columns[j], columns[j], n))
        for m in range(j, n):
            R_jm = _dot(columns[j], columns[m], n) / length if length > 0.0 else 0.0
            S[j, m] = R_jm / math.sqrt(norm) if length > 0.0 else 0.0
            if m > j and length > 0.0:
                for i in range(n):
                    columns[m, i] -= R_jm / length * columns[j, i]


@part
def _dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@part
def _factor(state: Record, tuning: Record) -> None:
    if tuning.ur:
        ur_factor(state)
    else:
        cholesky(state)


@part
def _sage_husa(state: Record, tuning: Record, innovation_v: float, variance: float) -> None:
    """(37) at first, then (38) at every stride, unless that would leave Q or R negative."""
    state.count += 1
    since = state.count - tuning.biased_samples
    if since >= 0 and since % tuning.stride:
        return
    d = (1.0 - tuning.b) / (1.0 - tuning.b ** (state.count + 1.0))
    F = innovation_v * innovation_v
    for_q, for_r = F, F
    if since >= 0:
        excess = F - (variance + state.R)  # P_k - P_k|k-1 is -K Pyy K'.
        if _stays_positive(state, d, excess):
            for_q = excess
        if (1.0 - d) * state.R + d * (F - variance) > MIN_VOLTAGE_VARIANCE:
            for_r = F - variance
    adapt_process_noise(state, 1.0 - d, d * for_q)
    if tuning.adapt_r:
        state.R = max((1.0 - d) * state.R + d * for_r, MIN_VOLTAGE_VARIANCE)


@part
def _stays_positive(state: Record, d: float, excess: float) -> bool:
    """Whether (1 - d) Q + d excess K K' is positive definite, by the pivots of Gaussian elimination."""
    M, n = state.points, state.n
    for i in range(n):
        for j in range(n):
            M[i, j] = (1.0 - d) * state.Q[i, j] + d * excess * state.K[i] * state.K[j]
    for p in range(n):
        if not M[p, p] > 0.0:
            return False
        for i in range(p + 1, n):
            for j in range(p + 1, n):
                M[i, j] -= M[i, p] * M[p, j] / M[p, p]
    return True


@kernel
def _filter(samples: Floats, results: Floats, states: Record, table: Floats, tunings: Record) -> None:
    state, tuning = states[0], tunings[0]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        if tuning.online:  # The circuit is the one identified up to the last sample, as in (17).
            stand_in(state, table)
            state.Bu[0] = counted_soc(state, elapsed_s, current_a)
            discretise_pair(state, state.pairs, state.rp_ohm, state.tau_s, elapsed_s, current_a)
        else:
            discretise(state, table, elapsed_s, current_a, celsius)
        _factor(state, tuning)  # (21)
        predict(state)  # (23) to (27)
        add_process_noise(state, per_sample(elapsed_s) if tuning.adaptive else elapsed_s)
        _factor(state, tuning)  # (28)
        predicted_v, variance = observe(state, table, current_a, celsius)  # (29) to (33)
        if not math.isnan(voltage_v):
            update(state, voltage_v - predicted_v, variance + state.R)  # (34) to (36)
            if tuning.adaptive:
                _sage_husa(state, tuning, voltage_v - predicted_v, variance)
        report(state, results, k, predicted_v)
        if tuning.adaptive:
            results[3, k] = math.sqrt(state.R)
        if tuning.online:
            identify(state, tuning.forgetting, current_a, voltage_v)
            report_circuit(state, results, 4 if tuning.adaptive else 3, k)


def _forgetting(settings: Kalman) -> list[float] | None:
    if isinstance(settings, Vffls):
        return [settings.lambda1, settings.lambda2, settings.lambda3, settings.lambda4]
    return [settings.forgetting] * 4 if isinstance(settings, Ffrls) else None


def cubature(start: Start, settings: Kalman) -> Estimator:
    """The kind of the settings makes the three choices."""
    forgetting = _forgetting(settings)
    online, adaptive = forgetting is not None, isinstance(settings, SageHusa)
    noise = settings if isinstance(settings, SageHusa) else SageHusa()
    tuning = new_record(
        ur=isinstance(settings, Ur),
        adaptive=adaptive,
        online=online,
        forgetting=forgetting or np.ones(4),
        **noise.model_dump(include={"b", "biased_samples", "stride", "adapt_r"}),
    )
    pairs = 1 if online else start.model.pairs
    state = initial_state(start, settings, pairs, count=0, **rule(1 + pairs), **identification.fields())
    parameters = (*(("noise_std_v",) if adaptive else ()), *(identification.PARAMETERS if online else ()))
    return CompiledEstimator(_filter, state, (start.model.table, tuning), parameters)
