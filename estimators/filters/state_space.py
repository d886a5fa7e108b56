"""The cell as a state-space model, in the textbook's symbols.

    x = [SOC, U_1 .. U_n]        x <- A x + B I        V = OCV(SOC) + sum(U_j) + R0 I

A is diagonal and kept as a vector. As in the papers, resistances and time constants are looked up at the
present estimate and then taken as known.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.base import Floats
from estimators.circuit import FIRST_PAIR, R0, locate, ocv_and_slope, read
from estimators.compiled import Record, new_state
from estimators.filters.settings import Kalman
from estimators.jit import part
from estimators.model import CellModel

MAX_STATES = 5
"""SOC, three pairs and R0. Arrays of one size let one compiled kernel serve every model."""
MAX_TOTAL_VARIANCE = 1.0
"""Fading inflates directions that the voltage cannot see. By this trace the estimate is worthless anyway."""
MIN_VOLTAGE_VARIANCE = 1e-8
"""Keeps an adapted R above zero when a resting voltage repeats exactly."""


@dataclass(frozen=True)
class Start:
    soc: float
    capacity_ah: float
    model: CellModel


def initial_state(start: Start, settings: Kalman, pairs: int, **more: ArrayLike) -> NDArray[np.void]:
    """A filter's record. Only the first `n` states are used."""

    def by_state(soc: float, pair: float) -> Floats:
        return np.array([soc, *[pair] * pairs, *[0.0] * (MAX_STATES - 1 - pairs)])

    return new_state(
        n=1 + pairs,
        pairs=pairs,
        capacity_ah=start.capacity_ah,
        x=by_state(start.soc, 0.0),
        P=np.diag(by_state(settings.p0, settings.p0_rc)),
        Q=np.diag(by_state(settings.q, settings.q_rc)),
        R=settings.r,
        A=np.ones(MAX_STATES),
        r0_ohm=0.0,
        **{name: np.zeros(MAX_STATES) for name in ("Bu", "C", "K", "Pxy")},
        **more,
    )


@part
def counted_soc(state: Record, elapsed_s: float, current_a: float) -> float:
    change: float = current_a * elapsed_s / (3600.0 * state.capacity_ah)
    return change


@part
def discretise_pair(
    state: Record, j: int, r_ohm: float, tau_s: float, elapsed_s: float, current_a: float
) -> None:
    state.A[j] = math.exp(-elapsed_s / tau_s)
    state.Bu[j] = (1.0 - state.A[j]) * r_ohm * current_a


@part
def discretise(state: Record, table: Floats, elapsed_s: float, current_a: float, celsius: float) -> None:
    """A, B I and R0 of this interval, from the fitted model."""
    state.Bu[0] = counted_soc(state, elapsed_s, current_a)
    place = locate(table, state.x[0] + state.Bu[0], celsius)
    state.r0_ohm = read(table, R0, place)
    for j in range(state.pairs):
        row = FIRST_PAIR + 2 * j
        discretise_pair(
            state, 1 + j, read(table, row, place), read(table, row + 1, place), elapsed_s, current_a
        )


@part
def measure(state: Record, table: Floats, x: Floats, current_a: float, celsius: float) -> tuple[float, float]:
    """The terminal voltage in state x, and its slope in SOC. A state past the pairs scales R0."""
    voltage_v, slope = ocv_and_slope(table, x[0], celsius)
    for j in range(state.pairs):
        voltage_v += x[1 + j]
    scale = x[state.n - 1] if state.n > 1 + state.pairs else 1.0
    return voltage_v + scale * state.r0_ohm * current_a, slope


@part
def add_process_noise(state: Record, weight: float) -> None:
    for i in range(state.n):
        for j in range(state.n):
            state.P[i, j] += weight * state.Q[i, j]


@part
def per_sample(elapsed_s: float) -> float:
    """The weight of a Q that is estimated from one sample to the next. A fixed Q is weighed by seconds."""
    return 1.0 if elapsed_s > 0.0 else 0.0


@part
def adapt_process_noise(state: Record, kept: float, gained: float) -> None:
    """Q <- kept Q + gained K K'"""
    for i in range(state.n):
        for j in range(state.n):
            state.Q[i, j] = kept * state.Q[i, j] + gained * (state.K[i] * state.K[j])


@part
def fade(state: Record, factor: float) -> None:
    """P <- factor P, as far as MAX_TOTAL_VARIANCE allows."""
    trace = 0.0
    for i in range(state.n):
        trace += state.P[i, i]
    if factor > 1.0 and 0.0 < trace < MAX_TOTAL_VARIANCE:
        factor = min(factor, MAX_TOTAL_VARIANCE / trace)
        for i in range(state.n):
            for j in range(state.n):
                state.P[i, j] *= factor


@part
def report(state: Record, results: Floats, k: int, predicted_v: float) -> None:
    results[0, k] = state.x[0]
    results[1, k] = math.sqrt(abs(state.P[0, 0]))
    results[2, k] = predicted_v
