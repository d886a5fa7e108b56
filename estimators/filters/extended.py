"""The linear and extended Kalman filters (Nawaz et al. 2025), and the steps that their variants share."""

import dataclasses
import math

import numpy as np

from estimators import circuit
from estimators.base import Estimator, Floats
from estimators.compiled import CompiledEstimator, Record, admit
from estimators.filters.settings import Kalman
from estimators.filters.state_space import (
    Start,
    add_process_noise,
    discretise,
    initial_state,
    measure,
    report,
)
from estimators.jit import kernel, part

LINEAR_SOC = np.linspace(0.1, 1.0, 46)
"""Where `kf` fits its line. The knee below would spoil it everywhere else."""


@part
def predict(state: Record) -> None:
    """x <- A x + B I, and P <- A P A'. Q is left to the caller."""
    for i in range(state.n):
        state.x[i] = state.A[i] * state.x[i] + state.Bu[i]
        for j in range(state.n):
            state.P[i, j] *= state.A[i] * state.A[j]


@part
def linearise(state: Record, table: Floats, current_a: float, celsius: float) -> float:
    """Sets C, and returns the predicted voltage."""
    voltage_v, state.C[0] = measure(state, table, state.x, current_a, celsius)
    for j in range(1, state.n):
        state.C[j] = 1.0
    return voltage_v


@part
def project(state: Record, covariance: Floats) -> float:
    """C M C' of a covariance M. Leaves M C' in Pxy."""
    variance = 0.0
    for i in range(state.n):
        state.Pxy[i] = 0.0
        for j in range(state.n):
            state.Pxy[i] += covariance[i, j] * state.C[j]
        variance += state.C[i] * state.Pxy[i]
    return variance


@part
def update(state: Record, innovation_v: float, noise: float) -> None:
    """The measurement update in Joseph's form: P <- (I - K C) P (I - K C)' + K R K'."""
    K, P = state.K, state.P
    S = max(project(state, P), 0.0) + noise
    for i in range(state.n):
        K[i] = state.Pxy[i] / S
        state.x[i] += K[i] * innovation_v
        for j in range(state.n):
            P[i, j] -= K[i] * state.Pxy[j]
    project(state, P)
    for i in range(state.n):
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] + (noise * K[i] - state.Pxy[i]) * K[j]


@kernel
def _filter(samples: Floats, results: Floats, states: Record, table: Floats, closed_loop: bool) -> None:
    state = states[0]
    for k in range(len(samples)):
        elapsed_s, current_a, voltage_v, celsius = admit(state, samples[k])
        discretise(state, table, elapsed_s, current_a, celsius)
        predict(state)
        add_process_noise(state, elapsed_s)
        predicted_v = linearise(state, table, current_a, celsius)
        if closed_loop and not math.isnan(voltage_v):
            update(state, voltage_v - predicted_v, state.R)
        report(state, results, k, predicted_v)


def extended(start: Start, settings: Kalman, *, closed_loop: bool = True) -> Estimator:
    state = initial_state(start, settings, start.model.pairs)
    return CompiledEstimator(_filter, state, (start.model.table, closed_loop))


def linear(start: Start, settings: Kalman) -> Estimator:
    """With a straight line for OCV, the extended filter's equations are the linear filter's."""
    table = start.model.table.copy()
    for soc, ocv_v in zip(table[circuit.SOC], table[circuit.OCV], strict=True):
        covered = LINEAR_SOC[(soc[0] <= LINEAR_SOC) & (soc[-1] >= LINEAR_SOC)]
        points = covered if len(covered) > 1 else soc
        ocv_v[:] = np.polyval(np.polyfit(points, np.interp(points, soc, ocv_v), 1), soc)
    return extended(dataclasses.replace(start, model=dataclasses.replace(start.model, table=table)), settings)
