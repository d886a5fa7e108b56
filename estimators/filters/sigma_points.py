"""The time and measurement updates of filters that stand a few points in for the state's distribution.

Point 0 is the mean, and the others lie either side of it along the columns of S, a factor of P. The
unscented and cubature rules differ only in the spread and the weights.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.base import Floats
from estimators.compiled import Record
from estimators.filters.state_space import MAX_STATES, measure
from estimators.jit import part

MAX_POINTS = 2 * MAX_STATES + 1


def rule(n: int, alpha: float = 1.0, beta: float = 0.0, kappa: float = 0.0) -> dict[str, ArrayLike]:
    """The state fields of van der Merwe's scaled points. The defaults give the cubature rule."""
    scale = alpha**2 * (n + kappa)
    Wm = np.full(MAX_POINTS, 1 / (2 * scale))
    Wc = Wm.copy()
    Wm[0] = 1 - n / scale
    Wc[0] = Wm[0] + 1 - alpha**2 + beta
    return {
        "spread": math.sqrt(scale),
        "Wm": Wm,
        "Wc": Wc,
        "S": np.zeros((MAX_STATES, MAX_STATES)),
        "points": np.zeros((MAX_POINTS, MAX_STATES)),
        "voltages": np.zeros(MAX_POINTS),
    }


@part
def cholesky(state: Record) -> None:
    """S S' = P. A direction that rounding has left without variance gets no spread."""
    S = state.S
    for j in range(state.n):
        for i in range(j, state.n):
            rest = state.P[i, j]
            for m in range(j):
                rest -= S[i, m] * S[j, m]
            if i == j:
                S[j, j] = math.sqrt(rest) if rest > 1e-14 * state.P[j, j] > 0.0 else 0.0
            else:
                S[i, j] = rest / S[j, j] if S[j, j] > 0.0 else 0.0


@part
def _draw(state: Record) -> None:
    for i in range(state.n):
        state.points[0, i] = state.x[i]
        for j in range(state.n):
            state.points[1 + j, i] = state.x[i] + state.spread * state.S[i, j]
            state.points[1 + state.n + j, i] = state.x[i] - state.spread * state.S[i, j]


@part
def predict(state: Record) -> None:
    """x and P from the points, moved on by the model. Factor P first. Q is left to the caller."""
    _draw(state)
    points, x = state.points, state.x
    for i in range(state.n):
        x[i] = 0.0
        for p in range(2 * state.n + 1):
            points[p, i] = state.A[i] * points[p, i] + state.Bu[i]
            x[i] += state.Wm[p] * points[p, i]
        for j in range(i + 1):
            covariance = 0.0
            for p in range(2 * state.n + 1):
                covariance += state.Wc[p] * (points[p, i] - x[i]) * (points[p, j] - x[j])
            state.P[i, j] = state.P[j, i] = covariance


@part
def observe(state: Record, table: Floats, current_a: float, celsius: float) -> tuple[float, float]:
    """The predicted voltage and its variance without R, from fresh points. Sets Pxy. Factor P first."""
    _draw(state)
    mean_v, variance = 0.0, 0.0
    for p in range(2 * state.n + 1):
        state.voltages[p] = measure(state, table, state.points[p], current_a, celsius)[0]
        mean_v += state.Wm[p] * state.voltages[p]
    for i in range(state.n):
        state.Pxy[i] = 0.0
    for p in range(2 * state.n + 1):
        deviation_v = state.voltages[p] - mean_v
        variance += state.Wc[p] * deviation_v * deviation_v
        for i in range(state.n):
            state.Pxy[i] += state.Wc[p] * (state.points[p, i] - state.x[i]) * deviation_v
    return mean_v, max(variance, 0.0)


@part
def update(state: Record, innovation_v: float, Pyy: float) -> None:
    """K = Pxy / Pyy, x <- x + K e, and P <- P - K Pyy K'."""
    for i in range(state.n):
        state.K[i] = state.Pxy[i] / Pyy
        state.x[i] += state.K[i] * innovation_v
        for j in range(i + 1):
            state.P[i, j] = state.P[j, i] = state.P[i, j] - state.K[i] * Pyy * state.K[j]
